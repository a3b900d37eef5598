import { now } from "../../base/clock.ts";
import { Failure } from "../../base/failure.ts";
import { objectAt } from "../../base/json.ts";
import type { Credential } from "../../resilience/kept.ts";
import { badReply, isRecoverableStatus, statusOutage } from "../../resilience/upstream.ts";
import { readTokenFile } from "../token-file.ts";
import { VAULT, type VaultApi } from "./api.ts";
import { encodePath } from "./paths.ts";
import type { VaultSettings } from "./settings.ts";

/** The token itself is in `id`. */
export interface VaultToken extends Credential {
  usesLeft: number;
}

export async function logIn(
  api: VaultApi,
  auth: VaultSettings["auth"],
  hasWorked: boolean,
  signal: AbortSignal,
): Promise<VaultToken> {
  const jwt = await readTokenFile(
    auth.jwt_path,
    "The service account token for Vault",
    "mount the service account's token, or correct auth.jwt_path",
  );

  const sentAt = now();
  const path = `auth/${encodePath(auth.mount_path)}/login`;
  const { status, retryAfter, body, summary } = await api({
    path,
    login: { role: auth.role, jwt },
    signal,
  });
  const detail = `${path} as ${auth.role}: ${summary}`;
  if (isRecoverableStatus(status)) throw statusOutage(VAULT, status, retryAfter, detail);
  // Vault says no more than this when it cannot have the token reviewed. It names a role that does not fit.
  if (status === 403 && hasWorked && !summary.includes("not authorized")) {
    throw new Failure("sign_in_failed", "HashiCorp Vault no longer accepts the login", {
      detail,
      fix: "check that Vault can reach the Kubernetes API, and that the service account still exists",
      recoverable: true,
    });
  }
  if (status >= 400 && status < 500) {
    throw new Failure("access_denied", "HashiCorp Vault refused the login", {
      detail,
      fix: "check auth.role, auth.mount_path and namespace, that the role is bound to this service account, and that Vault can reach the Kubernetes API",
    });
  }

  const { client_token: value, lease_duration: lease, num_uses: uses } = objectAt(body, "auth") ?? {};
  if (typeof value !== "string" || value === "") throw badReply(VAULT, `${detail}: the reply holds no token`);
  const leaseMs = Number(String(lease)) * 1000;
  const usesLeft = Number(String(uses)) || Number.POSITIVE_INFINITY;
  return { id: value, expiresAt: leaseMs > 0 ? sentAt + leaseMs : undefined, usesLeft };
}
