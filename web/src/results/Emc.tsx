// Embedded Model Control: the set points that can be held, the loop's sensitivity, and its margins.

import { formatValue, NOTHING } from "../lib/format";
import { entries, type Found, get, type Json, keys, list, numbers, omit, texts, unique } from "../lib/json";
import { Chart } from "../plot/Chart";
import { Figure } from "../plot/Figure";
import type { Plot, Span, Trace } from "../plot/plot";
import { Panel, Table } from "../ui/layout";
import { Note } from "../ui/states";
import { Generic, Matrix } from "./Generic";
import { axisLabel, formatRoots, type ResultProps, timeUnitOf, useTrajectory } from "./parts";

/** A limit that makes up less of the outline than this has no room for its name. */
const NAMED_SHARE = 0.04;

/** Names the limit that each edge stands for, outside the polygon and halfway along the edge. */
function edgeLabels(set: Found): Plot["labels"] {
  const [x, y, limits] = [numbers(get(set, "x")), numbers(get(set, "y")), texts(get(set, "limits"))];
  const [width = 1, height = 1] = [x, y].map((values) => Math.max(...values) - Math.min(...values));
  const vertex = (index: number): Span => [x[index % x.length] ?? 0, y[index % x.length] ?? 0];
  const sides = limits.map((limit, index) => {
    const [from, to] = [vertex(index), vertex(index + 1)];
    const length = Math.hypot((to[0] - from[0]) / width, (to[1] - from[1]) / height);
    return { limit: limit === limits[(index + 1) % x.length] ? limit : "", from, to, length };
  });
  const lengthOf = (some: typeof sides) => some.reduce((sum, { length }) => sum + length, 0);
  const clockwise = sides.reduce((sum, { from, to }) => sum + (to[0] - from[0]) * (to[1] + from[1]), 0) > 0;
  return unique(limits.filter(Boolean)).flatMap((text) => {
    const edge = sides.filter(({ limit }) => limit === text);
    const middle = edge.find((_, index) => lengthOf(edge.slice(0, index + 1)) >= lengthOf(edge) / 2);
    if (!middle || lengthOf(edge) < NAMED_SHARE * lengthOf(sides)) return [];
    return [
      clockwise ? { text, from: middle.to, to: middle.from } : { text, from: middle.from, to: middle.to },
    ];
  });
}

function AdmissibleSet({ run, value }: ResultProps) {
  const [set, setpoints] = [get(value, "admissible"), list(get(value, "setpoints"))];
  const [across = "", up = ""] = texts(get(set, "axes"));
  const marks = (among: Json[], part: string, look: Omit<Trace, "x" | "y">): Trace[] => {
    const along = (name: string) => numbers(among.map((each) => get(each, part, name) ?? null));
    return among.length ? [{ ...look, x: along(across), y: along(up), scatter: true }] : [];
  };
  const outside = setpoints.filter((each) => get(each, "projected") || get(each, "admissible") === false);
  const held = setpoints.filter((each) => get(each, "projected") || !outside.includes(each));
  const traces: Trace[] = [
    {
      label: "admissible",
      x: numbers(get(set, "x")),
      y: numbers(get(set, "y")),
      colour: 2,
      area: true,
    },
    ...useTrajectory(run, across, up),
    ...marks(held, "used", { label: "set points", colour: "ink", marker: "diamond" }),
    ...marks(outside, "requested", { label: "out of reach", colour: "limit", marker: "cross" }),
  ];
  const [xLabel, yLabel] = [axisLabel(run, across), axisLabel(run, up)];
  return (
    <Panel title="Set points that can be held">
      <Figure
        plot={{ title: "Admissible set", xLabel, yLabel, traces, labels: edgeLabels(set) }}
        height={320}
      />
    </Panel>
  );
}

