import { AsyncLocalStorage } from "node:async_hooks";
import { type DestinationStream, type Logger, pino } from "pino";
import { standardOutput } from "./log-output.ts";

/** Fields for every line that a piece of work logs, however deep. It slows every promise, so only `debug` uses it. */
export const logScope = new AsyncLocalStorage<object>();

/** JSON lines, on standard output by default. Nothing is redacted here: callers never pass a secret or a foreign error. */
export function createLogger(level: string, destination: DestinationStream = standardOutput()): Logger {
  return pino(
    {
      level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      mixin: () => ({ ...logScope.getStore() }),
    },
    destination,
  );
}

const MAX_REMEMBERED = 100;
const warningsGiven = new WeakMap<Logger, Set<string>>();

/** For what stays true from one fetch to the next. Past a hundred warnings, a provider has said enough. */
export function warnOnce(log: Logger, message: string, fields: object = {}): void {
  const given = warningsGiven.get(log) ?? new Set();
  if (given.has(message) || given.size >= MAX_REMEMBERED) return;
  warningsGiven.set(log, given.add(message));
  log.warn(fields, message);
}
