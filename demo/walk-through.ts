import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { type Program, waitUntil } from "./program.ts";
import { DATABASE_SECRET_ID, type World } from "./stand-ins/world.ts";

export const QUERY = JSON.stringify({ query: "{ whoami }" });
const ACCEPTED = '200 {"data":{"whoami":"hasura"}}';

interface Stage {
  world: World;
  proxy: Program;
  headers: Record<string, string>;
  file: string;
}

export function databaseSecret(password: string): string {
  return JSON.stringify({ username: "app", password, host: "db.example.com" });
}

export async function walkThrough({ world, proxy, headers, file }: Stage): Promise<void> {
  const { store, oauth, backend } = world;
  const ask = async (origin: string): Promise<string> => {
    const response = await fetch(`${origin}/graphql`, { method: "POST", headers, body: QUERY });
    return `${response.status} ${await response.text()}`;
  };
  const read = (): string => readFileSync(file, "utf8");
  let number = 0;
  const step = async (title: string, run: () => Promise<string>): Promise<void> => {
    console.log(`${++number}. ${title}`);
    console.log(`   ${await run()}\n`);
  };

  await step("The backend refuses a direct call.", async () => {
    const answer = await ask(backend.url);
    assert.match(answer, /^401 /);
    return answer;
  });

  await step(
    "Through the proxy it is accepted: the proxy reads the key, signs a JWT and trades it for a token.",
    async () => {
      const answer = await ask(proxy.url);
      assert.equal(answer, ACCEPTED);
      return `${answer}   (tokens issued: ${oauth.tokensIssued})`;
    },
  );

  await step("A second call is served from the cache.", async () => {
    const answer = await ask(proxy.url);
    assert.equal(answer, ACCEPTED);
    assert.equal(oauth.tokensIssued, 1);
    return `${answer}   (tokens issued: ${oauth.tokensIssued})`;
  });

  await step("The database credentials are in a file, with the password made safe for a URL.", async () => {
    await waitUntil("the proxy is ready", async () => (await fetch(`${proxy.url}/readyz`)).ok);
    assert.equal(read(), "postgres://app:first%23pass%2Fword@db.example.com/orders");
    return read();
  });

  await step("The password is rotated in Secrets Manager, and the file follows.", async () => {
    const before = read();
    store.set(DATABASE_SECRET_ID, databaseSecret("second@pass?word"));
    await waitUntil("the file changes", () => read() !== before);
    assert.equal(read(), "postgres://app:second%40pass%3Fword@db.example.com/orders");
    return read();
  });

  await step(
    "Secrets Manager and the OAuth server both go down, past the cache's TTL. Callers do not notice.",
    async () => {
      const before = read();
      await Promise.all([store.misbehave("refuse"), oauth.misbehave("refuse")]);
      let calls = 0;
      await waitUntil("the old token has served past its TTL", async () => {
        assert.equal(await ask(proxy.url), ACCEPTED);
        calls++;
        await sleep(100);
        return (
          ((await proxy.metric('secrets_proxy_cache_results_total{provider="orders_api",result="stale"}')) ?? 0) >= 5
        );
      });
      assert.equal(read(), before);
      return `${calls} calls during the outage, all answered 200; the file is unchanged`;
    },
  );

  console.log("Every step passed. To try it by hand: npm run demo -- --serve");
}