function Sensitivity({ run, value }: ResultProps) {
  const [channels, x] = [get(value, "channels"), numbers(get(value, "frequencies"))];
  const curveOf = (name: string) => String(get(channels, name, "sensitivity"));
  // Outputs with the same curves share a line.
  const groups = unique(keys(channels).map(curveOf)).map((curve) =>
    keys(channels).filter((name) => curveOf(name) === curve),
  );
  const traces = groups.flatMap((names, index): Trace[] => {
    const of = groups.length > 1 ? ` of ${names.join(", ")}` : "";
    const curve = (key: string) => numbers(get(channels, names[0] ?? "", key));
    return [
      { label: `S${of}`, x, y: curve("sensitivity"), colour: 2 * index },
      { label: `V${of}`, x, y: curve("complementary"), colour: 2 * index + 1, dash: "dashed" },
    ];
  });
  const plot: Plot = {
    title: "Sensitivity",
    note: "S, and V = 1 − S",
    xLabel: `frequency (cycles/${timeUnitOf(run)})`,
    yLabel: "",
    logX: true,
    logY: true,
    traces,
  };
  return (
    <Panel title="Frequency response of the loop" wide={!get(value, "admissible")}>
      <Chart plot={plot} height={320} />
    </Panel>
  );
}

function Setpoints({ setpoints }: { setpoints: Json[] }) {
  const names = keys(get(setpoints, 0, "requested"));
  const level = (each: Json, name: string) =>
    unique(["requested", "used"].map((part) => formatValue(get(each, part, name)))).join(" → ");
  const rows = setpoints.map((each) => [
    `t = ${formatValue(get(each, "time"))}`,
    ...names.map((name) => level(each, name)),
    get(each, "projected") ? "projected" : formatValue(get(each, "admissible")),
    get(each, "zeros") ? formatRoots(get(each, "zeros")) : NOTHING,
    formatValue(get(each, "minimum_phase")),
    formatValue(get(each, "spectral_radius")),
  ]);
  const head = ["Set points", ...names, "Admissible", "Zeros", "Minimum phase", "Spectral radius"];
  return <Table label="Set points" head={head} rows={rows} />;
}

function Margins({ run, value }: ResultProps) {
  const columns = {
    sensitivity_peak: "Peak of S",
    complementary_peak: "Peak of V",
    delay: `Delay (${timeUnitOf(run)})`,
    delay_margin: `Delay margin (${timeUnitOf(run)})`,
    robustness: "max |V E|, safe below 1",
  };
  const rows = entries(get(value, "channels")).map(([name, channel]) => [
    name,
    formatValue(get(value, "degrees", name)),
    ...Object.keys(columns).map((key) => formatValue(get(channel, key))),
  ]);
  return (
    <Table label="Margins" head={["Output", "Relative degree", ...Object.values(columns)]} rows={rows} />
  );
}

function BandwidthAdvice({ channels }: { channels: Found }) {
  const advised = entries(channels).filter(([, channel]) => get(channel, "bandwidth", "satisfied") === false);
  return (
    <>
      {advised.map(([name, channel]) => {
        const [predictor, lower, upper] = ["predictor", "lower", "upper"].map((key) =>
          get(channel, "bandwidth", key),
        );
        return (
          <Note key={name} tone="warning">
            The predictor of {name} has a bandwidth of {formatValue(predictor)}. The design rule asks for at
            least {formatValue(lower)}
            {typeof upper === "number" && ` and at most ${formatValue(upper)}`}.
          </Note>
        );
      })}
    </>
  );
}

export function EmcDesign({ run, value }: ResultProps) {
  const [channels, setpoints] = [get(value, "channels"), list(get(value, "setpoints"))];
  const drawn = [
    "admissible",
    "setpoints",
    "frequencies",
    "channels",
    "degrees",
    "decoupling",
    "inputs",
    "outputs",
  ];
  const details = entries(channels).map(([name, channel]) => [
    name,
    omit(channel, "sensitivity", "complementary"),
  ]);
  return (
    <>
      {get(value, "admissible") && <AdmissibleSet run={run} value={value} />}
      <Sensitivity run={run} value={value} />
      <Panel title="EMC design" wide>
        <Margins run={run} value={value} />
        <BandwidthAdvice channels={channels} />
        {setpoints.length > 0 && <Setpoints setpoints={setpoints} />}
        <Matrix
          label="Decoupling matrix"
          corner="Decoupling"
          values={get(value, "decoupling")}
          rows={texts(get(value, "outputs"))}
          columns={texts(get(value, "inputs"))}
        />
        <Generic label="Design" value={{ ...omit(value, ...drawn), channels: Object.fromEntries(details) }} />
      </Panel>
    </>
  );
}
