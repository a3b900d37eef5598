export interface Finding {
  line: number;
  /** The dotted path of the key, or empty for the file as a whole. */
  key: string;
  message: string;
}

/** Collects what is wrong with a config, so that one run reports everything. No message quotes a value. */
export class Report {
  private readonly faultList: Finding[] = [];
  private readonly warningList: Finding[] = [];

  constructor(private readonly file: string) {}

  /** One fault for each key: what follows from the first would only confuse. */
  fault(line: number, key: string, message: string): void {
    const known = this.faultList.some((other) => other.key === key && other.line === line);
    if (!known) this.faultList.push({ line, key, message });
  }

  warn(line: number, key: string, message: string): void {
    this.warningList.push({ line, key, message });
  }

  get faults(): string[] {
    return this.format(this.faultList);
  }

  get warnings(): string[] {
    return this.format(this.warningList);
  }

  private format(findings: Finding[]): string[] {
    const spell = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
    return findings
      .toSorted((a, b) => a.line - b.line)
      .map(({ line, key, message }) =>
        `${this.file}:${line}: ${key && `${key}: `}${message}`.replace(/\p{Cc}/gu, spell),
      );
  }
}
