// Carleman state feedback: its gain, and the set of states in which it is checked.

import { useState } from "preact/hooks";
import { formatMonomial, formatValue } from "../lib/format";
import { entries, get, keys, list, number, numbers, omit, texts } from "../lib/json";
import { Figure } from "../plot/Figure";
import { extent, type Trace } from "../plot/plot";
import { Choice } from "../ui/controls";
import { Facts, Panel } from "../ui/layout";
import { Note } from "../ui/states";
import { Generic, Matrix } from "./Generic";
import { axisLabel, formatRoots, type ResultProps, timeUnitOf, useTrajectory } from "./parts";
import { timeLabel } from "./series";

function box([left = 0, right = 0]: number[], [bottom = 0, top = 0]: number[]): Pick<Trace, "x" | "y"> {
  return { x: [left, right, right, left, left], y: [bottom, bottom, top, top, bottom] };
}

/** An ellipse in a plane of two states. With one state it is an interval, drawn over time. */
function InvariantSet({ run, value }: ResultProps) {
  const ellipses = list(get(value, "ellipses"));
  const [chosen, setChosen] = useState("0");
  const ellipse = ellipses[Number(chosen)];
  const [across = "", up = ""] = ellipse
    ? texts(get(ellipse, "states"))
    : ["t", ...keys(get(value, "extent"))];
  const trajectory = useTrajectory(run, across, up);
  const times = extent([trajectory[0]?.x ?? []]) ?? [0, 1];
  const region = (name: string) => {
    const [centre = 0, reach = 0] = ["operating_point", "region"].map((key) => number(get(value, key, name)));
    return name === "t" ? times : [centre - reach, centre + reach];
  };
  const outline = ellipse
    ? { x: numbers(get(ellipse, "x")), y: numbers(get(ellipse, "y")) }
    : box(times, numbers(get(value, "extent", up)));
  const verdict: Pick<Trace, "label" | "colour"> = get(value, "certified")
    ? { label: "invariant set", colour: 2 }
    : { label: "set that failed the check", colour: "limit" };
  const traces: Trace[] = [
    { ...verdict, ...outline, area: true },
    {
      label: "region asked for",
      ...box(region(across), region(up)),
      colour: "ink",
      dash: "dashed",
      faint: true,
    },
    ...trajectory,
  ];
  const planes = ellipses.map((each, index): [string, string] => [
    String(index),
    texts(get(each, "states")).join(", "),
  ]);
  const xLabel = ellipse ? axisLabel(run, across) : timeLabel(run.resolved);
  return (
    <div class="stack">
      <Figure plot={{ title: "V ≤ 1", xLabel, yLabel: axisLabel(run, up), traces }} height={320} />
      {planes.length > 1 && <Choice label="Plane" value={chosen} options={planes} onChange={setChosen} />}
    </div>
  );
}

function Verdict({ run, value }: ResultProps) {
  const rate = number(get(value, "verified_rate"));
  const decay = `${formatValue(rate)}/${timeUnitOf(run)}`;
  if (get(value, "certified"))
    return (
      <Note tone="good">
        Certified: the plant decays at a rate of {decay} or more at every state checked. This is a check on a
        grid, and no proof.
      </Note>
    );
  return (
    <Note tone="warning">
      Not certified:{" "}
      {rate === undefined
        ? "no set of states was checked for this gain"
        : `the slowest decay on the grid is ${decay}`}
      .
    </Note>
  );
}

export function CarlemanDesign({ run, value }: ResultProps) {
  const ranges = entries(get(value, "extent")).map(([name, ends]): [string, string] => [
    `Extent in ${name}`,
    list(ends).map(formatValue).join(" … "),
  ]);
  const drawn = ["ellipses", "gain", "inputs", "monomials", "certified", "verified_rate", "extent", "poles"];
  const rest = Object.fromEntries(entries(omit(value, ...drawn)).filter(([, each]) => each !== null));
  return (
    <Panel title="Carleman design" wide>
      <Verdict run={run} value={value} />
      <div class="figures">
        {ranges.length > 0 && <InvariantSet run={run} value={value} />}
        <div class="stack">
          <Facts facts={[...ranges, ["Poles", formatRoots(get(value, "poles"))]]} />
          <Generic label="Design" value={rest} />
        </div>
      </div>
      <Matrix
        label="Gain"
        corner="Gain"
        values={get(value, "gain")}
        rows={texts(get(value, "inputs"))}
        columns={texts(get(value, "monomials")).map(formatMonomial)}
      />
    </Panel>
  );
}
