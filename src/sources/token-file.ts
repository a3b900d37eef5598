import { errorCode, Failure } from "../base/failure.ts";
import { decodeText, MIB, readFileUpTo } from "../base/input.ts";
import { inTurn } from "../runtime/thread-pool.ts";

/** What a sign-in starts from. It is read for each one, since whoever writes it rotates it. */
export async function readTokenFile(path: string, what: string, fix: string): Promise<string> {
  const unreadable = (cause: string): Failure =>
    new Failure("sign_in_failed", `${what} cannot be read`, { detail: `${path}: ${cause}`, fix, recoverable: true });
  const bytes = await inTurn(path, () => readFileUpTo(path, MIB)).catch((error: unknown) => {
    throw unreadable(errorCode(error));
  });
  const token = bytes && decodeText(bytes)?.trim();
  if (!token) throw unreadable("it is empty, or not text");
  return token;
}
