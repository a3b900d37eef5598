import type { Socket } from "node:net";
import type { Readable } from "node:stream";
import type { Dispatcher } from "undici";
import { KIB } from "../base/input.ts";
import { readOnAfterFailedWrite, wasReset } from "../runtime/sockets.ts";
import { Client } from "../runtime/undici.ts";
import type { Connector } from "./connect.ts";

export interface OutboundRequest {
  method: string;
  /** Sent as it is. */
  path: string;
  /** Names and values in turn, without `Host`. */
  headers: string[];
  body: Uint8Array | Readable | null;
  upgrade?: string | undefined;
}

/** How one origin is reached. */
export interface Route {
  /** Where the connection goes. */
  peer: string;
  connect: Connector;
  /** For plain HTTP through a proxy, which takes the whole URL in the request line, and headers of its own. */
  via?: { origin: string; headers: string[] };
  idleMs: number;
  maxAgeMs: number;
}

export interface ConnectionOwner {
  countOpening(change: 1 | -1): void;
  /** The connection has no request, and can take another. */
  release(connection: Connection): void;
  forget(connection: Connection): void;
}

/** Taken off a server's `Keep-Alive` hint, so that we are the first to close. */
const HINT_MARGIN_MS = 1_000;
/** No timeouts once connected: a proxied request follows its caller's, and a fetch its `http_timeout`. */
const CLIENT_OPTIONS = { headersTimeout: 0, bodyTimeout: 0, maxHeaderSize: 64 * KIB, allowH2: false };

/** One connection, for one request at a time. It knows what undici does not tell: how a failure came about. */
export class Connection {
  private readonly client: Client;
  private socket: Socket | undefined;
  private isOpen = false;
  private retireAt = 0;
  private bytesBeforeRequest = 0;

  constructor(
    private readonly route: Route,
    owner: ConnectionOwner,
  ) {
    const connect: Connector = (options, callback) => {
      route.connect(options, (...result) => {
        owner.countOpening(-1);
        if (result[1]) this.adopt(result[1]);
        callback(...result);
      });
      // Not before, since unusable TLS settings throw.
      owner.countOpening(1);
    };
    const keepAlive = { keepAliveTimeout: route.idleMs, keepAliveTimeoutThreshold: HINT_MARGIN_MS };
    this.client = new Client(route.peer, { ...CLIENT_OPTIONS, ...keepAlive, connect });
    this.client.on("drain", () => this.isOpen && owner.release(this));
    this.client.on("disconnect", () => {
      this.isOpen = false;
      owner.forget(this);
    });
  }

  dispatch(request: OutboundRequest, handler: Dispatcher.DispatchHandler): void {
    this.bytesBeforeRequest = this.socket?.bytesRead ?? 0;
    const { via } = this.route;
    const sent = via
      ? { ...request, path: via.origin + request.path, headers: [...via.headers, ...request.headers] }
      : request;
    this.client.dispatch(sent, handler);
  }

  close(): void {
    this.client.close(() => {});
  }

  get isTooOld(): boolean {
    return Date.now() >= this.retireAt;
  }

  /** Whether an HTTP proxy reads the request, and so may answer it. */
  get isReadByProxy(): boolean {
    return this.route.via !== undefined;
  }

  /** Whether it was answered on before, but not this time: a keep-alive that the peer had given up. */
  get wentStale(): boolean {
    return this.bytesBeforeRequest > 0 && this.socket?.bytesRead === this.bytesBeforeRequest;
  }

  /** For the moment that the peer's bytes end. */
  get wasReset(): boolean {
    return !this.socket || wasReset(this.socket);
  }

  private adopt(socket: Socket): void {
    this.socket = socket;
    this.isOpen = true;
    this.bytesBeforeRequest = 0;
    // Up to a tenth early, so that connections that opened together do not all reopen together.
    this.retireAt = Date.now() + this.route.maxAgeMs * (1 - Math.random() / 10);
    readOnAfterFailedWrite(socket);
  }
}
