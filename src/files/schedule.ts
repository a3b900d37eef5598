import type { Secret } from "../base/secret.ts";
import { deadlines } from "../resilience/deadlines.ts";

const FIRST_RETRY_MS = 1_000;
/** For a source that can only give the same dying token again. */
const MIN_RENEWAL_GAP_MS = 200;
/** A longer timer would overflow and fire at once. */
const MAX_TIMER_MS = 2 ** 31 - 1;

/** When a file's next round is due, by `refresh` and by the life of what it holds. */
export class Schedule {
  private failedRounds = 0;
  private kept: { secret: Secret; until: number } | undefined;
  private expiry: { at: number; renewAt: number } | undefined;

  constructor(
    private readonly refreshMs: number,
    private readonly keepMs: number,
  ) {}

  /** A token that a round can write again, since some servers bill for each new one. */
  get keptSecret(): Secret | undefined {
    return this.kept && Date.now() < this.kept.until ? this.kept.secret : undefined;
  }

  get holdsToken(): boolean {
    return this.expiry !== undefined || this.keepMs > 0;
  }

  get hasExpired(): boolean {
    return this.expiry !== undefined && this.expiry.at <= Date.now();
  }

  succeeded(secret: Secret): void {
    this.failedRounds = 0;
    if (secret === this.kept?.secret) return;
    const { expiresAt: at } = secret;
    const renewAt = (ttlMs: number): number => deadlines({ ttlMs, maxStaleMs: 0 }, secret).renewAt;
    this.kept = { secret, until: renewAt(this.keepMs) };
    // A life of 0 is how some servers say "never".
    this.expiry = at !== undefined && at > Date.now() ? { at, renewAt: renewAt(Number.POSITIVE_INFINITY) } : undefined;
  }

  failed(): void {
    this.failedRounds++;
  }

  nextWaitMs(roundMs: number): number {
    const refreshMs = Math.min(this.refreshMs, MAX_TIMER_MS);
    const { at = Number.POSITIVE_INFINITY, renewAt = at } = this.expiry ?? {};
    if (this.failedRounds > 0) {
      // Tries close up again as a token's end nears.
      const urgentMs = Math.max(Math.abs(at - Date.now()) / 2, FIRST_RETRY_MS);
      return Math.min(FIRST_RETRY_MS * 2 ** (this.failedRounds - 1), urgentMs, refreshMs);
    }
    // Up to a tenth early, so that a fleet that started together spreads out.
    const regularMs = Math.max(refreshMs * (1 - Math.random() / 10) - Math.max(roundMs, 0), 0);
    return Math.min(regularMs, Math.max(renewAt - Date.now(), MIN_RENEWAL_GAP_MS));
  }
}
