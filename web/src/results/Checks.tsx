// A run's checks: what was expected, what was found, and whether that passes.

import type { Run, RunSummary } from "../api/types";
import { formatNumber, formatValue, NOTHING, sentence } from "../lib/format";
import { get, type Json, list, number, text } from "../lib/json";
import { Icon } from "../ui/Icon";
import { Panel, Table } from "../ui/layout";

/** More than elsewhere, since a value may miss its bound narrowly. */
const DIGITS = 6;

const shown = (check: Json, key: string): string | undefined => {
  const value = get(check, key) ?? undefined;
  if (value === undefined) return undefined;
  return typeof value === "number" ? formatNumber(value, DIGITS) : formatValue(value);
};

function subjectOf(check: Json): string {
  const [series, t, from, to] = ["series", "t", "from", "to"].map((key) => shown(check, key));
  if (series === undefined) return text(get(check, "result"));
  if (t) return `${series} at t = ${t}`;
  return from || to
    ? `${series} from ${from ? `t = ${from}` : "the start"} to ${to ?? "the end"}`
    : `${series} at all times`;
}

function expectationOf(check: Json): string {
  const [value, tolerance, min, max] = ["value", "tolerance", "min", "max"].map((key) => shown(check, key));
  if (value !== undefined) return tolerance ? `${value} ± ${tolerance}` : value;
  if (min && max) return `${min} to ${max}`;
  return min ? `at least ${min}` : `at most ${max}`;
}

function findingOf(check: Json): string {
  const [found, message, time] = [
    shown(check, "found"),
    text(get(check, "message")),
    number(get(check, "found_at")),
  ];
  if (message) return sentence(message);
  return time === undefined ? (found ?? NOTHING) : `${found} at t = ${formatNumber(time, DIGITS)}`;
}

function Mark({ passed, children }: { passed: boolean; children: string }) {
  return (
    <span class={passed ? "badge succeeded" : "badge failed"}>
      <Icon name={passed ? "check" : "close"} />
      {children}
    </span>
  );
}

export function ChecksBadge({ run }: { run: RunSummary }) {
  if (!run.checks_total || run.status !== "succeeded") return <>{NOTHING}</>;
  return (
    <Mark
      passed={run.checks_passed === run.checks_total}
    >{`${run.checks_passed} of ${run.checks_total}`}</Mark>
  );
}

export function Checks({ run }: { run: Run }) {
  const checks = list(get(run.result, "checks"));
  if (checks.length === 0) return null;
  const row = (check: Json) => {
    const [label, source, passed] = [
      text(get(check, "label")),
      text(get(check, "source")),
      get(check, "passed") === true,
    ];
    return [
      <span key="label" class="prose">
        {label || subjectOf(check)}{" "}
        <span class="hint">{[label && subjectOf(check), source].filter(Boolean).join(" · ")}</span>
      </span>,
      expectationOf(check),
      <span key="found" class="prose">
        {findingOf(check)}
      </span>,
      <Mark key="passed" passed={passed}>
        {passed ? "Passed" : "Not passed"}
      </Mark>,
    ];
  };
  return (
    <Panel title="Checks" actions={<ChecksBadge run={run} />}>
      <Table
        label="Checks"
        kind="words"
        head={["Check", "Expected", "Found", "Result"]}
        rows={checks.map(row)}
      />
    </Panel>
  );
}
