// Taylor and Carleman models beside their plant, and the region in which a Carleman gain is checked.

import { useMemo, useState } from "preact/hooks";
import { formatValue, NOTHING } from "../lib/format";
import {
  entries,
  type Found,
  get,
  keys,
  list,
  matrix,
  number,
  numbers,
  omit,
  text,
  texts,
  unique,
} from "../lib/json";
import { Figure } from "../plot/Figure";
import { DIVERGING } from "../plot/palette";
import type { Heat, Plot, Trace } from "../plot/plot";
import { Choice } from "../ui/controls";
import { Facts, Fold, Panel, Table } from "../ui/layout";
import { Note } from "../ui/states";
import { Generic, Matrix, Records } from "./Generic";
import { axisLabel, formatRoots, type ResultProps, timeUnitOf, useTrajectory } from "./parts";

/** In the order of the result's `class_names`. */
function classesOf(a: string, b: string): Heat["classes"] {
  const labels = [`${a} much better`, `${a} better`, "tie", `${b} better`, `${b} much better`, "both poor"];
  return labels.map((label, index) => ({ label, colour: DIVERGING[index] ?? "#6b7480" }));
}

function ErrorMaps({ run, value }: ResultProps) {
  const [errors, comparisons] = [get(value, "errors"), list(get(value, "comparisons"))];
  const [model, setModel] = useState(keys(errors).at(-1) ?? "");
  const [pair, setPair] = useState("0");
  const plots = useMemo(() => {
    const [across, up] = list(get(value, "axes"));
    const [x, y] = [numbers(get(across, "values")), numbers(get(up, "values"))];
    const map = (title: string, rows: Found, heat: Pick<Heat, "label" | "classes">): Plot => {
      const cells = matrix(rows);
      const values = y.map((_, column) => cells.map((row) => row[column] ?? Number.NaN));
      const [xLabel = "", yLabel = ""] = [across, up].map((axis) => axisLabel(run, text(get(axis, "name"))));
      return { title, xLabel, yLabel, traces: [], heat: { ...heat, x, y, values } };
    };
    const comparison = get(value, "comparisons", Number(pair));
    const [a, b] = [text(get(comparison, "a")), text(get(comparison, "b"))];
    return [
      map(`Error of ${model}`, get(value, "errors", model), {
        label: `in the rate of ${text(get(value, "of"))}`,
      }),
      ...(comparison
        ? [map(`${a} against ${b}`, get(comparison, "classes"), { label: "", classes: classesOf(a, b) })]
        : []),
    ];
  }, [run, value, model, pair]);
  const titleOf = (each: Found) => `${text(get(each, "a"))} against ${text(get(each, "b"))}`;
  const actions = (
    <>
      <Choice label="Model" value={model} options={keys(errors)} onChange={setModel} />
      {comparisons.length > 0 && (
        <Choice
          label="Pair"
          value={pair}
          options={comparisons.map((each, index) => [String(index), titleOf(each)])}
          onChange={setPair}
        />
      )}
    </>
  );
  return (
    <Panel title="Error maps" wide actions={actions}>
      <div class="figures level">
        {plots.map((plot) => (
          <Figure key={plot.title} plot={plot} height={280} />
        ))}
      </div>
      <Facts
        facts={entries(get(value, "largest")).map(([name, error]) => [
          `Largest error of ${name}`,
          formatValue(error),
        ])}
      />
      {comparisons.length > 0 && (
        <Records
          label="Points in each class"
          corner="Points: a against b"
          records={comparisons.map((each) => [titleOf(each), get(each, "counts")])}
        />
      )}
    </Panel>
  );
}

function Coefficients({ models }: { models: Found }) {
  const expanded = entries(models).filter(([, model]) => get(model, "coefficients"));
  const states = unique(expanded.flatMap(([, model]) => keys(get(model, "coefficients"))));
  return (
    <>
      {states.map((state) => {
        const terms = unique(expanded.flatMap(([, model]) => keys(get(model, "coefficients", state))));
        const rows = terms.map((term) => [
          term,
          ...expanded.map(([, model]) => formatValue(get(model, "coefficients", state, term))),
        ]);
        return (
          <Table
            key={state}
            label={`Coefficients of ${state}`}
            head={[`Rate of ${state}`, ...expanded.map(([name]) => name)]}
            rows={rows}
          />
        );
      })}
    </>
  );
}

