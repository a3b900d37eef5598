import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";

const RECHECK_MS = 2_000;
const CERTIFICATE = /-----BEGIN ((?:TRUSTED |X509 )?CERTIFICATE)-----[^-]+-----END \1-----/g;

/**
 * The certificates in a PEM file or a folder of them, as one text that follows a rotation.
 * It throws only until the first good read: a file that is missing or half written leaves the last good text.
 */
export function watchCertificates(path: string): () => string {
  let pem: string | undefined;
  let readAt = 0;
  return () => {
    if (pem !== undefined && performance.now() - readAt < RECHECK_MS) return pem;
    readAt = performance.now();
    try {
      pem = readCertificates(path);
    } catch (error) {
      if (pem === undefined) throw error;
    }
    return pem;
  };
}

function readCertificates(path: string): string {
  const texts = statSync(path).isDirectory()
    ? readdirSync(path).map((name) => readIfFile(join(path, name)))
    : [readFileSync(path, "latin1")];
  // A system's folder holds each certificate several times.
  const certificates = new Set(texts.flatMap((text) => text.match(CERTIFICATE) ?? []));
  if (certificates.size > 0) return [...certificates].join("\n");
  throw Object.assign(new Error("no PEM certificate"), { code: "NO_PEM_CERTIFICATE" });
}

function readIfFile(path: string): string {
  try {
    return statSync(path).isFile() ? readFileSync(path, "latin1") : "";
  } catch {
    return "";
  }
}
