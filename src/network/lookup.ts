import dns, { type LookupAddress, type LookupOptions } from "node:dns";

const underWay = new Map<string, Promise<LookupAddress[]>>();

/** All who want a name share the lookup that is under way, since each takes a thread. Nothing is cached after it. */
export function addressesOf(hostname: string, { family, hints }: LookupOptions): Promise<LookupAddress[]> {
  const key = `${hostname} ${family} ${hints}`;
  const lookup =
    underWay.get(key) ??
    new Promise<LookupAddress[]>((resolve, reject) =>
      dns.lookup(hostname, { family, hints, all: true }, (error, found) => (error ? reject(error) : resolve(found))),
    ).finally(() => underWay.delete(key));
  underWay.set(key, lookup);
  return lookup;
}
