// A process model: each channel's gain, lags, lead and dead time, and the way on to controlling it.

import { useState } from "preact/hooks";
import { useAction } from "../api/hooks";
import { madeFrom, startRun } from "../api/runs";
import { nameOf } from "../api/types";
import { formatNumber, formatUnit, NOTHING, withUnit, words } from "../lib/format";
import { entries, type Found, get, type JsonObject, keys, list, number, numbers, text } from "../lib/json";
import { go, link } from "../lib/router";
import { Button } from "../ui/controls";
import { Fold, Panel, Table } from "../ui/layout";
import { Failure } from "../ui/states";
import { SavePlant } from "../views/Plants";
import type { ResultProps } from "./parts";

/** A loop is sampled this many times in its response time, and watched for this many response times. */
const [SAMPLES, RESPONSES] = [50, 8];

function withError(value: Found, error: Found): string {
  const shown = formatNumber(number(value), 4);
  return number(error) === undefined ? shown : `${shown} ± ${formatNumber(number(error), 2)}`;
}

function rowOf(input: string, channel: Found): string[] {
  const part = (key: string) => withError(get(channel, key), get(channel, "std_error", key));
  const structure = text(get(channel, "structure"));
  if (structure === "none") return [input, "No effect", NOTHING, NOTHING, NOTHING, NOTHING];
  const lags = list(get(channel, "lags")).map((lag, k) =>
    withError(lag, get(channel, "std_error", "lags", k)),
  );
  return [
    input,
    words(structure),
    part("gain"),
    structure === "underdamped" ? `${lags[0]}, damping ${part("damping")}` : lags.join(" and ") || NOTHING,
    get(channel, "lead") === 0 ? NOTHING : part("lead"),
    part("delay"),
  ];
}

const responseTime = (channel: Found): number =>
  numbers(get(channel, "lags")).reduce((sum, lag) => sum + lag, number(get(channel, "delay")) ?? 0);

/** To one digit, so that the definition is easy to read and to change. */
export const rounded = (value: number): number => Number(value.toPrecision(1));

/** Each output in turn gets the free input that moves it most, for the size of that input's test. */
function pairsOf(value: Found) {
  const taken = new Set<string>();
  return entries(get(value, "channels")).flatMap(([output, channels]) => {
    const reach = (input: string) => number(get(channels, input, "effect")) ?? 0;
    const [input] = keys(channels)
      .filter((name) => !taken.has(name) && reach(name) > 0)
      .sort((a, b) => reach(b) - reach(a));
    if (input === undefined) return [];
    taken.add(input);
    return [{ output, input, channel: get(channels, input), reach: reach(input) }];
  });
}

/** A step of each set point in turn, of half the size that the test saw. The engine tunes the loops. */
export function loopOf(value: Found): JsonObject {
  const model = get(value, "model") ?? null;
  const legal = (heading: string) => text(get(value, "names", heading));
  const pairs = pairsOf(value);
  const interval = number(get(value, "interval")) ?? 1;
  const times = pairs.map(({ channel }) => Math.max(responseTime(channel), 5 * interval));
  const integrates = pairs.some(({ channel }) => get(channel, "structure") === "integrating");
  const span = rounded(RESPONSES * (integrates ? 4 : 1) * Math.max(...times));
  const step = rounded(
    Math.max(Math.min(interval, Math.min(...times) / 5), Math.min(...times) / SAMPLES, span / 2e4),
  );
  const samples = (time: number) => Number((Math.round(time / step) * step).toPrecision(12));
  const setpoints = pairs.map(({ output, reach }, k) => {
    const start = number(get(model, "transfer", legal(output), "initial")) ?? 0;
    const steps = [
      [0, start],
      [samples((k + 0.05) * span), start + rounded(reach / 2)],
    ];
    return [legal(output), { steps }];
  });
  return {
    plant: { model },
    time: { duration: samples(pairs.length * span), step },
    setpoints: Object.fromEntries(setpoints),
    controller: {
      type: "pid",
      loops: pairs.map(({ output, input }) => ({ output: legal(output), input: legal(input) })),
    },
  };
}

export function ProcessModel({ run, value }: ResultProps) {
  const action = useAction();
  const [saving, setSaving] = useState(false);
  const model = get(value, "model");
  const unit = formatUnit(text(get(model, "time_unit")));
  const control = () =>
    startRun(madeFrom(run, { name: `PID on ${nameOf(run)}`.slice(0, 200), ...loopOf(value) }));
  const actions = model && (
    <>
      <Button onClick={() => setSaving(true)}>Save it as a plant</Button>
      <Button
        icon="play"
        disabled={action.busy || pairsOf(value).length === 0}
        onClick={() => action.run(control)}
      >
        Control it with a PID
      </Button>
      {pairsOf(value).length > 0 && (
        <a class="button primary" href={link(["tune"], { run: run.id })}>
          Tune a loop
        </a>
      )}
    </>
  );
  return (
    <Panel title="Process model" note="Each value is given with its standard error." actions={actions} wide>
      <Failure error={action.error} />
      {entries(get(value, "channels")).map(([output, channels]) => (
        <div key={output} class="stack">
          <h3>
            {output}: {formatNumber(number(get(value, "fit_percent", output)), 3)} % fit
          </h3>
          <Table
            label={`Model of ${output}`}
            head={[
              "Input",
              "Structure",
              "Gain",
              ...["Lags", "Lead", "Dead time"].map((name) => withUnit(name, unit)),
            ]}
            rows={entries(channels).map(([input, channel]) => rowOf(input, channel))}
          />
        </div>
      ))}
      <Fold title="Transfer functions">
        <pre>
          {entries(get(model, "transfer"))
            .map(([name, entry]) => `${name} = ${text(get(entry, "expression"))}`)
            .join("\n")}
        </pre>
      </Fold>
      {saving && model && (
        <SavePlant
          model={model}
          fromPrivate={run.private}
          onSaved={(name) => go(["plants", name])}
          onClose={() => setSaving(false)}
        />
      )}
    </Panel>
  );
}
