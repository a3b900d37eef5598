// What a placeholder stands for, before any escaping.
import { isUtf8 } from "node:buffer";
import { Failure } from "../base/failure.ts";
import { decodeText } from "../base/input.ts";
import { type Json, parseJsonObject, toText } from "../base/json.ts";
import { fieldsOf, type Secret } from "../base/secret.ts";
import { requireField } from "./field.ts";
import type { Placeholder } from "./parse.ts";

export interface ValueOptions {
  /** A header can take neither a line end nor an empty credential. */
  target: "file" | "header";
  /** Called at each rendering, with what is probably not meant. */
  advise(message: string): void;
}

const ONE_LINE_FILTERS = ["libpq", "odbc", "shell", "pgpass", "properties", "xml"];

export function valueReader(secret: Secret, { target, advise }: ValueOptions): (placeholder: Placeholder) => Buffer {
  let document: Json | undefined;
  let ownKeys: string[] | undefined;

  const whole = (placeholder: Placeholder): Buffer => {
    ownKeys ??= Object.keys(parseJsonObject(decodeText(secret.bytes) ?? "") ?? {});
    const name = placeholder.name.trim().toLowerCase();
    const meant = ownKeys.find((key) => key.toLowerCase() === name);
    if (meant) advise(`##${placeholder.name.trim()}## is the whole secret; for its field, write ##.${meant}##`);
    const dropsLineEnds = !placeholder.filters.includes("untrimmed") && (target === "header" || isOneLine(placeholder));
    return dropsLineEnds ? withoutLineEnds(secret.bytes) : secret.bytes;
  };

  return (placeholder) => {
    const { key, filters } = placeholder;
    if (key === undefined) return whole(placeholder);
    const binary = secret.binaryFields?.get(key);
    if (binary) return binary;
    document ??= fieldsOf(secret, `read the key ${JSON.stringify(key)}`);
    const text = toText(requireField(document, key));
    if (text.trim() === "") {
      const message = `The key ${JSON.stringify(key)} is empty in the secret`;
      if (target === "header") throw new Failure("template_failed", message);
      // Some databases have no password.
      advise(message);
    }
    return Buffer.from(filters.includes("untrimmed") ? text : text.trim());
  };
}

/** Whether a line end would become part of a URL or a connection string. At a URL's very end, it only ends the line. */
function isOneLine({ filters: [filter], inUrl }: Placeholder): boolean {
  if (filter === undefined || filter === "raw") return inUrl === "inside";
  return ONE_LINE_FILTERS.includes(filter) || (filter === "urlencode" && inUrl !== undefined);
}

/** Editors and `echo` add them. In a binary secret they are data. */
function withoutLineEnds(bytes: Buffer): Buffer {
  let end = bytes.length;
  while (bytes[end - 1] === 0x0a || bytes[end - 1] === 0x0d) end--;
  return isUtf8(bytes) ? bytes.subarray(0, end) : bytes;
}
