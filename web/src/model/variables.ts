// A model's variables by name, with ranges, lists, matrices and transfer functions written out as the engine does.

import { entries, type Found, get, isObject, type Json, keys, list, number, put, texts } from "../lib/json";
import { evaluate, parseExpression, parseKey, type Range, type Scope } from "./expression";

export type Group = "states" | "fields" | "outputs" | "inputs" | "parameters" | "terms";
type Indices = Record<string, number>;

export interface Variable {
  group: Group;
  entry: Found;
  /** A number or an expression for its value at the start. */
  start: Found;
  /** The values that the indices of its key have. */
  indices: Indices;
}

/** Each section, with the group of its variables. A name that is in two has the group of the first. */
const SECTIONS: Record<string, Group> = {
  parameters: "parameters",
  states: "states",
  fields: "fields",
  algebraic: "outputs",
  transfer: "outputs",
  outputs: "outputs",
  terms: "terms",
  inputs: "inputs",
};
/** The engine takes fewer. A range that is being typed must not stall the page. */
const MOST_VARIABLES = 20_000;
/** A family with more elements than this is not shown element by element. */
export const SHORT_FAMILY = 8;

export const stemOf = (name: string): string => name.split("[")[0] ?? name;

/** The elements of each family among `names`. */
export function familiesOf(names: string[]): Map<string, string[]> {
  const families = new Map<string, string[]>();
  for (const name of names.filter((each) => each.includes("["))) {
    if (!families.has(stemOf(name))) families.set(stemOf(name), []);
    families.get(stemOf(name))?.push(name);
  }
  for (const members of families.values()) members.sort(new Intl.Collator("en", { numeric: true }).compare);
  return families;
}

/** Of a long family, only the first and the last element stay. */
export function withoutLongFamilies(names: string[]): string[] {
  const long = [...familiesOf(names).values()].filter((members) => members.length > SHORT_FAMILY);
  const inner = new Set(long.flatMap((members) => members.slice(1, -1)));
  return names.filter((name) => !inner.has(name));
}

/** The matrices of `linear` as lists of rows, and its names with their defaults. */
export function linearOf(model: Found) {
  const linear = get(model, "linear");
  const rowsOf = (key: string): Json[][] => {
    const value = get(linear, key) ?? [];
    if (!Array.isArray(value)) return [[value]];
    return value.length === 0 || value.some(Array.isArray) ? value.map(list) : [value];
  };
  // MATLAB writes a column as a flat list.
  const upright = (rows: Json[][], height: number) =>
    rows.length === 1 && rows[0]?.length === height ? rows[0].map((item) => [item]) : rows;
  const A = rowsOf("A");
  const B = upright(rowsOf("B"), A.length);
  const C = A.length === 1 ? upright(rowsOf("C"), rowsOf("C")[0]?.length ?? 0) : rowsOf("C");
  const isZero = rowsOf("D").flat().length === 1 && rowsOf("D")[0]?.[0] === 0;
  const D = isZero ? [] : upright(rowsOf("D"), C.length);
  const named = (key: string, stem: string, length: number) => {
    const given = texts([get(linear, key) ?? []].flat());
    return given.length ? given : Array.from({ length }, (_, index) => `${stem}${index + 1}`);
  };
  return {
    matrices: { A, B, C, D },
    states: named("states", "x", A.length),
    inputs: named("inputs", "u", (B[0] ?? D[0] ?? []).length),
    outputs: named("outputs", "y", C.length || D.length),
  };
}

/** The keys of a section with their entries, and those that `linear` or a lone transfer function add to it. */
export function declarationsOf(model: Found, section: string): [string, Json][] {
  const lone = get(model, "transfer");
  if (typeof lone === "string" && section === "transfer") return [["y", lone]];
  const written = entries(get(model, section));
  if (section !== "states" && section !== "inputs" && section !== "outputs") return written;
  const linear = linearOf(model);
  const isComputed = (name: string) =>
    [...linear.states, ...linear.outputs].includes(name) ||
    ["states", "terms", "outputs", "algebraic", "transfer"].some(
      (other) => get(model, other, name) !== undefined,
    );
  const implied =
    section === "inputs"
      ? [...linear.inputs.filter((name) => !isComputed(name)), ...(typeof lone === "string" ? ["u"] : [])]
      : linear[section];
  return [...new Map([...implied.map((name): [string, Json] => [name, {}]), ...written])];
}

