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
