import type { Kept } from "../../resilience/kept.ts";
import { keepSignIn } from "../../resilience/sign-in.ts";
import type { SourceContext } from "../source.ts";
import { VAULT, type VaultApi, type VaultReply } from "./api.ts";
import { logIn, type VaultToken } from "./login.ts";
import type { VaultSettings } from "./settings.ts";

const LOOKUP_SELF = "auth/token/lookup-self";

/** Reads with a token, and logs in again only when the token is the problem: each login is a lease that Vault must store. */
export class VaultSession {
  private readonly tokens: Kept<VaultToken>;
  private hasLoggedIn = false;
  /** False for a role without the default policy, which answers the look-up of a good token with 403 too. */
  private mayLookUp = true;

  constructor(
    private readonly api: VaultApi,
    auth: VaultSettings["auth"],
    context: SourceContext,
  ) {
    this.tokens = keepSignIn(VAULT, context, async (signal) => {
      const token = await logIn(api, auth, this.hasLoggedIn, signal);
      this.hasLoggedIn = true;
      return token;
    });
  }

  async read(path: string, signal: AbortSignal): Promise<VaultReply> {
    const token = await this.spend(await this.tokens.get(), signal);
    const reply = await this.api({ path, token: token.id, signal });
    if (reply.status === 200) this.tokens.accepted();
    const successor = reply.status === 403 && (await this.replaceIfDead(token, reply, signal));
    if (!successor) return reply;

    const fresh = await this.spend(successor, signal);
    const second = await this.api({ path, token: fresh.id, signal });
    if (second.status === 403 && this.mayLookUp && fresh.usesLeft > 0)
      this.mayLookUp = await this.passesLookUp(fresh, signal);
    return second;
  }

  /** Takes one of a token's `num_uses`, or of its successor's. Vault counts every request, a refused one too. */
  private async spend(first: VaultToken, signal: AbortSignal): Promise<VaultToken> {
    let token = first;
    while (token.usesLeft <= 0) {
      signal.throwIfAborted();
      token = await this.tokens.replace(token);
    }
    token.usesLeft--;
    return token;
  }

  /** Older Vaults, and OpenBao, answer a revoked token just as they answer a forbidden path. */
  private async replaceIfDead(
    token: VaultToken,
    denial: VaultReply,
    signal: AbortSignal,
  ): Promise<VaultToken | undefined> {
    if (denial.summary.includes("invalid token") || token.usesLeft <= 0) return this.tokens.replace(token);
    if (this.mayLookUp) return (await this.passesLookUp(token, signal)) ? undefined : this.tokens.replace(token);
    return this.tokens.replaceSparingly(token);
  }

  private async passesLookUp(token: VaultToken, signal: AbortSignal): Promise<boolean> {
    token.usesLeft--;
    const { status } = await this.api({ path: LOOKUP_SELF, token: token.id, signal });
    return status !== 403 && status < 500;
  }
}
