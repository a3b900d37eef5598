// Every deadline is a time on the monotonic clock, which NTP cannot step. Dates are converted as they come and go.

export function now(): number {
  return performance.now();
}

export function fromDate(epochMs: number): number {
  return now() + (epochMs - Date.now());
}

export function toIsoDate(time: number): string {
  return new Date(Math.round(Date.now() + (time - now()))).toISOString();
}
