import { afterEach, expect, test, vi } from "vitest";
import { Pool } from "../../src/network/pool.ts";

afterEach(() => vi.useRealTimers());

/** A pool whose connections never open by themselves, filled until it has no room. */
function fullPool() {
  const opening = [];
  const pool = new Pool({ peer: "http://backend.test", idleMs: 1000, connect: (_, done) => opening.push(done) });
  const handler = { onRequestStart() {}, onResponseError() {} };
  const woken = [];
  vi.useFakeTimers();
  for (let room; woken.length < 3; room = pool.waitForRoom()) {
    const index = room && woken.push(false) - 1;
    if (room) room.then(() => (woken[index] = true));
    else pool.take().dispatch({ method: "GET", path: "/", headers: [], body: null }, handler);
  }
  return { opening, woken };
}

test("a burst opens some connections at once, and one more as each of those ends", async () => {
  const { opening, woken } = fullPool();
  opening[0](new Error("refused"), null);
  await vi.advanceTimersByTimeAsync(0);
  expect([opening.length, woken]).toEqual([48, [true, false, false]]);
});

test("a backend that accepts nothing holds the rest back for a second only", async () => {
  const { woken } = fullPool();
  await vi.advanceTimersByTimeAsync(1000);
  expect(woken).toEqual([true, true, true]);
});
