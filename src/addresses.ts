import { BlockList, isIP } from "node:net";

export interface AddressRange {
  address: string;
  prefix: number;
}

/** Reads `10.0.0.0/8`, `::1` and the like. */
export function parseRange(text: string): AddressRange | undefined {
  const [, address = "", prefix] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(text) ?? [];
  if (isIP(address) === 0) return undefined;
  const bits = isIP(address) === 4 ? 32 : 128;
  const range = { address, prefix: Number(prefix ?? bits) };
  return range.prefix <= bits ? range : undefined;
}

/** A test for membership of any of the ranges. An IPv4 address matches in its IPv6-mapped form too. */
export function addressMatcher(ranges: AddressRange[]): (address: string) => boolean {
  const list = new BlockList();
  for (const { address, prefix } of ranges) list.addSubnet(address, prefix, family(address));
  return (address) => isIP(address) !== 0 && list.check(address, family(address));
}

function family(address: string): "ipv4" | "ipv6" {
  return isIP(address) === 4 ? "ipv4" : "ipv6";
}
