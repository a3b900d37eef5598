import { spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import type { World } from "../demo/stand-ins/world.ts";
import { ask, headersFor, mustHold, row, startProxy } from "./rig.ts";
import { type Load, median, memory, PROXY_CORE, startNginx, wrk } from "./tools.ts";

const ROUNDS = 5;
const ROUND_SECONDS = 5;
const STARTS = 11;

/** Throughput, latency and memory, in rounds that alternate with nginx setting a fixed header. */
export async function speed(world: World, backend: string): Promise<void> {
  const headers = headersFor(backend);
  const proxy = await startProxy(world, backend);
  await ask(proxy, headers);
  await sleep(2000);
  const idle = memory(proxy.child, "VmRSS");

  const credential = await ask(proxy, headers, "/authorization");
  const peer = await startNginx(
    PROXY_CORE,
    `proxy_pass http://backend; proxy_http_version 1.1; proxy_set_header Connection ""; proxy_set_header Authorization "${credential}";`,
    `upstream backend { server ${new URL(backend).host}; keepalive 64; keepalive_requests 100000000; }`,
  );
  const alternate = async (urls: string[], connections: number, seconds: number): Promise<Load[]> => {
    const rounds = urls.map((): Load[] => []);
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, url] of urls.entries())
        rounds[index]?.push(
          await wrk(url, [url === backend ? { ...headers, Authorization: credential } : headers], connections, seconds),
        );
    }
    mustHold(
      rounds.flat().every(({ errors }) => errors === 0),
      "no request fails",
    );
    return rounds.map(medianLoad);
  };

  await wrk(proxy.url, [headers], 32, ROUND_SECONDS);
  const [ours, theirs] = await alternate([proxy.url, peer.url], 32, ROUND_SECONDS);
  const peak = memory(proxy.child, "VmHWM");
  const [direct, oursAlone, theirsAlone] = await alternate([backend, proxy.url, peer.url], 1, 1);
  if (!ours || !theirs || !direct || !oursAlone || !theirsAlone) throw new Error("a round is missing");

  const ratio = ours.perSecond / theirs.perSecond;
  const added = ({ p50Ms }: Load): string => `${(p50Ms - direct.p50Ms).toFixed(3)} ms`;
  row("secrets-proxy, 32 connections", describe(ours));
  row("nginx, 32 connections", describe(theirs));
  row("ratio to nginx", ratio.toFixed(3));
  row("latency added at one connection (p50)", `${added(oursAlone)} (nginx ${added(theirsAlone)})`);
  row("resident memory, idle after one request", `${idle.toFixed(1)} MiB`);
  row("peak resident memory under load", `${peak.toFixed(1)} MiB`);
  mustHold(ratio >= 0.16, "at least 0.16 of nginx's requests a second");
  mustHold(idle <= 80, "at most 80 MiB when idle");
  mustHold(peak <= 120, "at most 120 MiB under load");
  peer.child.kill();
  await proxy.stop();
}

/** From spawning the process to the first proxied answer, with the key read and the token fetched on the way. */
export async function start(world: World, backend: string): Promise<void> {
  const bare: number[] = [];
  const listening: number[] = [];
  const answered: number[] = [];
  for (let round = 0; round < STARTS; round++) {
    let startedAt = performance.now();
    await once(
      spawn("taskset", ["-c", PROXY_CORE, process.execPath, "-e", "0"], { env: { PATH: process.env.PATH } }),
      "exit",
    );
    bare.push(performance.now() - startedAt);

    startedAt = performance.now();
    const proxy = await startProxy(world, backend);
    listening.push(performance.now() - startedAt);
    await ask(proxy, headersFor(backend));
    answered.push(performance.now() - startedAt);
    await proxy.stop();
  }
  row("node -e 0", `${median(bare).toFixed(0)} ms`);
  row("start to listening", `${median(listening).toFixed(0)} ms`);
  row("start to first proxied answer", `${median(answered).toFixed(0)} ms`);
  row("ratio to node -e 0", (median(answered) / median(bare)).toFixed(1));
}

function medianLoad(loads: Load[]): Load {
  const of = (field: keyof Load): number => median(loads.map((load) => load[field]));
  return {
    perSecond: of("perSecond"),
    p50Ms: of("p50Ms"),
    p99Ms: of("p99Ms"),
    requests: of("requests"),
    errors: of("errors"),
  };
}

export function describe({ perSecond, p50Ms, p99Ms }: Load): string {
  return `${perSecond.toFixed(0)} req/s, p50 ${p50Ms.toFixed(2)} ms, p99 ${p99Ms.toFixed(2)} ms`;
}
