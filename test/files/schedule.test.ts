import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Schedule } from "../../src/files/schedule.ts";

beforeEach(() => vi.useFakeTimers({ now: 0 }));
afterEach(() => vi.useRealTimers());

/** The second and the token of each round in ten minutes, with a server that answers by the second. */
function rounds(server) {
  const schedule = new Schedule(3_600_000, Number.POSITIVE_INFINITY);
  const seen = [];
  while (Date.now() < 600_000) {
    const [token, life] = server(Date.now() / 1000);
    seen.push([Date.now() / 1000, token]);
    schedule.succeeded({ bytes: Buffer.from(token), expiresAt: performance.now() + life * 1000 });
    vi.advanceTimersByTime(Math.ceil(schedule.nextWaitMs(0)));
  }
  return seen;
}

test.each([0.3, 0.99, 3.5, 10, 77.7, 300])("a token that counts down to 0 from %s s is soon replaced", (end) => {
  const seen = rounds((second) => (second < end ? ["old", Math.floor(end - second)] : ["new", 3600]));
  expect(seen.find(([, token]) => token === "new")[0] - end).toBeLessThan(1.6);
  expect(seen.length).toBeLessThan(12);
});

test.each([String, () => "same"])("a server that means never by 0 is asked once more, and then left alone", (token) => {
  expect(rounds((second) => [token(second), 0]).map(([second]) => second)).toEqual([0, 1.5]);
});

test("a countdown that sticks at 0 is asked after ever more seldom", () => {
  expect(rounds((second) => ["old", Math.max(Math.floor(5 - second), 0)]).length).toBeLessThan(25);
});

test("a source that gives only tokens about to die is not asked in a tight loop", () => {
  expect(rounds((second) => [String(second), 0.01])).toHaveLength(3000);
});
