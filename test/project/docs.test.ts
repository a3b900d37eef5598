import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import Ajv from "ajv";
import { expect, test } from "vitest";
import { parse } from "yaml";
import { TABLES } from "../../scripts/key-tables.ts";
import { REASONS } from "../../src/base/failure.ts";
import { Metrics } from "../../src/base/metrics.ts";
import { parseConfig } from "../../src/config/config.ts";
import { CONTROL_HEADERS, PROVIDER_TYPES } from "../../src/config/provider-types.ts";
import { parseTemplate } from "../../src/template/parse.ts";
import { render } from "../../src/template/render.ts";
import { run } from "../support/harness.ts";
import { EXAMPLES, PAGES, read, tableRows } from "../support/project.ts";

const validate = new Ajv({ allowUnionTypes: true }).compile(JSON.parse(read("config.schema.json")));
const schemaErrors = (text) => (validate(parse(text, { merge: true })) ? [] : validate.errors);

test.each(EXAMPLES)("an example in %s loads with no warning, and fits the schema", (name, text) => {
  expect([parseConfig(text, name).warnings, schemaErrors(text)]).toEqual([[], []]);
});

test.each([
  ["a misspelt key", "refresh: 60", "refrsh: 60"],
  ["a missing key", "secret_id: hasura/orders-db", ""],
  ["a bad time", "refresh: 60", "refresh: soon"],
  ["an unknown type", "type: file_aws", "type: files_aws"],
  ["a bad setting", "level: info", "level: loud"],
])("the schema refuses %s", (_, from, to) => {
  expect(schemaErrors(read("config.example.yaml").replace(from, to))).not.toEqual([]);
});

test("the schema and the tables of keys are as the code makes them", async () => {
  const command = [process.execPath, "--import", "tsx", "scripts/generate.ts"];
  expect(await run(["--check"], { command })).toEqual({ status: 0, output: "" });
  const tables = [
    ...PAGES.map(read)
      .join()
      .matchAll(/<!-- keys: (\w+) -->/g),
  ].map(([, name]) => name);
  expect(tables.sort()).toEqual(Object.keys(TABLES).sort());
});

test("the manual names every reason with its status, every metric and every control header", async () => {
  const reasons = tableRows("docs/errors.md").map(([reason, status]) => [reason, Number(status)]);
  expect(Object.fromEntries(reasons)).toEqual(REASONS);

  const metrics = (await new Metrics().render()).match(/(?<=^# TYPE )\w+/gm);
  const listed = tableRows("docs/operations.md").flatMap(([name]) => (/^[a-z]+_/.test(name) ? [name] : []));
  expect(listed.sort()).toEqual(metrics.sort());
  expect(metrics).toEqual(expect.arrayContaining(read("k8s/monitoring/alerts.yaml").match(/secrets_proxy_\w+/g)));

  const manual = ["proxy", "oauth", "aws", "azure", "vault"].map((page) => read(`docs/${page}.md`)).join();
  expect(CONTROL_HEADERS.names.filter((name) => !manual.includes(`\`${name}\``))).toEqual([]);
});

test.each(tableRows("docs/templates.md"))("the template %s gives %s", (template, result) => {
  const bytes = Buffer.from(/For the secret `(.*)`/.exec(read("docs/templates.md"))[1]);
  expect(String(render(parseTemplate(template), { bytes }, { target: "file", advise() {} }))).toBe(result);
});

test("the README leads to every type and every page", () => {
  const wanted = [...PROVIDER_TYPES.map(({ name }) => `\`${name}\``), ...PAGES.slice(1).map((page) => `(${page})`)];
  expect(wanted.filter((text) => !read("README.md").includes(text))).toEqual([]);
});

test.each(PAGES)("the links in %s lead somewhere", (page) => {
  const anchors = (file) =>
    read(file)
      .match(/(?<=^#+ ).*/gm)
      .map((title) => title.toLowerCase().replaceAll(" ", "-"));
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].filter(([, path, anchor]) => {
    const file = path ? join(dirname(page), path) : page;
    return !existsSync(file) || (anchor && !anchors(file).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the manual stays below 14,000 words", () => {
  expect(PAGES.map(read).join(" ").match(/\S+/g).length).toBeLessThan(14_000);
});
