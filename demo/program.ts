import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { get } from "node:http";
import { text } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";

export const MAIN = fileURLToPath(new URL("../dist/main.js", import.meta.url));

/** Nothing else is inherited, so the SDKs can find no real account, proxy or metadata service. */
const SEALED_ENV = {
  PATH: process.env.PATH,
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_CONFIG_FILE: "/nonexistent",
  AWS_SHARED_CREDENTIALS_FILE: "/nonexistent",
  GCE_METADATA_HOST: "127.0.0.1:1",
  AZURE_TOKEN_CREDENTIALS: "EnvironmentCredential",
};

export interface ProgramOptions {
  env?: Record<string, string | undefined>;
  cwd?: string;
  /** What to run in place of `node dist/main.js`. */
  command?: string[];
  uid?: number;
}

/** The built proxy, as a process of its own. */
export class Program {
  readonly child: ChildProcess;
  /** Standard output and standard error together. */
  output = "";
  url = "";
  /** The exit status, or null after a signal. */
  readonly exited: Promise<number | null>;

  constructor(args: string[], { env, cwd, uid, command = [process.execPath, MAIN] }: ProgramOptions = {}) {
    const [executable = "", ...leading] = command;
    this.child = spawn(executable, [...leading, ...args], { env: { ...SEALED_ENV, ...env }, cwd, uid });
    for (const stream of [this.child.stdout, this.child.stderr]) {
      stream?.setEncoding("utf8").on("data", (chunk: string) => {
        this.output += chunk;
      });
    }
    this.exited = once(this.child, "close").then(([status]) => status);
  }

  /** Settles the moment that the log names the port. */
  listening(): Promise<this> {
    return new Promise((resolve, reject) => {
      const look = (): void => {
        const port = /"port":(\d+).*"Listening"/.exec(this.output)?.[1];
        if (!port) return;
        this.child.stdout?.off("data", look);
        this.url = `http://127.0.0.1:${port}`;
        resolve(this);
      };
      this.child.stdout?.on("data", look);
      this.exited.then(() => reject(new Error(`The proxy exited:\n${this.output}`)), reject);
      look();
    });
  }

  stop(signal: NodeJS.Signals = "SIGTERM"): Promise<number | null> {
    this.child.kill(signal);
    return this.exited;
  }

  /** The value of one series of `/metrics`, such as `process_open_fds`. */
  async metric(series: string): Promise<number | undefined> {
    // On a connection of its own, which is gone again by the time that the next call counts descriptors.
    const [response] = await once(get(`${this.url}/metrics`, { agent: false }), "response");
    const line = (await text(response)).split("\n").find((candidate) => candidate.startsWith(`${series} `));
    return line === undefined ? undefined : Number(line.slice(series.length));
  }
}

export async function waitUntil(what: string, holds: () => boolean | Promise<boolean>): Promise<void> {
  const deadline = Date.now() + 30_000;
  while (!(await holds())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting until ${what}`);
    await sleep(10);
  }
}
