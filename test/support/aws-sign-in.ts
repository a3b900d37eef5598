import { text } from "node:stream/consumers";
import { ACCESS_KEY_ID } from "../../demo/stand-ins/secrets-manager.ts";
import { StandIn, sendJson } from "../../demo/stand-ins/server.ts";
import { tempFile } from "./harness.ts";

export const NO_STATIC_KEYS = { AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined };
const POD_TOKEN = "CANARY-pod-token";

/** Hands out role credentials both ways that EKS does: STS for IRSA, and the Pod Identity agent. */
export class AwsSignIn extends StandIn {
  trustsThePod = true;
  sessionToken = "CANARY-session-token";
  lifeSeconds = 3600;

  irsaEnv(url = this.url) {
    return {
      ...NO_STATIC_KEYS,
      AWS_ENDPOINT_URL_STS: url,
      AWS_ROLE_ARN: "arn:aws:iam::111122223333:role/hasura",
      AWS_WEB_IDENTITY_TOKEN_FILE: tempFile(POD_TOKEN),
    };
  }

  podIdentityEnv() {
    return {
      ...NO_STATIC_KEYS,
      AWS_CONTAINER_CREDENTIALS_FULL_URI: `${this.url}/v1/credentials`,
      AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE: tempFile(POD_TOKEN),
    };
  }

  throttle(response) {
    stsError(response, 400, "Throttling");
  }

  async answer(request, response) {
    const Expiration = new Date(Date.now() + this.lifeSeconds * 1000).toISOString();
    const keys = { AccessKeyId: ACCESS_KEY_ID, SecretAccessKey: "CANARY-secret-key", Expiration };
    if (request.url === "/v1/credentials") {
      if (request.headers.authorization !== POD_TOKEN) return sendJson(response, 400, {});
      return sendJson(response, 200, { ...keys, Token: this.sessionToken });
    }
    const form = new URLSearchParams(await text(request));
    if (form.get("WebIdentityToken") !== POD_TOKEN || !this.trustsThePod)
      return stsError(response, 403, "AccessDenied");
    const fields = Object.entries({ ...keys, SessionToken: this.sessionToken }).map(([k, v]) => `<${k}>${v}</${k}>`);
    const result = `<AssumeRoleWithWebIdentityResult><Credentials>${fields.join("")}</Credentials></AssumeRoleWithWebIdentityResult>`;
    response.end(`<AssumeRoleWithWebIdentityResponse>${result}</AssumeRoleWithWebIdentityResponse>`);
  }
}

function stsError(response, status, code) {
  const error = `<Error><Type>Sender</Type><Code>${code}</Code><Message>No, ${POD_TOKEN}</Message></Error>`;
  response.writeHead(status, { "content-type": "text/xml" }).end(`<ErrorResponse>${error}</ErrorResponse>`);
}
