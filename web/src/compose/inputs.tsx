// The form's plain controls: whatever fits on one line.

import { useContext, useState } from "preact/hooks";
import { formatValue } from "../lib/format";
import { type Found, get, type Json, list, oneLine, type Path, parse } from "../lib/json";
import { Options } from "../ui/controls";
import { DraftContext } from "./context";
import { namesFor, type Schema, variantsOf } from "./schema";

/** How a value is written in a text box, and read back. */
interface Notation {
  write(value: Json): string;
  read(typed: string): Json;
}

const NUMBER = /^\s*[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*$/i;
const written = (value: Json): string => (typeof value === "string" ? value : oneLine(value));

const TEXT: Notation = { write: written, read: (typed) => typed };
/** What is no number is sent as it was typed: it is an expression, or the server says what is wrong. */
const NUMBER_OR_TEXT: Notation = {
  write: written,
  read: (typed) => (NUMBER.test(typed) && Number.isFinite(Number(typed)) ? Number(typed) : typed),
};
const ANY: Notation = { write: oneLine, read: (typed) => parse(typed) ?? typed };

/** A comma inside brackets, as in max(a, b), separates no items. */
function itemsOf(typed: string): string[] {
  const items = [""];
  let depth = 0;
  for (const character of typed) {
    depth += Number(character === "(") - Number(character === ")");
    if (character === "," && depth <= 0) items.push("");
    else items[items.length - 1] += character;
  }
  return items;
}

const listOf = (item: Notation): Notation => ({
  write: (value) => (Array.isArray(value) ? value.map(item.write).join(", ") : item.write(value)),
  read: (typed) =>
    itemsOf(typed)
      .map((part) => part.trim())
      .filter(Boolean)
      .map(item.read),
});

const isNumber = ({ type }: Schema) => type === "number" || type === "integer";
export const isScalar = ({ type }: Schema): boolean => type !== "object" && type !== "array";

/** Whether one control can hold it: a scalar, or a list of scalars. */
export function isPlain(variant: Schema, root: Schema): boolean {
  if (variant.type !== "array") return isScalar(variant);
  return variantsOf(variant.items ?? {}, root).every((item) => isScalar(item) && item.type !== undefined);
}

function notationOf(variants: Schema[], root: Schema): Notation {
  const array = variants.find(({ type }) => type === "array");
  if (array) return listOf(notationOf(variantsOf(array.items ?? {}, root), root));
  if (variants.some(isNumber)) return NUMBER_OR_TEXT;
  return variants.some(({ type }) => type === "string") ? TEXT : ANY;
}

export interface InputProps {
  variants: Schema[];
  path: Path;
  preset: Found;
  /** Emptying the box would otherwise remove the row that is being edited. */
  keep?: boolean;
  attributes: { "aria-label": string; "aria-invalid": boolean; id: string; title?: string };
}

function TextInput({ variants, path, preset, keep, attributes }: InputProps) {
  const { schema, definition, edit } = useContext(DraftContext);
  // "1." and "1e" must stay as typed on their way to being numbers.
  const [typed, setTyped] = useState<string | null>(null);
  const notation = notationOf(variants, schema);
  const value = get(definition, ...path) ?? undefined;
  return (
    <input
      {...attributes}
      autocomplete="off"
      spellcheck={false}
      value={typed ?? (value === undefined ? "" : notation.write(value))}
      placeholder={preset === undefined ? "" : notation.write(preset)}
      onInput={({ currentTarget: { value: now } }) => {
        setTyped(now);
        edit(path, now === "" && !keep ? undefined : notation.read(now));
      }}
      onBlur={() => setTyped(null)}
    />
  );
}

function Select({ choices, path, preset, keep, attributes }: InputProps & { choices: Json[] }) {
  const { definition, edit } = useContext(DraftContext);
  const value = get(definition, ...path) ?? undefined;
  const all = value === undefined || choices.includes(value) ? choices : [...choices, value];
  return (
    <select
      {...attributes}
      value={value === undefined ? "" : String(all.indexOf(value))}
      onChange={({ currentTarget: { value: index } }) =>
        edit(path, index === "" ? undefined : all[Number(index)])
      }
    >
      {!keep && <option value="">{preset === undefined ? "" : `(${formatValue(preset)})`}</option>}
      <Options options={all.map((choice, index) => [String(index), formatValue(choice)])} />
    </select>
  );
}

/** Keeps the order of ticking, which is the order of the list. */
function Ticks({ names, path, attributes }: InputProps & { names: string[] }) {
  const { definition, edit } = useContext(DraftContext);
  const value = get(definition, ...path);
  const chosen = typeof value === "string" ? [value] : list(value).map(written);
  const toggle = (name: string) => {
    const next = chosen.includes(name) ? chosen.filter((other) => other !== name) : [...chosen, name];
    edit(path, next.length ? next : undefined);
  };
  return (
    <fieldset class="ticks" id={attributes.id} aria-label={attributes["aria-label"]} title={attributes.title}>
      {[...new Set([...names, ...chosen])].map((name) => (
        <label key={name}>
          <input type="checkbox" checked={chosen.includes(name)} onChange={() => toggle(name)} /> {name}
        </label>
      ))}
    </fieldset>
  );
}

export function Input(props: InputProps) {
  const { schema, model, plants } = useContext(DraftContext);
  const [only, ...others] = props.variants;
  if (!only || others.length) return <TextInput {...props} />;
  const names = namesFor(only.type === "array" ? (variantsOf(only.items ?? {}, schema)[0] ?? {}) : only, {
    model,
    plants,
  });
  if (only.type === "array")
    return names.length ? <Ticks {...props} names={names} /> : <TextInput {...props} />;
  const choices =
    only.type === "boolean"
      ? [true, false]
      : (only.enum ?? (only.const === undefined ? names : [only.const]));
  return choices.length ? <Select {...props} choices={choices} /> : <TextInput {...props} />;
}
