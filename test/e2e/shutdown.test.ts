import { Agent } from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { gate, logged, send, simpleProxy } from "../support/harness.ts";
import { dial, serveWebSockets } from "../support/websocket.ts";

const isRefused = (proxy) =>
  send(proxy, {}, { path: "/healthz" }).then(
    () => false,
    (error) => error.code === "ECONNREFUSED",
  );

test.each(["SIGTERM", "SIGINT"])("on %s it stops accepting, lets a request finish and exits 0", async (signal) => {
  const finish = gate();
  const { proxy, backend, headers } = await simpleProxy({
    handler: async (_, response) => void response.end(await finish),
  });
  const slow = send(proxy, headers);
  await expect.poll(() => backend.requestCount).toBe(1);
  const exited = proxy.stop(signal);
  await expect.poll(() => isRefused(proxy)).toBe(true);
  finish.release("done");
  expect([(await slow).text, await exited]).toEqual(["done", 0]);
});

test("through shutdown_delay it serves on, with /readyz at 503", async () => {
  const { proxy, headers } = await simpleProxy({ config: { server_config: { shutdown_delay: "1h" } } });
  proxy.child.kill("SIGTERM");
  await logged(proxy, /Shutting down/);
  const answers = [send(proxy, {}, { path: "/readyz" }), send(proxy, {}, { path: "/healthz" }), send(proxy, headers)];
  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([503, 200, 200]);
});

test("at shutdown_timeout a hung request and a tunnel are cut off, and it exits 0", async () => {
  const config = { server_config: { shutdown_timeout: 0.2 } };
  const { proxy, backend, headers } = await simpleProxy({ handler: () => {}, config });
  serveWebSockets(backend);
  await dial(proxy, headers);
  const hung = send(proxy, headers).catch((error) => error.code);
  await expect.poll(() => backend.requestCount).toBe(1);
  expect([await proxy.stop(), await hung]).toEqual([0, "ECONNRESET"]);
  expect(proxy.output).toMatch(/"requests":2.*cut off/);
});

test("an idle connection does not hold it up", async () => {
  const { proxy, headers } = await simpleProxy({ config: { server_config: { shutdown_timeout: "1h" } } });
  const agent = new Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  await send(proxy, headers, { agent });
  expect(await proxy.stop()).toBe(0);
});
