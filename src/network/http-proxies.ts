import { unescape as percentDecode } from "node:querystring";
import { addressMatcher, parseRange } from "../base/addresses.ts";
import { SetupError } from "../base/failure.ts";

export interface HttpProxy {
  origin: string;
  /** `Proxy-Authorization` as a name and a value, or nothing. */
  headers: string[];
}

export type ProxySelector = (target: URL) => HttpProxy | undefined;

/** Loopback, and the link-local addresses of cloud metadata services: through a proxy they would be another machine's. */
const NEVER_PROXIED = "localhost,127.0.0.0/8,::1,169.254.0.0/16,fe80::/10";

/** Follows Go's rules, as users' settings were written for them. undici's own agent has no CIDR ranges in NO_PROXY. */
export function proxySelector(env: NodeJS.ProcessEnv): ProxySelector {
  const forHttp = readProxy(env, "HTTP_PROXY");
  const forHttps = readProxy(env, "HTTPS_PROXY");
  if (!forHttp && !forHttps) return () => undefined;

  const entries = `${NEVER_PROXIED},${setting(env, "NO_PROXY") ?? ""}`.toLowerCase().split(/[\s,]+/);
  const exemptions = entries.filter(Boolean).map(exemption);
  return (target) => {
    const secure = target.protocol === "https:";
    const host = target.hostname.replace(/^\[|\]$|\.$/g, "");
    const port = target.port || (secure ? "443" : "80");
    if (exemptions.some((exempts) => exempts(host, port))) return undefined;
    return secure ? forHttps : forHttp;
  };
}

function setting(env: NodeJS.ProcessEnv, name: string): string | undefined {
  return env[name] || env[name.toLowerCase()] || undefined;
}

function readProxy(env: NodeJS.ProcessEnv, name: string): HttpProxy | undefined {
  const text = setting(env, name)?.trim();
  if (!text) return undefined;
  const withScheme = text.includes("://") ? text : `http://${text}`;
  if (!/^https?:/i.test(withScheme) || !URL.canParse(withScheme)) {
    throw new SetupError(`${name} must be an http:// or https:// address, such as http://proxy.example.com:3128`);
  }
  const { origin, username, password } = new URL(withScheme);
  const login = Buffer.from(`${percentDecode(username)}:${percentDecode(password)}`).toString("base64");
  return { origin, headers: username ? ["proxy-authorization", `Basic ${login}`] : [] };
}

function exemption(entry: string): (host: string, port: string) => boolean {
  if (entry === "*") return () => true;
  const [, bare = entry, onlyPort] = parseRange(entry) ? [] : (/^\[?(.*?)\]?(?::(\d+))?$/.exec(entry) ?? []);
  const range = parseRange(bare);
  const name = bare.replace(/^\*\./, ".");
  // `example.com` covers itself and its subdomains; `.example.com` only the subdomains.
  const suffix = name.startsWith(".") ? name : `.${name}`;
  const matches = range ? addressMatcher([range]) : (host: string) => host === name || host.endsWith(suffix);
  return (host, port) => matches(host) && (onlyPort === undefined || onlyPort === port);
}
