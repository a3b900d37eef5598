import { expect, test } from "vitest";
import { Restarts } from "../../../src/proxy/relay/restarts.ts";
import { memoryLog } from "../../support/harness.ts";

test("at most 1,000 requests wait for a restart, and their places come free", async () => {
  const [restarts, { log }] = [new Restarts(), memoryLog()];
  const waited = await Promise.all(Array.from({ length: 1001 }, () => restarts.outwait("http://a", log)));
  expect([waited.indexOf(false), await restarts.outwait("http://b", log)]).toEqual([1000, true]);
});
