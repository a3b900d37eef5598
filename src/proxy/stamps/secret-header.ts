import { isUtf8 } from "node:buffer";
import type { Logger } from "pino";
import { Failure } from "../../base/failure.ts";
import { warnOnce } from "../../base/log.ts";
import type { Secret } from "../../base/secret.ts";
import { parseTemplate, type Template, TemplateError } from "../../template/parse.ts";
import { render } from "../../template/render.ts";
import { NOT_FORWARDED, withoutHeaders } from "../relay/headers.ts";
import type { Stamp } from "./stamp.ts";

/** The header that carries the credential, from `Name: template`. */
export interface SecretHeader {
  name: string;
  lowerName: string;
  template: Template;
}

const TOKEN = /^[\w!#$%&'*+.^`|~-]+$/;
/** RFC 9110, section 5.5. */
const FIELD_VALUE = /^[\t\x20-\x7e\x80-\xff]+$/;

/** Gives the header, or says what is wrong with it. */
export function parseSecretHeader(
  text: string,
  controlHeaders?: { has(lowerName: string): boolean },
): SecretHeader | string {
  const colon = text.indexOf(":");
  const name = text.slice(0, colon).trim();
  const value = text.slice(colon + 1).trim();
  if (colon < 0 || !TOKEN.test(name) || value === "") return "expected a header name, a colon and a template";
  const lowerName = name.toLowerCase();
  const reserved = NOT_FORWARDED.has(lowerName) || lowerName === "content-length" || controlHeaders?.has(lowerName);
  if (reserved) return "it names a header that the proxy sets or removes itself";
  try {
    const template = parseTemplate(value);
    const onlyUnclosed = /##[\w.]/.test(value) && template.every((part) => typeof part === "string");
    return onlyUnclosed ? "bad template: a placeholder is not closed with ##" : { name, lowerName, template };
  } catch (error) {
    if (error instanceof TemplateError) return `bad template: ${error.message}`;
    throw error;
  }
}

/** The header's value, one byte to a character as Node and undici write it. */
export function renderSecretHeader(header: SecretHeader, secret: Secret, log: Logger): string {
  const bytes = render(header.template, secret, { target: "header", advise: (message) => warnOnce(log, message) });
  const value = bytes.toString("latin1");
  if (isUtf8(bytes) && FIELD_VALUE.test(value)) return value;
  throw new Failure("bad_secret", "The secret cannot be put in a header: it holds a line break or is not text", {
    fix: "pick one field with ##secret.key##, or add the filter |base64",
  });
}

export function headerStamp({ name, lowerName }: SecretHeader, value: string): Stamp {
  return {
    id: value,
    apply({ method, path, headers: given, body }) {
      const headers = withoutHeaders(given, [lowerName]);
      headers.push(name, value);
      return { method, path, headers, body };
    },
  };
}
