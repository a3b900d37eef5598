import {
  type Alias,
  isAlias,
  isMap,
  isScalar,
  isSeq,
  LineCounter,
  type Node,
  parseDocument,
  type Scalar,
  visit,
  type YAMLMap,
} from "yaml";
import type { Report } from "./report.ts";

/** YAML with its aliases and merges resolved and its line numbers kept. */
export type Tree = Leaf | { kind: "list"; line: number; items: Tree[] } | Mapping;

export interface Leaf {
  kind: "leaf";
  line: number;
  /** What YAML makes of it: a string, number, boolean or null. */
  value: unknown;
  /** As it was typed, less any quotes. */
  text: string;
  /** A way in which YAML has read it otherwise than its author meant. */
  misread?: string | undefined;
}

export interface Mapping {
  kind: "mapping";
  line: number;
  entries: Entry[];
  anchored?: boolean;
}

export interface Entry {
  key: string;
  line: number;
  value: Tree;
  /** Brought in by `<<`, so that the mapping's own key wins. */
  merged?: boolean;
}

const MAX_NODES = 200_000;
const MAX_DEPTH = 64;

/** The parser's own messages can quote the file, which may hold a secret. */
const SYNTAX_HELP: Record<string, string> = {
  TAB_AS_INDENT: "a tab is used for indentation; YAML allows only spaces",
  BLOCK_AS_IMPLICIT_KEY: "check the indentation, and put quotes around a value that holds a colon and a space",
  MULTILINE_IMPLICIT_KEY: "check the indentation, and that a colon and a space follow each key",
  BAD_INDENT: "the indentation does not line up, or a bracket is not closed",
  MISSING_CHAR: "a closing quote, a comma, or the colon and space after a key is missing",
  MULTIPLE_DOCS: "the file holds more than one document; remove the `---`",
  BAD_DQ_ESCAPE: "a backslash in double quotes starts an escape; use single quotes",
  BAD_SCALAR_START: "a value that starts with this character needs quotes",
};

class Unreadable extends Error {}

/** Gives undefined, with the faults reported, for text that is not YAML. */
export function readTree(source: string, report: Report): Tree | undefined {
  const lines = new LineCounter();
  const document = parseDocument(source, { lineCounter: lines, prettyErrors: false, uniqueKeys: false, merge: false });
  const lineAt = (offset = 0): number => lines.linePos(offset).line;

  source.split("\n").forEach((line, index) => {
    if (/^ *\u00a0/.test(line)) report.fault(index + 1, "", "a non-breaking space is used for indentation; retype it");
  });
  // A tab derails the parser, so the errors that come with it are not real.
  const tabs = document.errors.filter((error) => error.code === "TAB_AS_INDENT");
  for (const { code, pos } of tabs.length > 0 ? tabs : document.errors) {
    report.fault(lineAt(pos[0]), "", `not valid YAML: ${SYNTAX_HELP[code] ?? code.toLowerCase().replaceAll("_", " ")}`);
  }
  if (report.faults.length > 0) return undefined;

  const anchors = new Map<string, Node>();
  const targets = new Map<Alias, Node | undefined>();
  visit(document, {
    Alias: (_, alias) => void targets.set(alias, anchors.get(alias.source)),
    Value: (_, node) => void (node.anchor && anchors.set(node.anchor, node)),
  });

  let nodesLeft = MAX_NODES;
  const convert = (node: unknown, line: number, depth: number): Tree => {
    if (--nodesLeft < 0 || depth > MAX_DEPTH) stop(line, "its aliases expand too far, or refer to themselves");
    if (isAlias(node)) {
      const target =
        targets.get(node) ?? stop(line, "an alias has no anchor above it; quote a value that starts with *");
      return convert(target, line, depth + 1);
    }
    if (isMap(node)) return { kind: "mapping", line, entries: entriesOf(node, depth), anchored: Boolean(node.anchor) };
    if (isSeq<Node>(node)) {
      return { kind: "list", line, items: node.items.map((item) => convert(item, lineAt(item.range?.[0]), depth + 1)) };
    }
    if (!isScalar(node)) return { kind: "leaf", line, value: null, text: "" };
    return { kind: "leaf", line, value: node.value, text: node.source ?? "", misread: misreading(node, source) };
  };

  const entriesOf = (map: YAMLMap, depth: number): Entry[] => {
    const own: Entry[] = [];
    const merged: Entry[] = [];
    for (const pair of map.items) {
      if (!isScalar(pair.key)) {
        return stop(lineAt(map.range?.[0]), "a key is not plain text; quote a value that starts with { or [");
      }
      const line = lineAt(pair.key.range?.[0]);
      const key = pair.key.source ?? "";
      const value = convert(pair.value, line, depth + 1);
      if (key !== "<<") own.push({ key, line, value });
      else {
        for (const from of value.kind === "list" ? value.items : [value]) {
          if (from.kind !== "mapping") return stop(line, "`<<` takes a mapping, or a list of them");
          merged.push(...from.entries.map((entry) => ({ ...entry, merged: true })));
        }
      }
    }
    return [...own, ...merged];
  };

  const stop = (line: number, message: string): never => {
    report.fault(line, "", message);
    throw new Unreadable();
  };

  try {
    return convert(document.contents, 1, 0);
  } catch (error) {
    if (error instanceof Unreadable) return undefined;
    throw error;
  }
}

function misreading(node: Scalar, source: string): string | undefined {
  if (node.type !== "PLAIN") return undefined;
  if (/^[\u2018\u201c]/.test(node.source ?? "")) return "it starts with a typographic quote; use a straight one";
  const cutOff = /[ \t]*##.*##/y;
  cutOff.lastIndex = node.range?.[1] ?? 0;
  return cutOff.test(source) ? "YAML reads ## after a space as a comment and cuts the value off; quote it" : undefined;
}
