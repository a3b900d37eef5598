import { LRUCache } from "lru-cache";
import type { Logger } from "pino";
import { MIB } from "../base/input.ts";
import type { ProxyMetrics } from "../base/metrics.ts";
import { requireContent, type Secret } from "../base/secret.ts";
import type { Network } from "../network/network.ts";
import { type Chore, hourly, repeat } from "../resilience/chores.ts";
import { CredentialCache, type Load } from "../resilience/credential-cache.ts";
import type { Retry } from "../resilience/retry.ts";
import { type BackendTls, openBackendTls } from "../sources/client-tls.ts";
import type { Fetch, SourceContext } from "../sources/source.ts";
import type { ControlHeaders, RequestHeaders } from "./control/control-headers.ts";
import { fixedIdentity, type Identity, makePlan, type Plan } from "./control/plan.ts";
import type { ProxyConfig } from "./settings.ts";
import { headerStamp, renderSecretHeader } from "./stamps/secret-header.ts";
import type { Stamp } from "./stamps/stamp.ts";

/** A plan with what repeated requests would otherwise work out again. */
export interface PreparedPlan extends Plan {
  load: Load<Secret>;
  stamps: WeakMap<Secret, Stamp>;
}

const MAX_PLANS = 4096;
const MAX_PLAN_BYTES = 2 * MIB;

/** A running `proxy_` provider: its guards, its cache and its source. */
export class ProxyProvider {
  readonly log: Logger;
  /** The way to its backends. */
  readonly network: Network;
  /** What `prefetch` has yet to get. */
  private readonly awaited = new Set<Chore>();
  private readonly retry: Retry;
  private readonly cache: CredentialCache<Secret>;
  /** By the control headers as sent. Only sets that passed the guards are kept. */
  private readonly plans = new LRUCache<string, PreparedPlan>({
    maxSize: MAX_PLAN_BYTES,
    sizeCalculation: (_plan, key) => Math.max(key.length, MAX_PLAN_BYTES / MAX_PLANS),
  });

  static async open(config: ProxyConfig, context: SourceContext, metrics: ProxyMetrics): Promise<ProxyProvider> {
    const [source, tls] = [await config.open(context), await openBackendTls(config.backendTls, context)];
    return new ProxyProvider(config, source, await config.openSigner?.(), tls, metrics, context);
  }

  private constructor(
    readonly config: ProxyConfig,
    private readonly source: Fetch,
    private readonly signer: ((secret: Secret) => Stamp) | undefined,
    readonly tls: BackendTls | undefined,
    readonly metrics: ProxyMetrics,
    { log, retry, network }: SourceContext,
  ) {
    this.log = log;
    this.retry = retry;
    this.network = tls?.network ?? network;
    this.cache = new CredentialCache(config.cache, retry, log, (cache) => {
      metrics.cacheResult(cache);
      log.debug({ cache }, "Looked up the credential");
    });
  }

  isReady(): boolean {
    return this.awaited.size === 0;
  }

  start(): void {
    const { config, source, tls, log } = this;
    const fixed = fixedIdentity(config);
    const renewPair = async (): Promise<number> => {
      await tls?.prepare();
      return tls?.pairs?.renewIfDue() ?? Number.POSITIVE_INFINITY;
    };
    const renewCredential = (): Promise<number> => this.cache.renewIfDue(fixed.cacheKey, this.loader(fixed));
    for (const chore of config.prefetch ? [renewPair, renewCredential] : []) {
      this.awaited.add(chore);
      repeat(chore, log, () => this.awaited.delete(chore));
    }
    repeat(
      hourly(() => Promise.all([renewPair(), source.readCertificates?.(fixed.identity, this.retry)])),
      log,
    );
  }

  plan(headers: RequestHeaders, controlHeaders: ControlHeaders): PreparedPlan {
    // No header value can hold a line break, so two sets never share a key.
    const key = headers.control.join("\n");
    let prepared = this.plans.get(key);
    if (!prepared) {
      const plan = makePlan(this.config, (name) => controlHeaders.valueIn(headers, name));
      prepared = { ...plan, load: this.loader(plan), stamps: new WeakMap() };
      this.plans.set(key, prepared);
    }
    return prepared;
  }

  credential(plan: PreparedPlan): Secret | Promise<Secret> {
    return this.cache.get(plan.cacheKey, plan.load);
  }

  /** After a backend has rejected it. Undefined if no other credential can be had now. */
  renew(plan: PreparedPlan, rejected: Secret): Promise<Secret | undefined> {
    this.log.debug("Renewing the credential, which the backend has rejected");
    return this.cache.replaceSparingly(plan.cacheKey, rejected, plan.load);
  }

  accepted(plan: PreparedPlan): void {
    this.cache.accepted(plan.cacheKey);
    this.tls?.pairs?.accepted();
  }

  stamp({ header, stamps }: PreparedPlan, secret: Secret): Stamp {
    let stamp = stamps.get(secret);
    if (stamp) return stamp;
    stamp = header ? headerStamp(header, renderSecretHeader(header, secret, this.log)) : this.signer?.(secret);
    if (!stamp) throw new Error("the secret header was not checked for");
    stamps.set(secret, stamp);
    return stamp;
  }

  private loader({ identity }: Identity): Load<Secret> {
    return async (retry) => {
      try {
        this.log.debug("Fetching the credential");
        const secret = requireContent(await this.source(identity, retry));
        this.log.debug("Fetched the credential");
        this.metrics.fetched(true);
        return secret;
      } catch (error) {
        this.metrics.fetched(false);
        throw error;
      }
    };
  }
}
