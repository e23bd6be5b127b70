// A run's scores, as tables that fit beside its plots.

import { formatNumber, formatValue, NOTHING, words } from "../lib/format";
import { entries, type Found, get, keys, list, type Path, text, unique } from "../lib/json";
import { Facts, Panel, Table } from "../ui/layout";

const scoresOf = (metrics: Found) =>
  entries(metrics)
    .filter(([, value]) => typeof value === "number" || value === null)
    .map(([key]) => key);

/** Where the numbers that score a run are, in any of the results. */
export function metricPaths(results: Found[]): Path[] {
  const paths = results.flatMap((result) => [
    ...entries(get(result, "metrics")).flatMap(([name, metrics]) =>
      scoresOf(metrics).map((key) => ["metrics", name, key]),
    ),
    ...scoresOf(get(result, "solver")).map((key) => ["solver", key]),
    ...entries(get(result, "rmse")).flatMap(([part, errors]) =>
      scoresOf(errors).map((name) => ["rmse", part, name]),
    ),
  ]);
  return [...new Map(paths.map((path) => [JSON.stringify(path), path])).values()];
}

export function metricLabel(path: Path): string {
  const [part, first = "", second = ""] = path.map(String);
  if (part === "metrics") return `${first}: ${words(second)}`;
  return part === "rmse" ? `${second}: RMSE, ${first}` : `Solver: ${words(first)}`;
}

/** Variables with the same kinds of score share a table. */
function Scores({ metrics }: { metrics: Found }) {
  const kindOf = (name: string) => scoresOf(get(metrics, name))[0] ?? "";
  const kinds = unique(keys(metrics).map(kindOf)).filter(Boolean);
  return (
    <>
      {kinds.map((kind) => {
        const names = keys(metrics).filter((name) => kindOf(name) === kind);
        const scores = unique(names.flatMap((name) => scoresOf(get(metrics, name))));
        const rows = scores.map((key) => [
          words(key),
          ...names.map((name) => formatValue(get(metrics, name, key))),
        ]);
        return (
          <Table key={kind} label={`Metrics of ${names.join(", ")}`} head={["", ...names]} rows={rows} />
        );
      })}
    </>
  );
}

function Steps({ name, steps }: { name: string; steps: Found }) {
  const cell = (step: Found, key: string, scale = 1) => {
    const value = get(step, key);
    if (typeof value === "number") return formatNumber(value * scale, 3);
    return (
      <abbr key={key} title={text(get(step, `${key}_reason`) ?? get(step, "reasons", key))}>
        {NOTHING}
      </abbr>
    );
  };
  const rows = list(steps).map((step) => [
    `t = ${formatValue(get(step, "time"))}`,
    cell(step, "rise_time"),
    cell(step, "overshoot"),
    cell(step, "settling_time"),
  ]);
  return rows.length ? (
    <Table label={`Steps of ${name}`} head={[`${name} steps`, "Rise", "Overshoot", "Settling"]} rows={rows} />
  ) : null;
}

export function Metrics({ result }: { result: Found }) {
  const metrics = get(result, "metrics");
  const solver = entries(get(result, "solver"));
  return (
    <>
      {entries(metrics).some(([, scores]) => scoresOf(scores).length) && (
        <Panel title="Metrics">
          <Scores metrics={metrics} />
          {entries(metrics).map(([name, scores]) => (
            <Steps key={name} name={name} steps={get(scores, "steps")} />
          ))}
        </Panel>
      )}
      {solver.length > 0 && (
        <Panel title="Controller's work a step">
          <Facts facts={solver.map(([key, value]) => [words(key), formatValue(value)])} />
        </Panel>
      )}
    </>
  );
}
