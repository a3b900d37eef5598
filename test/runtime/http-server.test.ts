import { once } from "node:events";
import { connect } from "node:net";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { requestText, simpleProxy } from "../support/harness.ts";

const dial = (proxy) => connect({ port: new URL(proxy.url).port, host: "127.0.0.1", allowHalfOpen: true });

test("a caller that reads only after its whole upload gets an early answer, though the connection is to close", async () => {
  const { proxy } = await simpleProxy();
  const body = Buffer.alloc(32 * 2 ** 20);
  const socket = dial(proxy)
    .pause()
    .on("error", () => {});
  socket.write(requestText("POST / HTTP/1.1", { Connection: "close", "Content-Length": body.length }));
  expect(await new Promise((resolve) => socket.write(body, resolve))).toBeFalsy();
  expect(await text(socket)).toMatch(/^HTTP\/1.1 400 /);
});

test("garbage behind a request puts no error into the middle of its answer", async () => {
  const { proxy, headers } = await simpleProxy({ handler: (_, response) => void response.write("part") });
  const socket = dial(proxy);
  socket.write(requestText("GET / HTTP/1.1", headers));
  await once(socket, "readable");
  socket.write("garbage\r\n\r\n");
  expect((await text(socket)).match(/HTTP\/1.1 \d+/g)).toEqual(["HTTP/1.1 200"]);
});
