const NOT_UNRESERVED = /[^A-Za-z0-9._~-]/g;

function percentEncode(value: Buffer): Buffer {
  const encodeByte = (byte: string): string => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`;
  return Buffer.from(value.toString("latin1").replace(NOT_UNRESERVED, encodeByte));
}

export const FILTERS = {
  urlencode: percentEncode,
  json: (value: Buffer): Buffer => Buffer.from(JSON.stringify(value.toString())),
  base64: (value: Buffer): Buffer => Buffer.from(value.toString("base64")),
  raw: (value: Buffer): Buffer => value,
};

export type FilterName = keyof typeof FILTERS;

export function isFilterName(name: string): name is FilterName {
  return Object.hasOwn(FILTERS, name);
}
