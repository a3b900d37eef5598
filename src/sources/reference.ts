// The delivery of a secret to another source that needs one.
import { toText } from "../base/json.ts";
import { fieldsOf, requireContent, type Secret } from "../base/secret.ts";
import { oneOf, optional, required, type Shape, text, type Values } from "../keys/fields.ts";
import { nested } from "../keys/nested.ts";
import { CredentialCache } from "../resilience/credential-cache.ts";
import { type Credential, Kept } from "../resilience/kept.ts";
import type { Retry } from "../resilience/retry.ts";
import { requireField } from "../template/field.ts";
import { cacheKeysFor } from "./cache-keys.ts";
import type { Source, SourceContext } from "./source.ts";
import { STORES } from "./stores.ts";

export interface Reference {
  /** Its key in the config. */
  name: string;
  store: Source;
  /** The store's own keys. */
  values: Values<Shape>;
  field: string | undefined;
  ttlMs: number;
}

export interface StoredSecret extends Secret {
  /** What messages call it. */
  id: string;
}

const fieldKey = optional(text, "One field of a JSON secret, or one file of a folder. By default the whole secret.");

export function referenceKeys(name: string, store: Source): Shape {
  const { cache_ttl } = cacheKeysFor(store);
  return { source: required(oneOf(name), "The store."), ...store.keys, ...store.address, field: fieldKey, cache_ttl };
}

export const reference = nested(
  "a reference to a secret: a mapping with `source`",
  "reference",
  (reader): Reference | undefined => {
    const name = reader.choose("source", Object.keys(STORES)) ?? "";
    const store = STORES[name];
    if (!store) return undefined;
    const { field, cache_ttl, ...values } = reader.read(referenceKeys(name, store));
    store.check?.(values, reader, {});
    return { name: reader.name, store, values, field: field as string | undefined, ttlMs: cache_ttl as number };
  },
);

/**
 * Caches what `build` makes of a secret, or of two that belong together. If `build` throws, as it does while only
 * half of a pair has been rotated, the old value goes on serving.
 */
export async function keepSecrets<Value extends Credential>(
  context: SourceContext,
  first: Reference,
  second: Reference | undefined,
  build: (first: StoredSecret, second: StoredSecret | undefined) => Value | Promise<Value>,
): Promise<Kept<Value>> {
  const fetchFirst = await first.store.open(first.values, context);
  // Two fields of one secret come from one read, and so from one version.
  const isApart = second && JSON.stringify(second.values) !== JSON.stringify(first.values);
  const fetchSecond = isApart ? await second.store.open(second.values, context) : undefined;
  const load = async (retry: Retry): Promise<Value> => {
    const secret = await fetchFirst({}, retry);
    return build(pick(first, secret), second && pick(second, (await fetchSecond?.({}, retry)) ?? secret));
  };
  const policy = { ttlMs: Math.min(first.ttlMs, (second ?? first).ttlMs), maxStaleMs: context.maxStaleMs, size: 1 };
  return new Kept(new CredentialCache(policy, context.retry, context.log), load);
}

function pick({ name, field }: Reference, whole: Secret): StoredSecret {
  if (field === undefined) return { ...requireContent(whole), id: name };
  const bytes =
    whole.binaryFields?.get(field) ??
    Buffer.from(toText(requireField(fieldsOf(whole, `read the key ${JSON.stringify(field)}`), field)));
  return { id: name, bytes: requireContent({ bytes }).bytes, whole };
}
