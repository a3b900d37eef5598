import { readdirSync, readFileSync } from "node:fs";
import { parse } from "yaml";

export const read = (path) => readFileSync(path, "utf8");
export const readYaml = (path) => parse(read(path), { merge: true });

export const PAGES = ["README.md", ...readdirSync("docs").map((name) => `docs/${name}`)];

export function codeBlocks(page, language) {
  return [...read(page).matchAll(new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\``, "gms"))].map(([, code]) => code);
}

/** The cells of every table row that starts with a code span, with that span unwrapped. */
export function tableRows(page) {
  return [...read(page).matchAll(/^\| (`.*) \|$/gm)].map(([, row]) =>
    row.split(" | ").map((cell) => cell.replaceAll("\\|", "|").replace(/^`([^`]*)`$/, "$1")),
  );
}

/** Hasura's own files are the blocks that open with their name. */
export const EXAMPLES = [
  ["config.example.yaml", read("config.example.yaml")],
  ["demo/compose/config.yaml", read("demo/compose/config.yaml")],
  ["k8s/config-map.yaml", readYaml("k8s/config-map.yaml").data["config.yaml"]],
  ...PAGES.flatMap((page) => codeBlocks(page, "yaml").map((code) => [page, code])),
].filter(([, code]) => !/^# [\w/]+\.yaml\n/.test(code));
