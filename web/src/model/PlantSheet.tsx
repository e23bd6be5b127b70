// A plant at a glance: its diagram, equations, variables and units.

import { formatUnit, formatValue, NOTHING, sentence } from "../lib/format";
import { entries, type Found, get, keys, number, numbers, text } from "../lib/json";
import { Figure } from "../plot/Figure";
import { Fold, Table } from "../ui/layout";
import { Equations } from "./Equations";
import { contentOf, scopeOf } from "./model";
import { Schematic } from "./Schematic";
import { declarationsOf, sized } from "./variables";

function range(entry: Found): string {
  const [low, high] = [get(entry, "min") ?? undefined, get(entry, "max") ?? undefined];
  if (high === undefined) return low === undefined ? NOTHING : `≥ ${formatValue(low)}`;
  return low === undefined ? `≤ ${formatValue(high)}` : `${formatValue(low)} … ${formatValue(high)}`;
}

const ROLES = {
  states: "state",
  fields: "field",
  inputs: "input",
  algebraic: "algebraic",
  transfer: "output",
  outputs: "output",
  parameters: "parameter",
};

/** `plant` is that part of a definition: its values take the place of the model's. */
export function PlantSheet({ model, plant }: { model: Found; plant?: Found }) {
  const given = (name: string) =>
    get(plant, "parameters", name) ?? get(plant, "initial", name) ?? get(model, "initial", name);
  const start = (section: string, entry: Found) =>
    ["parameters", "inputs"].includes(section)
      ? (contentOf(entry) ?? get(entry, "initial"))
      : get(entry, "initial");
  const rows = Object.entries(ROLES).flatMap(([section, role]) =>
    declarationsOf(model, section).map(([name, entry]) => [
      <code key="name">{name}</code>,
      role,
      formatValue(given(name) ?? start(section, entry)),
      range(entry),
      formatUnit(text(get(entry, "unit"))),
      <span key="description" class="prose">
        {text(get(entry, "description"))}
      </span>,
    ]),
  );
  const [description, timeUnit] = [text(get(model, "description")), text(get(model, "time_unit"))];
  const period = number(get(model, "period"));
  return (
    <div class="stack">
      <p class="hint">
        {description && sentence(description)} {timeUnit && `Time is in ${timeUnit}.`}{" "}
        {period !== undefined && `The period is ${formatValue(period)}, and a raised + marks the next value.`}
      </p>
      <div class="plant-figures">
        <Equations model={model} />
        {keys(get(model, "diagram", "tanks")).length > 0 && (
          <Schematic
            model={model}
            scope={scopeOf(sized(model, plant), (name) => (name === "t" ? 0 : number(given(name))))}
          />
        )}
      </div>
      <Table
        label="Variables"
        kind="words"
        head={["Name", "Role", "Value", "Range", "Unit", "Meaning"]}
        rows={rows}
      />
      {entries(get(model, "tables")).map(([title, table]) => (
        <Fold key={title} title={`Table ${title}`}>
          <Figure
            height={200}
            plot={{
              title,
              xLabel: "x",
              yLabel: "y",
              traces: [
                {
                  label: "",
                  x: numbers(get(table, "x")),
                  y: numbers(get(table, "y")),
                  colour: 0,
                  marker: "dot",
                },
              ],
            }}
          />
        </Fold>
      ))}
    </div>
  );
}
