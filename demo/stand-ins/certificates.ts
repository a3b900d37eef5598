import "reflect-metadata";
import { KeyObject, randomBytes, webcrypto } from "node:crypto";
import { isIP } from "node:net";
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from "@peculiar/x509";

export interface Identity {
  /** PEM. */
  cert: string;
  key: string;
  /** SHA-1 in upper-case hex, worked out by another library than the proxy's. */
  fingerprint: string;
}

export interface IdentityOptions {
  type?: "rsa" | "ec";
  /** The names and addresses that it serves, for a TLS certificate. */
  hosts?: string[];
  notAfter?: Date;
}

const DAY_MS = 86_400_000;
const ALGORITHMS = {
  rsa: { name: "RSASSA-PKCS1-v1_5", hash: "SHA-256", modulusLength: 2048, publicExponent: new Uint8Array([1, 0, 1]) },
  ec: { name: "ECDSA", hash: "SHA-256", namedCurve: "P-256" },
};

/** A new key with a self-signed certificate. */
export async function createIdentity({ type = "rsa", hosts, notAfter }: IdentityOptions = {}): Promise<Identity> {
  const keys = await webcrypto.subtle.generateKey(ALGORITHMS[type], true, ["sign", "verify"]);
  const names = hosts?.map((value) => ({ type: isIP(value) ? ("ip" as const) : ("dns" as const), value }));
  const certificate = await X509CertificateGenerator.createSelfSigned({
    name: `CN=stand-in ${randomBytes(4).toString("hex")}`,
    notBefore: new Date(Date.now() - 30 * DAY_MS),
    notAfter: notAfter ?? new Date(Date.now() + 365 * DAY_MS),
    signingAlgorithm: ALGORITHMS[type],
    keys,
    extensions: names ? [new SubjectAlternativeNameExtension(names)] : [],
  });
  return {
    cert: `${certificate.toString("pem")}\n`,
    key: KeyObject.from(keys.privateKey).export({ type: "pkcs8", format: "pem" }).toString(),
    fingerprint: Buffer.from(await certificate.getThumbprint("SHA-1"))
      .toString("hex")
      .toUpperCase(),
  };
}
