import { spawnSync } from "node:child_process";
import { stringify } from "yaml";
import { tempFile } from "./harness.ts";
import { readYaml } from "./project.ts";

/** As the Prometheus Operator labels a PodMonitor's target. */
const TARGET = `job="shop/${readYaml("k8s/monitoring/pod-monitor.yaml").metadata.name}",namespace="shop",pod="hasura-0"`;

function samplesIn(scrape) {
  const samples = [...(scrape ?? "").matchAll(/^(secrets_proxy_\w+)(?:\{(.*)\})? (\S+)$/gm)];
  const named = samples.map(([, name, labels, value]) => [`${name}{${[labels, TARGET].filter(Boolean)}}`, value]);
  return new Map([[`up{${TARGET}}`, Number(scrape !== undefined)], ...named]);
}

/**
 * Runs the shipped rules on a scrape for each minute, undefined where the target did not answer. Each check is a
 * minute, a matcher of alerts, and whether one of them fires then. Gives promtool's complaints.
 */
export function testRules(scrapes, checks) {
  const minutes = scrapes.map(samplesIn);
  const input_series = [...new Set(minutes.flatMap((samples) => [...samples.keys()]))].map((series) => ({
    series,
    values: minutes.map((samples) => samples.get(series) ?? "stale").join(" "),
  }));
  const promql_expr_test = checks.map(([minute, matcher, fires]) => ({
    expr: `count(ALERTS{alertstate="firing",${matcher}}) > bool 0`,
    eval_time: `${minute}m`,
    exp_samples: fires ? [{ labels: "{}", value: 1 }] : [],
  }));
  const rules = tempFile(stringify(readYaml("k8s/monitoring/alerts.yaml").spec));
  const suite = { rule_files: [rules], tests: [{ interval: "1m", input_series, promql_expr_test }] };
  const { status, stdout, stderr } = spawnSync("promtool", ["test", "rules", tempFile(stringify(suite))]);
  return status === 0 ? "" : `promtool failed: ${stdout}${stderr}`;
}
