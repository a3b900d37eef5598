import { createSecureContext } from "node:tls";
import { errorCode, Failure } from "../base/failure.ts";
import { type Findings, optional, text, type Values } from "../keys/fields.ts";
import type { Network } from "../network/network.ts";
import { onlyAuthorities } from "../network/trust.ts";
import type { Credential, Kept } from "../resilience/kept.ts";
import { badKey, readKeyPair } from "./key-pair.ts";
import { keepSecrets, reference, type StoredSecret } from "./reference.ts";
import type { SourceContext } from "./source.ts";

export const backendTlsKeys = {
  ca_cert: optional(text, "A PEM file with the only CAs to trust for this provider's backends."),
  certificate: optional(reference, "A reference to a client certificate, with its chain."),
  private_key: optional(reference, "A reference to that certificate's key."),
};

export type BackendTlsSettings = Values<typeof backendTlsKeys>;

/** A provider's own TLS settings, and with them its own connections. */
export interface BackendTls {
  network: Network;
  /** Before each request: has the CAs and the current pair ready for a new connection, or throws. */
  prepare(): Promise<void>;
  /** The backend may have stopped accepting the pair before its TTL is over. */
  suspectPair(): void;
  pairs: Kept<ClientPair> | undefined;
}

interface ClientPair extends Credential {
  cert: string;
  key: string;
}

export function checkBackendTls(findings: Findings): void {
  const [certificate, key] = ["backend_tls.certificate", "backend_tls.private_key"];
  if (findings.isGiven(certificate) && !findings.isGiven(key)) findings.fault(certificate, "needs private_key");
  if (findings.isGiven(key) && !findings.isGiven(certificate)) findings.fault(key, "needs certificate");
}

export async function openBackendTls(
  settings: BackendTlsSettings,
  context: SourceContext,
): Promise<BackendTls | undefined> {
  const { ca_cert, certificate, private_key } = settings;
  if (!ca_cert && !private_key) return undefined;
  const anchors = ca_cert ? onlyAuthorities(ca_cert, unreadable) : undefined;
  const pairs: Kept<ClientPair> | undefined =
    private_key && (await keepSecrets(context, private_key, certificate, (...stored) => readPair(...stored, context)));
  let pair: ClientPair | undefined;
  return {
    network: context.network.withTls({
      ...anchors,
      clientCertificate: () => pair && { cert: pair.cert, key: pair.key },
    }),
    pairs,
    async prepare() {
      await anchors?.authorities();
      pair = await pairs?.get();
    },
    suspectPair: () => void (pair && pairs?.replaceSparingly(pair)),
  };
}

function readPair(
  storedKey: StoredSecret,
  storedCertificate: StoredSecret | undefined,
  context: SourceContext,
): ClientPair {
  const { privateKey, certificate } = readKeyPair(storedKey, storedCertificate, context);
  const cert = certificate?.chain.join("") ?? "";
  const key = privateKey.export({ type: "pkcs8", format: "pem" }).toString();
  try {
    // Now, so that a pair that TLS will not take leaves the old one in use.
    createSecureContext({ cert, key });
  } catch (error) {
    throw badKey(`${storedKey.id}: ${errorCode(error)}`, "issue a certificate with a stronger key and signature");
  }
  return { cert, key, id: cert };
}

function unreadable(detail: string): Failure {
  return new Failure("backend_failed", "The backend's CA certificate cannot be read", {
    detail,
    fix: "point backend_tls.ca_cert at a PEM file",
  });
}
