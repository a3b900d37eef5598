import type { IncomingMessage, ServerResponse } from "node:http";
import { Failure } from "../../base/failure.ts";
import { MIB } from "../../base/input.ts";
import { type BodyKind, readBody } from "./upload.ts";

const MAX_BODY_BYTES = 10 * MIB;
const MAX_HELD_BYTES = 40 * MIB;
const MAX_WAIT_MS = 10_000;

interface Claim {
  bytes: number;
  grant(): void;
}

/** Reads the bodies that are to be signed. Each claims its room first and in turn, so that none is left half read. */
export class WholeBodies {
  private heldBytes = 0;
  private readonly waiting = new Set<Claim>();

  /** Undefined if the caller has left. */
  async read(request: IncomingMessage, response: ServerResponse, kind: BodyKind): Promise<Buffer | undefined> {
    const bytes = kind === "chunked" ? MAX_BODY_BYTES : Number(request.headers["content-length"]);
    if (bytes > MAX_BODY_BYTES) throw tooLarge();
    const shrinkTo = await this.claim(bytes, response);
    const body = response.destroyed ? undefined : await readBody(request, MAX_BODY_BYTES);
    if (!body && !request.destroyed) throw tooLarge();
    shrinkTo(body?.length ?? 0);
    return body;
  }

  /** The room is given back when the response closes. The result gives back a part earlier. */
  private claim(bytes: number, response: ServerResponse): Promise<(bytes: number) => void> {
    return new Promise((resolve, reject) => {
      let held = 0;
      const shrinkTo = (size: number): void => {
        const freed = Math.max(held - size, 0);
        held -= freed;
        this.heldBytes -= freed;
        this.grantInTurn();
      };
      const timer = setTimeout(() => {
        reject(new Failure("proxy_busy", "The proxy holds as many large bodies for signing as it may"));
      }, MAX_WAIT_MS);
      const settle = (granted: number): void => {
        this.waiting.delete(claim);
        clearTimeout(timer);
        held += granted;
        this.heldBytes += granted;
        resolve(shrinkTo);
      };
      const claim = { bytes, grant: () => settle(bytes) };
      response.once("close", () => {
        settle(0);
        shrinkTo(0);
      });
      this.waiting.add(claim);
      this.grantInTurn();
    });
  }

  private grantInTurn(): void {
    for (const claim of this.waiting) {
      if (this.heldBytes + claim.bytes > MAX_HELD_BYTES) return;
      claim.grant();
    }
  }
}

function tooLarge(): Failure {
  return new Failure("body_too_large", "The request's body is larger than the 10 MiB that can be signed");
}
