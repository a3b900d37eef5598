// Rewrites what is made from the code. With --check it changes nothing, and exits 1 if a file is behind.
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { configSchema } from "./config-schema.ts";
import { withFreshTables } from "./key-tables.ts";

const fresh = new Map([["config.schema.json", `${JSON.stringify(configSchema(), null, 2)}\n`]]);
for (const name of readdirSync("docs"))
  fresh.set(`docs/${name}`, withFreshTables(readFileSync(`docs/${name}`, "utf8")));

for (const [file, content] of fresh) {
  if (existsSync(file) && readFileSync(file, "utf8") === content) continue;
  if (process.argv.includes("--check")) {
    console.error(`${file} is behind the code: run npm run generate`);
    process.exitCode = 1;
  } else writeFileSync(file, content);
}
