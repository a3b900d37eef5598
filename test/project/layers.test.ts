import { spawnSync } from "node:child_process";
import { mkdirSync, readdirSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import { expect, test } from "vitest";
import { tempFolder } from "../support/harness.ts";
import { read, tableRows } from "../support/project.ts";

const LAYERS = tableRows("docs/architecture.md").flatMap(([name]) => (name.endsWith("/") ? [name] : []));

/** The files that the project's linter objects to, of those given with the one import that each has. */
function refused(imports) {
  const root = tempFolder();
  const { $schema, vcs, ...config } = JSON.parse(read("biome.json"));
  writeFileSync(join(root, "biome.json"), JSON.stringify(config));
  for (const [file, target] of imports) {
    mkdirSync(dirname(join(root, file)), { recursive: true });
    writeFileSync(join(root, file), `import type { A } from "${target}";\nexport type B = A;\n`);
  }
  const args = ["lint", "--reporter=github", "--max-diagnostics=none", "src"];
  const { stdout } = spawnSync(resolve("node_modules/.bin/biome"), args, { cwd: root, encoding: "utf8" });
  return [...new Set(stdout.match(/src\/[\w/-]+\.ts(?=,)/g))].sort();
}

test("the manual's layers are the source's folders", () => {
  const folders = readdirSync("src").filter((name) => !name.endsWith(".ts"));
  expect(LAYERS.filter((name) => !/\/./.test(name)).sort()).toEqual(folders.map((name) => `${name}/`).sort());
});

test("the linter lets imports point only down those layers", () => {
  const pairs = LAYERS.flatMap((from, a) =>
    LAYERS.map((to, b) => ({
      file: `src/${from}to-${b}.ts`,
      target: `${relative(from, to) || "."}/x.ts`.replace(/^(?!\.)/, "./"),
      // The two deliveries do not know each other.
      isWrong: b < a || (from.startsWith("proxy/") && to === "files/"),
    })),
  );
  const wrong = pairs.filter(({ isWrong }) => isWrong).map(({ file }) => file);
  expect(refused(pairs.map(({ file, target }) => [file, target]))).toEqual(wrong.sort());
});

test("it refuses a circle even of types, internals outside runtime/, and sockets in resilience/", () => {
  const wrong = [
    ["src/base/a.ts", "./b.ts"],
    ["src/base/b.ts", "./a.ts"],
    ["src/network/a.ts", "undici/lib/core/connect.js"],
    ["src/resilience/a.ts", "node:net"],
  ];
  expect(refused([...wrong, ["src/runtime/a.ts", "node:v8"]])).toEqual(wrong.map(([file]) => file));
});
