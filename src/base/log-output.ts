// Standard output, for a reader that may stall or go away. Neither may cost a request.
import { setTimeout as sleep } from "node:timers/promises";
import type { DestinationStream } from "pino";
import { MIB } from "./input.ts";

const MAX_UNWRITTEN = 2 * MIB;
const LAST_WAIT_MS = 1_000;

export const logOutput = { droppedLines: 0 };

export function standardOutput(): DestinationStream {
  const { stdout } = process;
  let reported = 0;
  // EPIPE: the reader has gone.
  stdout.on("error", () => logOutput.droppedLines++);
  stdout.on("drain", () => {
    const count = logOutput.droppedLines - reported;
    reported += count;
    const line = { level: "warn", time: new Date(), count, msg: "Log lines were dropped, since nothing read them" };
    if (count > 0) stdout.write(`${JSON.stringify(line)}\n`);
  });
  return {
    write(line) {
      if (stdout.writableLength > MAX_UNWRITTEN) logOutput.droppedLines++;
      else stdout.write(line);
    },
  };
}

/** Waits for what is queued for a pipe: a command's report for as long as that takes, and a log only briefly. */
export async function flushOutput(isLog: boolean): Promise<void> {
  const flushed = [process.stderr, process.stdout].map((stream) => new Promise((done) => stream.write("", done)));
  await Promise.race([Promise.all(flushed), ...(isLog ? [sleep(LAST_WAIT_MS)] : [])]);
}
