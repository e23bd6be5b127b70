// Sweeps and tuning: many runs of one definition, each of which opens in full.

import { useState } from "preact/hooks";
import { formatCount, formatNumber, formatValue, NOTHING, words } from "../lib/format";
import {
  entries,
  type Found,
  get,
  type Json,
  keys,
  list,
  number,
  omit,
  type Path,
  pathOf,
  put,
  text,
  texts,
  unique,
} from "../lib/json";
import { Figure } from "../plot/Figure";
import { blend, LIGHT, SEQUENTIAL } from "../plot/palette";
import { counting, extent, type Plot } from "../plot/plot";
import { Choice } from "../ui/controls";
import { Facts, Fold, Panel, Table } from "../ui/layout";
import { Metrics, metricLabel, metricPaths, scoreOf } from "./Metrics";
import { Rerun, type ResultProps } from "./parts";
import { labelOf, levelOf, shortName } from "./varied";

/** More metrics than this make the table too wide; the others can be chosen. */
const TABLED = ["iae", "spectral_radius", "share", "duration", "total_variation"];
const MOST_TABLED = 5;

/** Where the definitions were too large to keep, they are put together again. */
function definitionOf(resolved: Found, each: Found): Found {
  const plain = put(resolved, ["study"], get(resolved, "study", "study"));
  const varied = () =>
    entries(get(each, "values")).reduce(
      (whole, [pointer, value]) => put(whole, pathOf(pointer), value),
      plain,
    );
  return get(each, "definition") ?? varied();
}

interface GridProps {
  runs: Json[];
  pointers: string[];
  path: Path;
}

/** The last option runs across; all the others go down. */
function HeatTable({ runs, pointers, path }: GridProps) {
  const [across = "", down] = [pointers.at(-1), pointers.slice(0, -1)];
  const rowOf = (each: Json) => down.map((pointer) => labelOf(each, pointer)).join(", ");
  const columns = unique(runs.map((each) => labelOf(each, across)));
  const cells = new Map(
    runs.map((each) => [`${rowOf(each)}\n${labelOf(each, across)}`, scoreOf(each, path)]),
  );
  const [low, high] = extent([[...cells.values()].map((score) => score ?? null)]) ?? [0, 1];
  const cell = (score: number | undefined) => {
    if (score === undefined) return NOTHING;
    const share = (score - low) / (high - low || 1);
    // The middle of the scale is left out, since neither black nor white reads well on it.
    const shade = share < 0.5 ? 0.7 * share : 0.3 + 0.7 * share;
    return (
      <span
        class="shade"
        style={{ background: blend(SEQUENTIAL, shade), color: share < 0.5 ? LIGHT.paper : "#000" }}
      >
        {formatNumber(score)}
      </span>
    );
  };
  const rows = unique(runs.map(rowOf)).map((row) => [
    row,
    ...columns.map((column) => cell(cells.get(`${row}\n${column}`))),
  ]);
  const corner = `${down.map(shortName).join(", ")} ↓  ${shortName(across)} →`;
  return (
    <Table label={`Heat map of ${metricLabel(path)}`} kind="heat" head={[corner, ...columns]} rows={rows} />
  );
}

function Trend({ runs, pointers: [pointer = ""], path }: GridProps) {
  const points = runs.map((each) => ({
    x: levelOf(each, pointer),
    y: scoreOf(each, path) ?? null,
  }));
  if (points.some(({ x }) => x === undefined)) {
    const highest = Math.max(...points.map(({ y }) => Math.abs(y ?? 0))) || 1;
    const rows = points.map(({ y }, index) => [
      labelOf(runs[index], pointer),
      <span key="bar" class="share">
        <span style={{ width: `${(100 * Math.abs(y ?? 0)) / highest}%` }} />
      </span>,
      formatNumber(y),
    ]);
    return (
      <Table
        label={metricLabel(path)}
        kind="bars"
        head={[shortName(pointer), "", metricLabel(path)]}
        rows={rows}
      />
    );
  }
  points.sort((a, b) => (a.x ?? 0) - (b.x ?? 0));
  const x = points.map((point) => point.x ?? 0);
  const plot: Plot = {
    title: metricLabel(path),
    xLabel: shortName(pointer),
    yLabel: metricLabel(path),
    logX: (x[0] ?? 0) > 0 && (x.at(-1) ?? 0) > 50 * (x[0] ?? 0),
    traces: [{ label: "", x, y: points.map(({ y }) => y), colour: 0, marker: "dot" }],
    rules: path.at(-1) === "spectral_radius" ? [{ label: "stable below", y: 1, colour: "limit" }] : [],
  };
  return <Figure plot={plot} height={240} />;
}

