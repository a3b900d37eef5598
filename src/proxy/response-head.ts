import { localiseLocation } from "./destination.ts";
import { HOP_BY_HOP, withoutNominated } from "./header-names.ts";

export interface ResponseHead {
  status: number;
  statusText: string | undefined;
  /** Names and values in turn, one byte to a character. */
  headers: string[];
  contentLength: number | undefined;
  /** A 401 that blames the credential (RFC 6750, section 3.1), not the handler's own answer. */
  rejectsToken: boolean;
}

/** undici has decoded the reason phrase as UTF-8, so only ASCII is sure to come out as it came in. */
const PLAIN_TEXT = /^[\t\x20-\x7e]*$/;

/** The backend's status and headers, as the caller is to get them. */
export function readHead(status: number, statusText: string, raw: Buffer[], origin: string): ResponseHead {
  const headers: string[] = [];
  const last: string[] = [];
  let connection = "";
  let rejectsToken = false;
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index]?.toString("latin1") ?? "";
    const value = raw[index + 1]?.toString("latin1") ?? "";
    const lowerName = name.toLowerCase();
    if (lowerName === "connection") connection += connection ? `,${value}` : value;
    // Node re-encodes a Content-Disposition that follows Content-Length.
    else if (lowerName === "content-length") last.push(name, value);
    else if (lowerName === "location") headers.push(name, localiseLocation(value, origin));
    else if (!HOP_BY_HOP.has(lowerName)) headers.push(name, value);
    if (status === 401 && lowerName === "www-authenticate" && /\binvalid_token\b/.test(value)) rejectsToken = true;
  }
  return {
    status,
    statusText: PLAIN_TEXT.test(statusText) ? statusText : undefined,
    headers: withoutNominated(headers, connection).concat(last),
    contentLength: last.length > 0 ? Number(last[1]) : undefined,
    rejectsToken,
  };
}
