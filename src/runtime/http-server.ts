// Workarounds for the HTTP server of Node 20 to 24.
import { IncomingMessage, type Server, ServerResponse } from "node:http";
import { Server as NetServer, type Socket } from "node:net";
import type { Duplex } from "node:stream";

const LINGER_MS = 5_000;
const NOTHING = Buffer.alloc(0);

/**
 * Node takes any `Upgrade` header for an upgrade, and reads no body after it. Java's HTTP client offers `h2c`
 * on ordinary requests, so only WebSockets count. Node 20 has no option for this.
 */
export class Request extends IncomingMessage {
  declare private offersUpgrade: boolean;

  set upgrade(offered: boolean) {
    this.offersUpgrade = offered;
  }

  get upgrade(): boolean {
    if (!this.offersUpgrade) return false;
    return this.method === "CONNECT" || (this.method === "GET" && /\bwebsocket\b/i.test(this.headers.upgrade ?? ""));
  }
}

/** Node hands over an upgrade or a CONNECT as a bare socket. Undefined if it was pipelined behind an answer under way. */
export function attachResponse(request: IncomingMessage, socket: Socket, head: Buffer): ServerResponse | undefined {
  const response = new ServerResponse(request);
  response.shouldKeepAlive = false;
  socket.on("error", () => {});
  try {
    response.assignSocket(socket);
  } catch {
    return void socket.destroy();
  }
  if (head.length > 0) socket.unshift(head);
  socket.on("drain", () => response.emit("drain"));
  socket.on("end", () => socket.destroySoon());
  response.on("finish", () => socket.destroySoon());
  return response;
}

/** When its connection goes, a pipelined response that waits its turn is closed by Node 24, but not by Node 20. */
export function closeWithConnection(socket: Socket, response: ServerResponse): void {
  let isClosed = false;
  const close = (): void => void setImmediate(() => isClosed || response.destroy().emit("close"));
  socket.setMaxListeners(0).once("close", close);
  response.once("socket", () => socket.off("close", close));
  response.once("close", () => {
    isClosed = true;
  });
}

/** `server.close()` also destroys each connection whose answer has been ended, even if its last bytes have not left. */
export function stopAccepting(server: Server): void {
  NetServer.prototype.close.call(server);
}

/** Closed in the middle of an upload, the connection would be reset, and the caller might never read its early answer. */
export function lingerOverUpload(request: IncomingMessage): void {
  const { socket } = request;
  const close = socket.destroySoon.bind(socket);
  socket.destroySoon = () => {
    if (request.complete) return close();
    const timer = setTimeout(close, LINGER_MS);
    request.once("end", close).resume();
    socket.once("close", () => clearTimeout(timer)).end();
  };
}

/** A parser's error comes with the socket alone, and no public way to the response on it. */
export function isAnswering(socket: Duplex): boolean {
  return (socket as { _httpMessage?: ServerResponse })._httpMessage?.headersSent === true;
}

/** `flushHeaders()` encodes the head as UTF-8, which garbles bytes above 127. */
export function flushHead(response: ServerResponse): void {
  response.write(NOTHING);
}
