import { createServer, type IncomingMessage, type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type { Duplex } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { now } from "../base/clock.ts";
import { errorCode, Failure, REASONS } from "../base/failure.ts";
import { KIB } from "../base/input.ts";
import {
  attachResponse,
  closeWithConnection,
  isAnswering,
  lingerOverUpload,
  Request,
  stopAccepting,
} from "../runtime/http-server.ts";
import { errorBody } from "./error-reply.ts";

export type Handler = (request: IncomingMessage, response: ServerResponse, isWebSocket: boolean) => void;

export interface BindAddress {
  /** Undefined for every interface. */
  host: string | undefined;
  port: number;
}

/** Hasura keeps an idle connection for up to 35 s, and must be the one to close it. */
const KEEP_ALIVE_MS = 75_000;
const DRAIN_POLL_MS = 10;

/** The HTTP server. Every request reaches the handler with a response to answer on, upgrades and CONNECT too. */
export class Listener {
  private readonly server: Server;
  inFlight = 0;
  private closing = false;

  constructor(
    private readonly handler: Handler,
    onConnection: () => void,
  ) {
    this.server = createServer({
      IncomingMessage: Request,
      maxHeaderSize: 64 * KIB,
      keepAliveTimeout: KEEP_ALIVE_MS,
      // An upload may take as long as its caller allows.
      requestTimeout: 0,
      headersTimeout: 60_000,
    });
    // The size limit is the only one; Node would silently drop headers past a count.
    this.server.maxHeadersCount = 0;
    this.server.on("connection", onConnection);
    this.server.on("request", (request, response) => this.accept(request, response, false));
    this.server.on("upgrade", (request, socket, head) => this.acceptDetached(request, socket as Socket, head));
    this.server.on("connect", (request, socket, head) => this.acceptDetached(request, socket as Socket, head));
    this.server.on("clientError", refuseUnparsable);
  }

  listen({ host, port }: BindAddress): Promise<AddressInfo> {
    return new Promise((resolve, reject) => {
      this.server.on("error", reject);
      this.server.listen({ host, port }, () => resolve(this.server.address() as AddressInfo));
    });
  }

  /** Stops accepting, and waits for the requests under way. Gives the number that did not finish in time. */
  async close(timeoutMs: number): Promise<number> {
    this.closing = true;
    stopAccepting(this.server);
    const deadline = now() + timeoutMs;
    while (this.inFlight > 0 && now() < deadline) await sleep(DRAIN_POLL_MS);
    return this.inFlight;
  }

  private accept(request: IncomingMessage, response: ServerResponse, isWebSocket: boolean): void {
    this.inFlight++;
    response.on("close", this.onFinished);
    if (this.closing) response.shouldKeepAlive = false;
    if (!response.shouldKeepAlive) lingerOverUpload(request);
    if (!response.socket) closeWithConnection(request.socket, response);
    this.handler(request, response, isWebSocket);
  }

  private readonly onFinished = (): void => {
    this.inFlight--;
  };

  /** With a response attached, upgrades and CONNECT share the guards and the error replies. */
  private acceptDetached(request: IncomingMessage, socket: Socket, head: Buffer): void {
    const response = attachResponse(request, socket, head);
    if (response) this.accept(request, response, request.method === "GET");
  }
}

function refuseUnparsable(error: Error, socket: Duplex): void {
  if (!socket.writable || isAnswering(socket)) return void socket.destroy();
  const code = errorCode(error);
  const failure =
    code === "HPE_HEADER_OVERFLOW"
      ? new Failure("headers_too_large", "The request's headers are larger than 64 KiB")
      : new Failure("bad_request", `The request is not valid HTTP (${code})`);
  const status = REASONS[failure.reason];
  const body = errorBody(failure);
  const head = `Connection: close\r\nContent-Type: application/json\r\nContent-Length: ${Buffer.byteLength(body)}`;
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${head}\r\n\r\n${body}`, () => socket.destroy());
}
