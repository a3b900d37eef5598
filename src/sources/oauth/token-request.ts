import { now, toIsoDate } from "../../base/clock.ts";
import type { Secret } from "../../base/secret.ts";
import { call } from "../../network/http-client.ts";
import type { Retry } from "../../resilience/retry.ts";
import type { SourceContext } from "../source.ts";
import type { EndpointSettings } from "./settings.ts";
import { readTokenReply, TOKEN_ENDPOINT } from "./token-reply.ts";

/** One try's request, with the client's proof in it. */
export interface TokenRequest {
  /** A field that is undefined is left out. */
  form: Record<string, string | undefined>;
  authorization?: string;
  /** What must not reach the log if the server echoes it. */
  secrets: string[];
  /** The fingerprint of the certificate behind the proof, for the log. */
  certificate?: string | undefined;
}

/** A short value, such as `scope: a`, is no secret and would blot out ordinary words. */
const MIN_HIDDEN_LENGTH = 8;
const PUBLIC_FIELDS = new Set(["grant_type", "client_assertion_type"]);

export function requestToken(
  settings: EndpointSettings,
  makeRequest: () => Promise<TokenRequest>,
  retry: Retry,
  { network, log }: SourceContext,
): Promise<Secret> {
  return retry.run(TOKEN_ENDPOINT, async (signal) => {
    const { form, authorization, secrets, certificate } = await makeRequest();
    const given = Object.entries(form).filter((field): field is [string, string] => field[1] !== undefined);
    const fields = [...given, ...Object.entries(settings.oauth_params ?? {})];
    const headers = { "content-type": "application/x-www-form-urlencoded", accept: "application/json" };

    const sentAt = now();
    const reply = await call(network, TOKEN_ENDPOINT, {
      url: settings.oauth_url,
      method: "POST",
      headers: authorization ? { ...headers, authorization } : headers,
      body: new URLSearchParams(fields).toString(),
      signal,
    });
    const hidden = fields.filter(([name, value]) => value.length >= MIN_HIDDEN_LENGTH && !PUBLIC_FIELDS.has(name));
    const token = readTokenReply(reply, sentAt, [...secrets, ...hidden.map(([, value]) => value)]);
    const expires = token.expiresAt === undefined ? undefined : toIsoDate(token.expiresAt);
    log.info({ certificate, expires }, "New token");
    return token;
  });
}
