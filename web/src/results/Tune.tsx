// Tuning: the best definition found, and the search that led to it.

import { formatValue, words } from "../lib/format";
import { entries, get, keys, list, number, omit, type Path } from "../lib/json";
import { Figure } from "../plot/Figure";
import { counting, extent, type Plot } from "../plot/plot";
import { Facts, Panel, Table } from "../ui/layout";
import { Metrics } from "./Metrics";
import { Rerun, type ResultProps } from "./parts";
import { shortName } from "./varied";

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
    <div class="with-side">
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
      <div class="column">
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
        <Metrics result={best} />
      </div>
    </div>
  );
}
