// Sorts a run's series into plots, by their names and by what the definition says of the variables.

import type { Series } from "../api/types";
import { formatUnit, withUnit } from "../lib/format";
import { type Found, get, list, number, text, unique } from "../lib/json";
import { descriptionOf, groupOf } from "../model/model";
import { dashAt, type Plot, type Rule, type Trace } from "../plot/plot";

/** More lines than this in one plot cannot be told apart. */
const LINES_IN_A_PLOT = 6;
/** Suffixes of series in the variable's own terms, which are drawn with it. */
const BESIDE = ["setpoint", "measured", "command", "mean", "p05", "p50", "p95", "reference", "fitted"];

export const modelOf = (resolved: Found): Found => get(resolved, "plant", "model");
export const timeLabel = (resolved: Found): string =>
  withUnit("time", text(get(modelOf(resolved), "time_unit")));

export function splitName(name: string): { variable: string; suffix: string } {
  const [variable = name, ...rest] = name.split(".");
  return { variable, suffix: rest.join(".") };
}

export function rulesFor(resolved: Found, name: string): Rule[] {
  const model = modelOf(resolved);
  const ends = (label: string, colour: Rule["colour"], ...sources: Found[]) =>
    ["min", "max"].flatMap((end) => {
      const y = sources.map((source) => number(get(source, end))).find((value) => value !== undefined);
      return y === undefined ? [] : [{ label, y, colour }];
    });
  const soft = list(get(resolved, "controller", "soft_limits")).filter(
    (limit) => get(limit, "of") === name && get(limit, "mean") !== 0,
  );
  return [
    ...ends("bounds", "muted", get(resolved, "actuators", name), get(model, "inputs", name)),
    ...ends("limit", "limit", get(resolved, "limits", name)),
    ...soft.flatMap((limit) => ends("soft limit", 4, limit)),
  ];
}

function variableTraces({ t: x, series }: Series, name: string, others: string[], stairs: boolean): Trace[] {
  const line = (suffix: string, look: Omit<Trace, "x" | "y">, needs = suffix): Trace[] => {
    const y = series[suffix ? `${name}.${suffix}` : name];
    const own = series[name];
    // A perfect sensor or actuator would only hide the line that it copies.
    const copy =
      ["measured", "command"].includes(needs) && y?.every((value, index) => value === own?.[index]);
    return y && !copy ? [{ x, y, stairs, ...look }] : [];
  };
  return [
    ...line("p95", { label: "5–95 %", colour: 0, low: series[`${name}.p05`], stairs: false }),
    ...line("measured", { label: "measured", colour: "muted", faint: true }),
    ...line("command", { label: "command", colour: "muted", faint: true }),
    ...line("setpoint", { label: "set point", colour: "ink", dash: "dashed", stairs: true }),
    ...line("", { label: name, colour: stairs ? 1 : 0 }),
    ...line("mean", { label: "mean", colour: series[name] ? 2 : 0 }),
    ...line("p50", { label: "median", colour: 0, dash: "dotted" }),
    ...["reference", "fitted", ...others]
      .filter((suffix) => series[`${name}.${suffix}`])
      .flatMap((suffix, index) =>
        line(suffix, { label: suffix, colour: index + 1, dash: dashAt(index + 1) }),
      ),
  ];
}

function grouped<T>(items: T[], keyOf: (item: T) => string): T[][] {
  return unique(items.map(keyOf)).flatMap((key) => {
    const members = items.filter((item) => keyOf(item) === key);
    const size = Math.ceil(members.length / Math.ceil(members.length / LINES_IN_A_PLOT));
    return Array.from({ length: Math.ceil(members.length / size) }, (_, part) =>
      members.slice(part * size, (part + 1) * size),
    );
  });
}

/** Outputs that are controlled or studied come first, then the other outputs, the inputs and the rest. */
export function plotsOf(data: Series, resolved: Found): Plot[] {
  const model = modelOf(resolved);
  const names = Object.keys(data.series);
  const approximations = Object.keys(get(resolved, "study", "models") ?? {});
  const isBeside = (name: string) => {
    const { variable, suffix } = splitName(name);
    return groupOf(model, variable) !== undefined && ["", ...BESIDE, ...approximations].includes(suffix);
  };
  const isInput = (name: string) => groupOf(model, name) === "inputs";
  const unit = (name: string) => formatUnit(data.units[name] ?? data.units[`${name}.mean`] ?? "");
  const frame = { xLabel: timeLabel(resolved), yLabel: "" };

  const single = (name: string): Plot => ({
    ...frame,
    title: name,
    note: descriptionOf(model, name),
    yLabel: unit(name),
    traces: variableTraces(data, name, approximations, isInput(name)),
    rules: rulesFor(resolved, name),
  });
  const together = (members: string[], colour = 0): Plot => ({
    ...frame,
    title:
      members.length > 1 && members[0]?.includes(".")
        ? (members[0].split(".")[1] ?? "").replaceAll("_", " ")
        : members.join(", "),
    yLabel: unit(members[0] ?? ""),
    traces: members.map((name, index) => ({
      label: name,
      x: data.t,
      y: data.series[name] ?? [],
      colour: colour + index,
      stairs: isInput(name),
    })),
    rules: members.flatMap((name, index) =>
      rulesFor(resolved, name).map((rule) => ({
        ...rule,
        label: `${name} ${rule.label}`,
        colour: colour + index,
      })),
    ),
  });
  const arrange = (variables: string[], colour: number): Plot[] => {
    const plots = variables.map(single);
    const bare = ({ title, traces, rules }: Plot) =>
      traces.length === 1 && traces[0]?.label === title && !rules?.some(({ label }) => label !== "bounds");
    const steered = ({ traces }: Plot) => traces.some(({ label }) => label === "set point");
    const kind = (name: string) =>
      unit(name) || (isInput(name) ? JSON.stringify(rulesFor(resolved, name)) : name.charAt(0));
    return [
      ...plots.filter(steered),
      ...plots.filter((plot) => !bare(plot) && !steered(plot)),
      ...grouped(
        plots.filter(bare).map(({ title }) => title),
        kind,
      ).map((members) => (members.length > 1 ? together(members, colour) : single(members[0] ?? ""))),
    ];
  };

  const variables = unique(names.filter(isBeside).map((name) => splitName(name).variable));
  const rest = names.filter((name) => !isBeside(name));
  return [
    ...arrange(
      variables.filter((name) => !isInput(name)),
      2,
    ),
    ...arrange(variables.filter(isInput), 1),
    ...grouped(rest, (name) => `${name.split(".")[1] ?? name} ${unit(name)}`).map((members) =>
      together(members),
    ),
  ];
}
