// Kernel models: their spectrum, modes and responses, how they validate, and QDMC's stability on them.

import { useState } from "preact/hooks";
import { formatValue, words } from "../lib/format";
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
} from "../lib/json";
import { Figure } from "../plot/Figure";
import { counting, dashAt, type Plot, type Trace } from "../plot/plot";
import { Choice } from "../ui/controls";
import { Fold, Panel, Table } from "../ui/layout";
import { Note } from "../ui/states";
import { Generic, Matrix, Records } from "./Generic";
import type { ResultProps } from "./parts";

/** Eigenvalues below this share of the first are rounding, and would squeeze the others together. */
const NEGLIGIBLE = 1e-12;

function byLag(title: string, yLabel: string, lines: [string, number[]][]): Plot {
  const traces = lines.map(
    ([label, y], index): Trace => ({ label, x: counting(y.length), y, colour: index, dash: dashAt(index) }),
  );
  return { title, xLabel: "lag (samples)", yLabel, wholeX: true, traces };
}

function Spectrum({ reduction }: { reduction: Found }) {
  const all = numbers(get(reduction, "eigenvalues"));
  const eigenvalues = all.filter((value) => value > NEGLIGIBLE * (all[0] ?? 0));
  const rank = number(get(reduction, "rank")) ?? 0;
  const x = counting(eigenvalues.length);
  const traces: Trace[] = [
    { label: "cut", x, y: eigenvalues, colour: "muted", marker: "dot" },
    { label: `kept: ${rank}`, x: x.slice(0, rank), y: eigenvalues.slice(0, rank), colour: 0, marker: "ring" },
  ];
  const singular = matrix(get(reduction, "singular_values"));
  const orders = (singular[0] ?? [])
    .slice(0, 6)
    .map((_, order): [string, number[]] => [
      `σ${order + 1}`,
      singular.map((lag) => lag[order] ?? Number.NaN),
    ]);
  return (
    <div class="figures">
      <Figure
        height={230}
        plot={{
          title: "KL spectrum",
          xLabel: "mode",
          yLabel: "eigenvalue",
          logY: true,
          wholeX: true,
          traces,
        }}
      />
      <Figure height={230} plot={byLag("Singular values", "", orders)} />
    </div>
  );
}

function Modes({ reduction }: { reduction: Found }) {
  const modes = list(get(reduction, "modes"));
  const [chosen, setChosen] = useState("0");
  const mode = modes[Number(chosen)];
  if (!mode) return null;
  const [outputs, inputs] = [texts(get(reduction, "outputs")), texts(get(reduction, "inputs"))];
  const shape = matrix(get(mode, "shape"));
  const traces = inputs.map(
    (label, column): Trace => ({
      label,
      x: counting(outputs.length),
      y: shape.map((row) => row[column] ?? null),
      colour: column,
      dash: dashAt(column),
      marker: "dot",
    }),
  );
  const options = modes.map((_, index): [string, string] => [String(index), String(index + 1)]);
  return (
    <Panel
      title="KL modes"
      wide
      actions={<Choice label="Mode" value={chosen} options={options} onChange={setChosen} />}
    >
      <div class="figures">
        <Figure
          height={210}
          plot={{ title: "Shape", xLabel: "output", yLabel: "", wholeX: true, xNames: outputs, traces }}
        />
        <Figure height={210} plot={byLag("Coefficient", "", [["", numbers(get(mode, "coefficients"))]])} />
      </div>
    </Panel>
  );
}

function Kernel({ value }: { value: Found }) {
  const [kernel, reduction] = [get(value, "kernel"), get(value, "reduction")];
  const [output, setOutput] = useState(keys(kernel)[0] ?? "");
  const impulses = entries(get(kernel, output)).map(([input, lags]): [string, number[]] => [
    input,
    numbers(lags),
  ]);
  const steps = impulses.map(([input, lags]): [string, number[]] => {
    let sum = 0;
    return [
      input,
      lags.map((lag) => {
        sum += lag;
        return sum;
      }),
    ];
  });
  return (
    <>
      {reduction && (
        <Panel title="Reduction" wide>
          <Spectrum reduction={reduction} />
        </Panel>
      )}
      <Modes reduction={reduction} />
      <Panel
        title="Kernel"
        wide
        actions={<Choice label="Output" value={output} options={keys(kernel)} onChange={setOutput} />}
      >
        <div class="figures">
          <Figure height={210} plot={byLag("Impulse response", output, impulses)} />
          <Figure height={210} plot={byLag("Step response", output, steps)} />
        </div>
        <Matrix
          label="Static gain"
          corner="Static gain"
          values={get(value, "gain")}
          rows={texts(get(value, "outputs"))}
          columns={texts(get(value, "inputs"))}
        />
        <Generic label="Kernel" value={omit(value, "kernel", "gain", "inputs", "outputs", "validation")} />
      </Panel>
    </>
  );
}

function Validation({ validation }: { validation: Found }) {
  const [output, setOutput] = useState(keys(validation)[0] ?? "");
  const errors = get(validation, output, "rms");
  const y = numbers(get(errors, "by_rank"));
  const level = (label: string, key: string, colour: number): Trace => ({
    label,
    x: [1, Math.max(y.length, 2)],
    y: [0, 1].map(() => number(get(errors, key)) ?? null),
    colour,
    dash: "dashed",
  });
  const traces: Trace[] = [
    level("no model", "no_model", 1),
    level("full kernel", "full", 2),
    { label: "reduced", x: counting(y.length), y, colour: 0, marker: "dot" },
  ];
  const records = entries(validation).map(([name, each]): [string, Found] => [
    name,
    omit(get(each, "percent"), "by_rank"),
  ]);
  return (
    <Panel
      title="Validation on a fresh input"
      wide
      actions={<Choice label="Output" value={output} options={keys(validation)} onChange={setOutput} />}
    >
      <div class="figures">
        <Figure
          height={230}
          plot={{
            title: "Error by rank",
            xLabel: "rank",
            yLabel: `RMS error of ${output}`,
            logY: true,
            wholeX: true,
            traces,
          }}
        />
        <Records label="Mean error in per cent" corner="Mean error, %" records={records} />
      </div>
    </Panel>
  );
}

export function Reduction({ value }: ResultProps) {
  const validation = get(value, "validation");
  return (
    <>
      {keys(validation).length > 0 && <Validation validation={validation} />}
      <Kernel value={value} />
    </>
  );
}

export function QdmcDesign({ value }: ResultProps) {
  const stability = text(get(value, "stability"));
  const radius = (each: Found) => formatValue(get(each, "spectral_radius"));
  const rows = [
    ["No limit active", radius(value)],
    ...list(get(value, "clamped")).map((each) => [
      `${texts(get(each, "inputs")).join(", ")} clamped`,
      radius(each),
    ]),
    ...list(get(value, "limited")).map((each) => [`${text(get(each, "of"))} at its limit`, radius(each)]),
  ];
  return (
    <>
      <Panel title="Stability of the closed loop" wide>
        {stability && (
          <Note tone={stability === "stable" ? "good" : "warning"}>
            {words(stability)} near the operating point: the spectral radius is {radius(value)}.
          </Note>
        )}
        <Fold title="With limits active">
          <Table label="Spectral radii" head={["", "Spectral radius"]} rows={rows} />
        </Fold>
        <Generic
          label="Design"
          value={omit(value, "stability", "spectral_radius", "clamped", "limited", "kernel")}
        />
      </Panel>
      {get(value, "kernel") && <Kernel value={get(value, "kernel")} />}
    </>
  );
}
