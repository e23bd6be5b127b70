// Reading a model, whose variables may each be written short (a bare value) or in full.

import { type Found, get, isObject, number, numbers, text } from "../lib/json";
import { evaluate, parseExpression, type Scope } from "./expression";
import { type Group, variablesOf, withIndices } from "./variables";

export const groupOf = (model: Found, name: string): Group | undefined => variablesOf(model).get(name)?.group;
export const variable = (model: Found, name: string): Found => variablesOf(model).get(name)?.entry;

export const unitOf = (model: Found, name: string): string => text(get(variable(model, name), "unit"));
export const descriptionOf = (model: Found, name: string): string =>
  text(get(variable(model, name), "description"));

/** A parameter's value, or the expression of a term or an output. */
export const contentOf = (entry: Found): Found =>
  isObject(entry) ? (get(entry, "value") ?? get(entry, "expression")) : entry;

/** States are outputs too. */
export function namesIn(model: Found, group: string): string[] {
  const groups = group === "outputs" ? ["states", group] : [group];
  return [...variablesOf(model)].flatMap(([name, each]) => (groups.includes(each.group) ? [name] : []));
}

function interpolate(xs: number[], ys: number[], x: number): number {
  const after = xs.findIndex((knot) => knot > x);
  if (after <= 0) return (after === 0 ? ys[0] : ys.at(-1)) ?? Number.NaN;
  const [x0 = 0, x1 = 0, y0 = 0, y1 = 0] = [xs[after - 1], xs[after], ys[after - 1], ys[after]];
  return y0 + ((y1 - y0) * (x - x0)) / (x1 - x0);
}

/** Names mean what `known` says, and otherwise what the model makes them at the start. */
export function scopeOf(model: Found, known: (name: string) => number | undefined): Scope {
  const values = new Map<string, number>();
  const scope: Scope = {
    value(name) {
      if (!values.has(name)) {
        // A model that is being typed may define a term by itself.
        values.set(name, Number.NaN);
        const { start, indices = {} } = variablesOf(model).get(name) ?? {};
        values.set(name, known(name) ?? calculate(start, withIndices(scope, indices)));
      }
      return values.get(name) ?? Number.NaN;
    },
    hasTable: (name) => get(model, "tables", name) !== undefined,
    table: (name, x) =>
      interpolate(numbers(get(model, "tables", name, "x")), numbers(get(model, "tables", name, "y")), x),
  };
  return scope;
}

export const calculate = (source: Found, scope: Scope): number =>
  number(source) ?? evaluate(parseExpression(text(source)), scope);

/** What a plant of one's own starts from. */
export const FIRST_ORDER_LAG = {
  time_unit: "s",
  parameters: { gain: 2, tau: 10 },
  inputs: { u: { initial: 1 } },
  states: { x: { initial: 0, rate: "(gain*u - x)/tau" } },
};

export const LAG_WITH_DEAD_TIME = { time_unit: "s", transfer: "2*exp(-3*s)/(10*s+1)" };
