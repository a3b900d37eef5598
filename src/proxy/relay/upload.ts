import type { IncomingMessage, ServerResponse } from "node:http";
import { PassThrough, type Readable } from "node:stream";
import { KIB } from "../../base/input.ts";

const MAX_KEPT_BYTES = 64 * KIB;

export interface Upload {
  /** The body for the first send. */
  body: Buffer | Readable | null;
  /** The body for another send, or undefined if it was too large to keep. */
  again: Promise<Buffer | null | undefined> | Buffer | null | undefined;
}

/** Collects a body, of at most 64 KiB. Undefined as soon as it is larger, or if the caller leaves. */
export function readBody(request: IncomingMessage): Promise<Buffer | undefined> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const collect = (chunk: Buffer): void => {
      size += chunk.length;
      if (size <= MAX_KEPT_BYTES) return void chunks.push(chunk);
      request.off("data", collect);
      chunks.length = 0;
      resolve(undefined);
    };
    request.on("data", collect);
    request.on("end", () => resolve(chunks.length === 1 ? chunks[0] : Buffer.concat(chunks.splice(0))));
    request.on("close", () => resolve(undefined));
  });
}

export type BodyKind = "none" | "small" | "large" | "chunked";

export function bodyKind({ headers }: IncomingMessage): BodyKind {
  if (headers["transfer-encoding"] !== undefined) return "chunked";
  const length = Number(headers["content-length"] ?? 0);
  return length === 0 ? "none" : length <= MAX_KEPT_BYTES ? "small" : "large";
}

export function isBulky(body: Upload["body"]): boolean {
  return body !== null && !(Buffer.isBuffer(body) && body.length <= MAX_KEPT_BYTES);
}

/** Streams a body with backpressure. One of unknown length is also kept while it stays small. */
export function streamUpload(request: IncomingMessage, response: ServerResponse, kind: BodyKind): Upload {
  // undici destroys the stream it is given when the backend fails, and the caller must still get its answer.
  const body = request.pipe(new PassThrough());
  body.on("error", () => {});
  body.on("close", () => request.unpipe(body).resume());
  // It leaves the stream alone if it never connects. Hasura reads no answer until its whole upload is taken.
  response.on("close", () => body.destroy());
  return { body, again: kind === "chunked" ? readBody(request) : undefined };
}
