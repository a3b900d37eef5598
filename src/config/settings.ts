import { parseRange } from "../addresses.ts";
import { duration, nonEmptyList, oneOf, optional, scalar, section, type Values, withDefault } from "./fields.ts";

const endpoint = scalar("a path that starts with /, other than /healthz, /readyz and /metrics", (path) =>
  /^\/[^\s?#]*$/.test(path) && !/^\/(healthz|readyz|metrics)$/.test(path) ? path : undefined,
);

/** The top-level keys that do not name a provider. */
export const settingKeys = {
  type: withDefault(
    oneOf("sidecar", "initcontainer"),
    "sidecar",
    "`sidecar` serves and refreshes. `initcontainer` writes every file once, opens no port and exits.",
  ),
  log_config: section({
    level: withDefault(oneOf("debug", "info", "warn", "error"), "info", "`debug`, `info`, `warn` or `error`."),
  }),
  refresh_config: section({
    endpoint: optional(endpoint, "Turns on the refresh endpoint at this path."),
  }),
  server_config: section({
    allowed_clients: withDefault(
      nonEmptyList(scalar("an IP address or a CIDR range", parseRange)),
      ["127.0.0.1", "::1"],
      "Addresses or CIDR ranges that may proxy and refresh. A list replaces the default.",
    ),
    shutdown_delay: withDefault(duration(0, 3600), 0, "How long to serve on after SIGTERM, with `/readyz` at 503."),
    shutdown_timeout: withDefault(duration(0, 3600), 25, "How long requests then have to finish."),
  }),
};

export type Settings = Values<typeof settingKeys>;
