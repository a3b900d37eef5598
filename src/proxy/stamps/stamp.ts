// The ways in which a credential is put on a request.
import type { Readable } from "node:stream";
import type { Secret } from "../../base/secret.ts";
import type { Shape, Values } from "../../keys/fields.ts";

export interface Outgoing {
  method: string;
  path: string;
  /** Names and values in turn. */
  headers: string[];
  body: Buffer | Readable | null;
}

/** One credential, ready for any number of requests. */
export interface Stamp {
  /** The same for two stamps that a backend cannot tell apart. Never logged. */
  id: string;
  /** Called for each sending. It leaves `request` as it is. */
  apply(request: Outgoing, origin: string): Outgoing | Promise<Outgoing>;
}

/** A provider's `backend_headers`, with their values. */
export interface BackendHeaders {
  /** Names and values in turn. */
  headers: string[];
  lowerNames: string[];
  /** The values that came from references. */
  secrets: string[];
}

export type Signer = (secret: Secret, others: BackendHeaders) => Stamp;

/** Takes the place of the secret header. A signature covers the body, so the body is read whole first. */
export interface Signing {
  keys: Shape;
  /** Whether the header is one that it sets or removes. */
  owns(lowerName: string): boolean;
  open(values: Values<Shape>): Promise<Signer>;
}
