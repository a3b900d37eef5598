// Workarounds for the sockets of Node 20 to 24.
import type { Socket } from "node:net";
import { errorCode } from "../base/failure.ts";

type WriteCallback = (error?: Error | null) => void;

/** A peer may answer early and close. Node would drop the socket at the next write, with that answer still unread. */
export function readOnAfterFailedWrite(socket: Socket): void {
  const deferring =
    (callback: WriteCallback): WriteCallback =>
    (error) => {
      if (!error || socket.readableEnded || !/^(EPIPE|ECONNRESET)$/.test(errorCode(error))) callback(error);
      else socket.once("end", () => callback(error));
    };
  const { _write: write, _writev: writev } = socket;
  socket._write = (chunk, encoding, callback) => write.call(socket, chunk, encoding, deferring(callback));
  socket._writev = (chunks, callback) => writev?.call(socket, chunks, deferring(callback));
}

/**
 * libuv reports a reset that comes close behind data as an orderly end, but such a socket has no peer any more.
 * Node remembers the address, so nothing else may ask for it earlier.
 */
export function wasReset(socket: Socket): boolean {
  return Boolean(socket.errored) || socket.remoteAddress === undefined;
}
