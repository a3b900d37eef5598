import { Failure } from "../../base/failure.ts";
import { decodeText } from "../../base/input.ts";
import { requireOneValue } from "../../base/secret.ts";
import { type Findings, oneOf, optional, text, type Values, withDefault } from "../../keys/fields.ts";
import type { Credential } from "../../resilience/kept.ts";
import { keepSecrets, reference, type StoredSecret } from "../reference.ts";
import { defineSource, type Fetch, type SourceContext } from "../source.ts";
import { byAssertion, byKey, bySecret, type Client } from "./proofs.ts";
import { checkOauthKeys, endpointKeys, jwtKeys, tokenCacheTtl } from "./settings.ts";
import { readSigningKey } from "./signing-key.ts";
import { requestToken } from "./token-request.ts";

const keys = {
  ...endpointKeys,
  client_id: optional(text, "The client id. Required, except with `grant: jwt_bearer`."),
  scope: optional(text, "The scopes, with spaces between them."),
  grant: withDefault(
    oneOf("client_credentials", "jwt_bearer"),
    "client_credentials",
    "`client_credentials`, or `jwt_bearer`, which sends the JWT as the grant.",
  ),
  client_secret: optional(reference, "A reference to the client secret."),
  client_auth: withDefault(oneOf("basic", "post"), "basic", "Where the client secret goes: `basic` or `post`."),
  private_key: optional(reference, "A reference to the key that signs a JWT."),
  certificate: optional(reference, "A reference to that key's certificate."),
  client_assertion: optional(reference, "A reference to a ready JWT, read anew for each token request."),
  token_cache_ttl: tokenCacheTtl(0),
  ...jwtKeys,
};

type Settings = Values<typeof keys>;

const PROOFS = ["client_secret", "private_key", "client_assertion"];

export const oauth = defineSource({
  keys,
  keep: ({ token_cache_ttl }) => ({ ttlMs: token_cache_ttl || Number.POSITIVE_INFINITY, size: 1 }),
  check,
  open,
});

function check(values: Partial<Settings>, findings: Findings): void {
  checkOauthKeys(values, ["client_secret", "assertion", values.scope && "scope"], findings);
  const [proof, another] = PROOFS.filter((key) => findings.isGiven(key));
  if (!proof) findings.fault("", `needs one of ${PROOFS.join(", ")}`);
  if (another) findings.fault(another, `cannot be used together with ${proof}; keep one`);

  const needs = (key: string, other: string): void => {
    if (findings.isGiven(key) && !findings.isGiven(other)) findings.fault(key, `needs ${other}`);
  };
  needs("certificate", "private_key");
  needs("jwt_thumbprint", "certificate");
  if (values.jwt_key_id_from === "certificate") needs("jwt_key_id_from", "certificate");
  if (values.grant === "jwt_bearer" && proof === "client_secret") {
    findings.fault("grant", "jwt_bearer needs private_key or client_assertion");
  }
  if (values.grant === "client_credentials" && !values.client_id) {
    findings.fault("client_id", "is required: expected one line of text");
  }
}

async function open(settings: Settings, context: SourceContext): Promise<Fetch> {
  const { client_id: id, grant, scope, client_secret, private_key, certificate, client_assertion } = settings;
  // RFC 7523 has the scope in the form, and Google wants it among the claims.
  const claims = { aud: settings.oauth_url.href, ...(grant === "jwt_bearer" && scope && { scope }) };
  const client: Client = { id, grant, purpose: { scope }, claims };

  if (client_secret) {
    const secret = await keepSecrets(context, client_secret, undefined, asText);
    return (_, retry) =>
      secret.use(({ id: text }) =>
        requestToken(settings, async () => bySecret(client, text, settings.client_auth), retry, context),
      );
  }
  if (private_key) {
    const key = await keepSecrets(context, private_key, certificate, (...pair) =>
      readSigningKey(...pair, settings, context),
    );
    const fetch: Fetch = (_, retry) =>
      key.use((current) => requestToken(settings, () => byKey(client, current, settings), retry, context));
    fetch.readCertificates = async () => certificate && key.renewIfDue();
    return fetch;
  }
  if (!client_assertion) throw new Error("the proof was not checked for");
  // Each read is one step of a try at the token endpoint, and is retried with it.
  const jwt = await keepSecrets(
    { ...context, retry: context.retry.once() },
    { ...client_assertion, ttlMs: 0 },
    undefined,
    asText,
  );
  return (_, retry) => requestToken(settings, async () => byAssertion(client, (await jwt.get()).id), retry, context);
}

function asText(stored: StoredSecret): Credential {
  const { id, bytes } = stored;
  requireOneValue(stored, id, "name one of them in `field`");
  const content = decodeText(bytes)?.trim();
  if (content !== undefined) return { id: content };
  throw new Failure("bad_secret", "The secret is not text", { detail: id, fix: "store it as UTF-8" });
}
