import {
  dictionary,
  duration,
  type Findings,
  flag,
  list,
  nonEmptyList,
  nullable,
  optional,
  type Shape,
  scalar,
  section,
  text,
  type Values,
  wholeNumber,
  withDefault,
} from "../keys/fields.ts";
import { added } from "../keys/near-miss.ts";
import type { CachePolicy } from "../resilience/credential-cache.ts";
import { type CacheValues, cacheKeysFor, DEFAULT_MAX_STALE_SECONDS, storedSecretCache } from "../sources/cache-keys.ts";
import { type BackendTlsSettings, backendTlsKeys, checkBackendTls } from "../sources/client-tls.ts";
import type { Claim, ControlHeader, ProviderConfig, Source } from "../sources/source.ts";
import type { ControlHeaders } from "./control/control-headers.ts";
import { FORWARD_TO, SECRET_HEADER } from "./control/control-headers.ts";
import { parseDestinationRule } from "./control/destination.ts";
import { openHeaders, readFixedHeaders } from "./control/fixed-headers.ts";
import { fixedIdentity, type Guards, routingHeaders } from "./control/plan.ts";
import { ORIGIN_RULE } from "./relay/urls.ts";
import type { Signing } from "./stamps/stamp.ts";

export interface ProxyConfig extends ProviderConfig, Guards {
  delivery: "proxy";
  cache: CachePolicy;
  prefetch: boolean;
  listen: number | undefined;
  renewOn: number[];
  backendTls: BackendTlsSettings;
  openSigner: (() => ReturnType<Signing["open"]>) | undefined;
}

export const proxyKeys = {
  allowed_destinations: optional(
    nonEmptyList(scalar(`${ORIGIN_RULE} or https://*.example.com, with no path`, parseDestinationRule)),
    "The origins that a credential may go to; `https://*.example.com` covers subdomains. By default any.",
  ),
  fixed_headers: optional(
    dictionary(nullable(text)),
    "Control headers that callers may leave out and cannot change. `null` fixes an optional one as absent.",
  ),
  max_stale: withDefault(
    duration(0),
    DEFAULT_MAX_STALE_SECONDS,
    "How long past its TTL a stored secret or key serves in an outage. 0: never.",
  ),
  ...added({
    renew_on: withDefault(list(wholeNumber(400, 499)), [401], "The statuses by which a backend rejects a credential."),
    prefetch: withDefault(
      flag,
      false,
      "Gets the credential at start, holds `/readyz` until then, and keeps it fresh. The type's own headers must be fixed.",
    ),
    listen: optional(wholeNumber(1, 65_535), "A port of its own on 127.0.0.1. Every control header must be fixed."),
    backend_tls: section(backendTlsKeys),
  }),
};

export function proxyKeysFor(source: Source, signing: Signing | undefined): Shape {
  return { ...proxyKeys, ...signing?.keys, ...source.keys, ...(source.keep ? {} : cacheKeysFor(source)) };
}

/** Applies the rules between keys. The result is only of use if there was no fault. */
export function readProxy(
  { source, signing, controlHeaders }: { source: Source; signing?: Signing; controlHeaders: ControlHeaders },
  given: Values<Shape>,
  findings: Findings,
  claim: Claim,
): Omit<ProxyConfig, Exclude<keyof ProviderConfig, "maxStaleMs">> {
  const values = given as Values<Shape> & Values<typeof proxyKeys> & CacheValues;
  const { allowed_destinations: destinations, max_stale: maxStaleMs, prefetch, listen } = values;
  const routing = routingHeaders(controlHeaders).filter(({ name }) => !signing || name !== SECRET_HEADER);
  const headers = source.headers?.(values) ?? [];
  const fixed = readFixedHeaders(values.fixed_headers ?? {}, [...routing, ...headers], destinations, findings);
  const guards = { routing, headers, fixed, destinations };
  source.check?.(values, findings, fixedIdentity(guards).identity);
  checkBackendTls(findings);

  const needsFixed = (key: string, needed: ControlHeader[]): void => {
    const open = openHeaders(needed, fixed);
    if (open.length > 0) findings.fault(key, `needs ${open.join(", ")} in fixed_headers`);
  };
  if (prefetch) needsFixed("prefetch", headers);
  if (listen) needsFixed("listen", [...routing, ...headers]);
  const owner = listen && claim(`port ${listen}`);
  if (owner) findings.fault("listen", `the provider ${owner} has the same port`);
  if (!destinations && !fixed.has(FORWARD_TO)) {
    if (signing)
      findings.fault(
        "allowed_destinations",
        `is required unless ${FORWARD_TO} is fixed: an open signer lends out the whole role`,
      );
    else findings.warn("allowed_destinations", "is not set, so a caller can have the credential sent to any host");
  }

  return {
    delivery: "proxy",
    ...guards,
    cache: { ...(source.keep?.(values) ?? storedSecretCache(values)), maxStaleMs },
    maxStaleMs,
    prefetch,
    listen,
    renewOn: values.renew_on,
    backendTls: values.backend_tls,
    openSigner: signing && (() => signing.open(values)),
  };
}