export function withIndices(scope: Scope, indices: Indices): Scope {
  return { ...scope, value: (name) => number(get(indices, name)) ?? scope.value(name) };
}

function* elementsOf(
  name: string,
  ranges: Range[],
  scope: Scope,
  indices: Indices = {},
): Generator<[string, Indices]> {
  const [range, ...inner] = ranges;
  if (!range) return yield [name, indices];
  const [first = 0, last = 0] = [range.first, range.last].map((end) =>
    evaluate(end, withIndices(scope, indices)),
  );
  if (!Number.isSafeInteger(first) || last - first > MOST_VARIABLES / (inner.length ? 10 : 1)) return;
  for (let i = first; i <= last; i++)
    yield* elementsOf(
      `${name}[${i}]`,
      inner,
      scope,
      range.index ? { ...indices, [range.index]: i } : indices,
    );
}

function startOf(section: string, entry: Found): Found {
  if (["parameters", "terms", "outputs"].includes(section))
    return isObject(entry) ? (get(entry, "value") ?? get(entry, "expression")) : entry;
  if (section === "algebraic") return undefined;
  return section === "inputs" && !isObject(entry) ? entry : (get(entry, "initial") ?? 0);
}

function writeOut(model: Found): Map<string, Variable> {
  const variables = new Map<string, Variable>();
  const scope: Scope = {
    value(name) {
      const { start, indices = {} } = variables.get(name) ?? {};
      const ofIndices = withIndices(
        { ...scope, value: (other) => number(variables.get(other)?.start) ?? Number.NaN },
        indices,
      );
      return typeof start === "string"
        ? evaluate(parseExpression(start), ofIndices)
        : (number(start) ?? Number.NaN);
    },
    table: () => Number.NaN,
  };
  const add = (name: string, variable: Variable): void => {
    const { start, entry } = variable;
    const own = variables.get(name);
    // An output that only records a term has that term's value.
    if (own && variable.group === "terms") Object.assign(own, { start, indices: variable.indices });
    else if (!own && !Array.isArray(start)) variables.set(name, variable);
    for (const [index, item] of list(start).entries())
      add(`${name}[${index + 1}]`, {
        ...variable,
        start: item,
        entry: isObject(entry) ? { ...entry, value: item } : item,
      });
  };
  for (const [section, group] of Object.entries(SECTIONS)) {
    const declarations = declarationsOf(model, section);
    // Parameters with indices come last, so that their ranges may use any of the others.
    if (group === "parameters")
      declarations.sort(([a], [b]) => Number(a.includes("[")) - Number(b.includes("[")));
    for (const [key, entry] of declarations) {
      const { name: stem, ranges } = parseKey(key);
      for (const [name, indices] of elementsOf(stem, ranges, scope)) {
        if (variables.size > MOST_VARIABLES) return variables;
        add(name, { group, entry, indices, start: get(model, "initial", name) ?? startOf(section, entry) });
      }
    }
  }
  return variables;
}

const writtenOut = new WeakMap<object, Map<string, Variable>>();

export function variablesOf(model: Found): Map<string, Variable> {
  if (!isObject(model)) return new Map();
  const variables = writtenOut.get(model) ?? writeOut(model);
  writtenOut.set(model, variables);
  return variables;
}

const sizedFor = new WeakMap<object, { model: Found; sized: Found }>();

/** The model with those of the plant's parameters that decide which variables there are. */
export function sized(model: Found, plant: Found): Found {
  const given = get(plant, "parameters");
  if (!isObject(given)) return model;
  const known = sizedFor.get(given);
  if (known && known.model === model) return known.sized;
  const brackets = Object.keys(SECTIONS).flatMap((section) =>
    keys(get(model, section)).map((key) => /\[.*/.exec(key)),
  );
  const inRanges: string[] = brackets.join().match(/\w+/g) ?? [];
  let copy = model;
  for (const [name, value] of entries(given)) {
    const own = get(model, "parameters", name);
    if (own !== undefined && (inRanges.includes(name) || Array.isArray(value)))
      copy = put(copy, ["parameters", name, ...(isObject(own) ? ["value"] : [])], value);
  }
  sizedFor.set(given, { model, sized: copy });
  return copy;
}