function Lifting({ model }: { model: Found }) {
  const [monomials, inputs] = [texts(get(model, "monomials")), texts(get(model, "inputs"))];
  const square = (name: string, values: Found) => (
    <Matrix key={name} label={name} corner={name} values={values} rows={monomials} columns={monomials} />
  );
  return (
    <>
      <Generic label="Model" value={omit(model, "coefficients", "monomials", "inputs", "A", "B", "N")} />
      {get(model, "A") && square("A", get(model, "A"))}
      {get(model, "B") && (
        <Matrix label="B" corner="B" values={get(model, "B")} rows={monomials} columns={inputs} />
      )}
      {entries(get(model, "N")).map(([input, values]) => square(`N of ${input}`, values))}
    </>
  );
}

export function Approximations({ run, value }: ResultProps) {
  const models = get(value, "models");
  const scored = entries(get(run.result, "metrics")).filter(([name]) => name.includes("."));
  return (
    <>
      {scored.length > 0 && (
        <Panel title={`Errors against ${text(get(value, "reference")) || "the plant"}`} wide>
          <Records label="Errors of the models" records={scored} />
        </Panel>
      )}
      {get(value, "error_map") && <ErrorMaps run={run} value={get(value, "error_map")} />}
      <Panel title="The models" wide note="Variables stand for their deviations from the operating point.">
        <Coefficients models={models} />
        {entries(models).map(([name, model]) => (
          <Fold key={name} title={name}>
            <Lifting model={model} />
          </Fold>
        ))}
        <Generic label="Study" value={omit(value, "models", "error_map", "reference")} />
      </Panel>
    </>
  );
}

function InvariantSet({ run, value }: ResultProps) {
  const ellipses = list(get(value, "ellipses"));
  const [chosen, setChosen] = useState("0");
  const ellipse = ellipses[Number(chosen)];
  const [across = "", up = ""] = texts(get(ellipse, "states"));
  const trajectory = useTrajectory(run, across, up);
  const corners = (name: string, signs: number[]) =>
    signs.map(
      (sign) =>
        (number(get(value, "operating_point", name)) ?? 0) + sign * (number(get(value, "region", name)) ?? 0),
    );
  const label = get(value, "certified") ? "invariant set" : "set that failed the check";
  const traces: Trace[] = [
    {
      label,
      x: numbers(get(ellipse, "x")),
      y: numbers(get(ellipse, "y")),
      colour: get(value, "certified") ? 2 : "limit",
      area: true,
    },
    {
      label: "region",
      x: corners(across, [-1, 1, 1, -1, -1]),
      y: corners(up, [-1, -1, 1, 1, -1]),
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
  return (
    <Panel
      title="Checked region"
      actions={
        planes.length > 1 && <Choice label="Plane" value={chosen} options={planes} onChange={setChosen} />
      }
    >
      <Figure plot={{ title: "V ≤ 1", xLabel: axisLabel(run, across), yLabel: axisLabel(run, up), traces }} />
    </Panel>
  );
}

export function CarlemanDesign({ run, value }: ResultProps) {
  const [certified, rate] = [
    get(value, "certified"),
    `${formatValue(get(value, "verified_rate"))} per ${timeUnitOf(run)}`,
  ];
  const planar = list(get(value, "ellipses")).length > 0;
  const ranges = entries(get(value, "extent")).map(([name, ends]): [string, string] => [
    `Extent in ${name}`,
    list(ends).map(formatValue).join(" … ") || NOTHING,
  ]);
  const known = Object.fromEntries(
    entries(
      omit(value, "ellipses", "gain", "inputs", "monomials", "certified", "verified_rate", "extent", "poles"),
    ).filter(([, each]) => each !== null),
  );
  return (
    <>
      {planar && <InvariantSet run={run} value={value} />}
      <Panel title="Carleman design" wide={!planar}>
        {certified === true && (
          <Note tone="good">Certified on a grid of states: the plant decays at {rate} or faster.</Note>
        )}
        {certified === false && (
          <Note tone="warning">
            Not certified
            {get(value, "verified_rate") === null ? "" : `: the slowest decay on the grid is ${rate}`}.
          </Note>
        )}
        <Matrix
          label="Gain"
          corner="Gain"
          values={get(value, "gain")}
          rows={texts(get(value, "inputs"))}
          columns={texts(get(value, "monomials"))}
        />
        <Facts facts={[...ranges, ["Poles", formatRoots(get(value, "poles"))]]} />
        <Generic label="Design" value={known} />
      </Panel>
    </>
  );
}
