import { CONTROL_HEADERS, NOT_FORWARDED, withoutNominated } from "./header-names.ts";

/** A request's headers, sorted in one pass. */
export interface RequestHeaders {
  /** Values in the order of `CONTROL_HEADERS`. */
  control: (string | undefined)[];
  /** Control headers that came more than once. */
  repeated: string[];
  /** Names and values in turn, as they came. */
  forwarded: string[];
}

const POSITIONS = new Map(CONTROL_HEADERS.map((name, position) => [name.toLowerCase(), position]));

export function sortHeaders(raw: string[]): RequestHeaders {
  const control = new Array<string | undefined>(CONTROL_HEADERS.length);
  const repeated: string[] = [];
  const forwarded: string[] = [];
  let connection = "";
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index] ?? "";
    const value = raw[index + 1] ?? "";
    const lowerName = name.toLowerCase();
    const position = POSITIONS.get(lowerName);
    if (position !== undefined) {
      if (control[position] !== undefined) repeated.push(CONTROL_HEADERS[position] ?? name);
      control[position] = value;
    } else if (lowerName === "connection") connection += connection ? `,${value}` : value;
    else if (!NOT_FORWARDED.has(lowerName)) forwarded.push(name, value);
  }
  return { control, repeated, forwarded: withoutNominated(forwarded, connection) };
}

/** Any of the three makes it a proxied request, whatever its path. */
export function isProxied({ control }: RequestHeaders): boolean {
  return control[0] !== undefined || control[1] !== undefined || control[2] !== undefined;
}

/** As text: Node hands over a header's bytes one to a character. An empty header counts as absent. */
export function controlValue({ control }: RequestHeaders, name: string): string | undefined {
  const value = control[CONTROL_HEADERS.indexOf(name)];
  if (!value) return undefined;
  return /[\x80-\xff]/.test(value) ? Buffer.from(value, "latin1").toString() : value;
}
