import { HOP_BY_HOP } from "../../network/header-fields.ts";
import { withoutNominated } from "./headers.ts";
import { localiseLocation } from "./urls.ts";

export interface ResponseHead {
  status: number;
  statusText: string | undefined;
  /** Names and values in turn, one byte to a character. */
  headers: string[];
  contentLength: number | undefined;
  /** It has a body, and neither a length nor chunks. */
  endsWithConnection: boolean;
  /** It blames the credential (RFC 6750, section 3.1), and is not the handler's own answer. */
  rejectsToken: boolean;
  /** A code for the log, if an HTTP proxy marks the answer as its own error. */
  proxyError: string | undefined;
}

/** An answer that the caller has seen none of. */
export interface HeldAnswer {
  head: ResponseHead;
  body: Buffer;
  /** False if it is too long to hold, and `body` is only its start. */
  isWhole: boolean;
}

/** undici has decoded the reason phrase as UTF-8, so only ASCII is sure to come out as it came in. */
const PLAIN_TEXT = /^[\t\x20-\x7e]*$/;

/** The backend's status and headers, as the caller is to get them. */
export function readHead(status: number, statusText: string, raw: Buffer[], origin: string): ResponseHead {
  const headers: string[] = [];
  let length: [string, string] | undefined;
  let connection = "";
  let isChunked = false;
  let rejectsToken = false;
  let proxyError = status === 407 ? "PROXY_ANSWERED_407" : undefined;
  for (let index = 0; index < raw.length; index += 2) {
    const name = raw[index]?.toString("latin1") ?? "";
    const value = raw[index + 1]?.toString("latin1") ?? "";
    const lowerName = name.toLowerCase();
    if (lowerName === "connection") connection += connection ? `,${value}` : value;
    else if (lowerName === "transfer-encoding") isChunked = /chunked/i.test(value);
    else if (lowerName === "content-length") length = [name, value];
    else if (lowerName === "location") headers.push(name, localiseLocation(value, origin));
    else if (!HOP_BY_HOP.has(lowerName)) headers.push(name, value);
    if (lowerName === "www-authenticate") rejectsToken ||= /\binvalid_token\b/.test(value);
    proxyError ??= proxyErrorIn(lowerName, value);
  }
  const kept = withoutNominated(headers, connection);
  // Last, since Node re-encodes a Content-Disposition that follows it.
  if (length) kept.push(...length);
  return {
    status,
    statusText: PLAIN_TEXT.test(statusText) ? statusText : undefined,
    headers: kept,
    contentLength: length && Number(length[1]),
    endsWithConnection: !length && !isChunked && status !== 204 && status !== 304,
    rejectsToken,
    proxyError,
  };
}

/** Squid's mark, and that of RFC 9209. */
function proxyErrorIn(lowerName: string, value: string): string | undefined {
  if (lowerName === "x-squid-error") return `PROXY_ERROR ${/^\w{0,40}/.exec(value)}`;
  const named = lowerName === "proxy-status" ? /;\s*error=(\w{1,40})/.exec(value)?.[1] : undefined;
  return named && `PROXY_ERROR ${named}`;
}
