import type { Findings } from "../../keys/fields.ts";
import { nearMiss } from "../../keys/near-miss.ts";
import type { ControlHeader } from "../../sources/source.ts";
import { parseOrigin } from "../relay/urls.ts";
import { FORWARD_TO } from "./control-headers.ts";
import type { DestinationRule } from "./destination.ts";
import type { Guards } from "./plan.ts";

/** The `fixed_headers` of a config under their canonical names, with any fault reported. */
export function readFixedHeaders(
  given: Record<string, string | null>,
  headers: ControlHeader[],
  destinations: DestinationRule[] | undefined,
  findings: Findings,
): Guards["fixed"] {
  const fixed = new Map<string, string | null>();
  for (const [key, value] of Object.entries(given)) {
    const header = headers.find(({ name }) => name.toLowerCase() === key.toLowerCase());
    const problem = header ? valueProblem(header, value, destinations) : unknownHeader(key, headers);
    // A fault, not a warning: a misspelt name would leave the real header open to callers.
    if (problem) findings.fault(`fixed_headers.${key}`, problem);
    if (!header) continue;
    if (fixed.has(header.name)) findings.fault(`fixed_headers.${key}`, "repeats a header (names ignore letter case)");
    fixed.set(header.name, value);
  }
  return fixed;
}

/** The names of the required headers that a caller has to send. */
export function openHeaders(headers: ControlHeader[], fixed: Guards["fixed"]): string[] {
  return headers.filter(({ name, optional }) => !optional && !fixed.has(name)).map(({ name }) => name);
}

function unknownHeader(key: string, headers: ControlHeader[]): string {
  const names = headers.map(({ name }) => name);
  const meant = nearMiss(key, names);
  return meant ? `unknown header; did you mean ${meant}?` : `expected one of ${names.join(", ")}`;
}

function valueProblem(
  header: ControlHeader,
  value: string | null,
  destinations: DestinationRule[] | undefined,
): string | undefined {
  if (value === null) return header.optional ? undefined : "is a required header and cannot be fixed as absent";
  const origin = header.name === FORWARD_TO ? parseOrigin(value) : undefined;
  const refused = origin && destinations?.every((allows) => !allows(origin));
  return refused ? "is not among allowed_destinations" : header.problem?.(value);
}