export function Sweep({ run, value }: ResultProps) {
  const [runs, pointers] = [list(get(value, "runs")), texts(get(value, "pointers"))];
  const varies = (path: Path) => unique(runs.map((each) => scoreOf(each, path))).length > 1;
  const all = metricPaths(runs);
  const paths = [...all.filter(varies), ...all.filter((path) => !varies(path))];
  const [chosen, setChosen] = useState("0");
  const path = paths[Number(chosen)];
  const usual = TABLED.flatMap((kind) => paths.filter((each) => each.at(-1) === kind).slice(0, 2)).slice(
    0,
    MOST_TABLED,
  );
  const tabled = path ? unique([path, ...usual]) : [];
  const rows = runs.map((each) => {
    const labels = pointers.map((pointer) => labelOf(each, pointer));
    const notices = [get(each, "error"), ...list(get(each, "warnings"))]
      .map((notice) => text(get(notice, "message")))
      .filter(Boolean);
    return [
      formatValue(get(each, "index")),
      ...labels,
      ...tabled.map((column) => formatNumber(scoreOf(each, column))),
      notices.length > 0 && (
        <Fold key="notices" title={get(each, "error") ? "failed" : "warnings"}>
          <span class="prose">{notices.join(". ")}</span>
        </Fold>
      ),
      <Rerun
        key="open"
        run={run}
        definition={definitionOf(run.resolved, each)}
        part={labels.join(", ")}
        short
      />,
    ];
  });
  const Overview = pointers.length > 1 ? HeatTable : Trend;
  return (
    <>
      {path && (
        <Panel
          title="Sweep"
          wide
          actions={
            <Choice
              label="Metric"
              value={chosen}
              options={paths.map((each, index) => [String(index), metricLabel(each)])}
              onChange={setChosen}
            />
          }
        >
          <Overview runs={runs} pointers={pointers} path={path} />
        </Panel>
      )}
      <Panel title={`The ${formatCount(runs.length)} runs`} wide>
        <Table
          label="Runs of the sweep"
          head={["Run", ...pointers.map(shortName), ...tabled.map(metricLabel), "", ""]}
          rows={rows}
        />
      </Panel>
    </>
  );
}

export function Tune({ run, value }: ResultProps) {
  const [start, best, steps] = [get(value, "start"), get(value, "best"), list(get(value, "path"))];
  const x = counting(steps.length);
  const along = (...path: Path) => steps.map((step) => number(get(step, ...path)) ?? null);
  const [low, high] = extent([along("value")]) ?? [0, 0];
  const pointers = keys(get(best, "values"));
  const compared = (name: string, ...path: Path) => [
    name,
    formatValue(get(start, ...path)),
    formatValue(get(best, ...path)),
  ];
  const frame = { xLabel: "evaluation", wholeX: true };
  const progress: Plot = {
    ...frame,
    title: "Path to the best",
    yLabel: "objective",
    logY: low > 0 && high > 20 * low,
    traces: [
      { label: "tried", x, y: along("value"), colour: "muted", marker: "dot", scatter: true },
      { label: "best so far", x, y: along("best"), colour: 0, stairs: true },
    ],
  };
  return (
    <>
      <Panel title="Search" wide>
        <Figure plot={progress} height={240} />
        <div class="figures">
          {pointers.map((pointer) => (
            <Figure
              key={pointer}
              height={170}
              plot={{
                ...frame,
                title: shortName(pointer),
                yLabel: "",
                traces: [
                  { label: "", x, y: along("values", pointer), colour: 1, marker: "dot", scatter: true },
                ],
              }}
            />
          ))}
        </div>
      </Panel>
      <Panel
        title="Best found"
        actions={<Rerun run={run} definition={get(best, "definition")} part="best run" />}
      >
        <Table
          label="Best found"
          head={["", "Start", "Best"]}
          rows={[
            compared("Objective", "value"),
            ...pointers.map((pointer) => compared(shortName(pointer), "values", pointer)),
          ]}
        />
        <Facts
          facts={entries(omit(value, "start", "best", "path")).map(([key, fact]) => [
            words(key),
            formatValue(fact),
          ])}
        />
      </Panel>
      <div class="column">
        <Metrics result={best} />
      </div>
    </>
  );
}
