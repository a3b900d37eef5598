export const ORIGIN_RULE = "http(s)://host[:port]";

/** No user, backslash or white space: URL parsers disagree on what those mean. */
const SCHEME_AND_AUTHORITY = /^https?:\/\/[^\s/?#@\\]+(?=[/?#]|$)/i;
const HOST = /^([\w.-]+|\[[0-9a-f:]+\])$/;

/** The origin of a backend address in its one normal spelling. A path or query is ignored. */
export function parseOrigin(text: string): string | undefined {
  const start = SCHEME_AND_AUTHORITY.exec(text)?.[0];
  if (!start || !URL.canParse(start)) return undefined;
  const { origin, hostname } = new URL(start);
  return HOST.test(hostname) ? origin : undefined;
}

export type DestinationRule = (origin: string) => boolean;

/** An origin, or `https://*.example.com` for any subdomain at any depth. A path would suggest a check that is not made. */
export function parseDestinationRule(text: string): DestinationRule | undefined {
  if (!/^[^/]*\/\/[^/?#]*\/?$/.test(text)) return undefined;
  const wildcard = text.includes("://*.");
  const allowed = parseOrigin(text.replace("://*.", "://any."));
  if (!allowed) return undefined;
  if (!wildcard) return (origin) => origin === allowed;

  const { protocol, port, hostname } = new URL(allowed);
  const suffix = hostname.slice("any".length);
  if (suffix === ".") return undefined;
  return (origin) => {
    const url = new URL(origin);
    const isSubdomain = url.hostname.length > suffix.length && url.hostname.endsWith(suffix);
    return url.protocol === protocol && url.port === port && isSubdomain;
  };
}

/** The path and query of a request line. An absolute URL there does not choose the origin. */
export function requestPath(target: string): string | undefined {
  if (target.startsWith("/")) return target;
  const rest = /^https?:\/\/[^/?#]*(.*)$/is.exec(target)?.[1];
  return rest === undefined || rest.startsWith("/") ? rest : `/${rest}`;
}

/** Makes a `Location` on the backend's own origin relative, so that following it comes through the proxy again. */
export function localiseLocation(location: string, origin: string): string {
  const absolute = location.startsWith("//") ? origin.slice(0, origin.indexOf("//")) + location : location;
  if (parseOrigin(absolute) !== origin) return location;
  const path = requestPath(absolute) ?? "/";
  // Alone, `//host` would name another origin.
  return /^\/\t*[/\\]/.test(path) ? `/.${path}` : path;
}
