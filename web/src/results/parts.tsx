// What the drawings of different results share.

import { useAction, useGet } from "../api/hooks";
import { seriesUrl, startRun } from "../api/runs";
import { nameOf, type Run, type Series } from "../api/types";
import { formatNumber, formatUnit, formatValue, withUnit } from "../lib/format";
import { entries, type Found, get, isObject, matrix, numbers, omit, text } from "../lib/json";
import { unitOf } from "../model/model";
import type { Plot, Trace } from "../plot/plot";
import { Facts } from "../ui/layout";
import { Failure } from "../ui/states";
import { modelOf } from "./series";

export interface ResultProps {
  run: Run;
  /** The result, or for a controller its design. */
  value: Found;
}

export const timeUnitOf = (run: Run): string => text(get(modelOf(run.resolved), "time_unit")) || "time";

/** Values keyed by variable, each with its unit. */
export function Point({ run, value }: ResultProps) {
  const shown = (name: string, level: Found) =>
    `${formatValue(level)} ${formatUnit(unitOf(modelOf(run.resolved), name))}`;
  return <Facts facts={entries(value).map(([name, level]) => [name, shown(name, level)])} />;
}

/** A list of [x, y]. */
export function pointsOf(pairs: Found): Pick<Trace, "x" | "y"> {
  const rows = matrix(pairs);
  return { x: rows.map(([x]) => x ?? Number.NaN), y: rows.map(([, y]) => y ?? null) };
}

/** Conjugate pairs are written once. */
export function formatRoots(roots: Found): string {
  const written = matrix(roots)
    .filter(([, imaginary = 0]) => imaginary >= 0)
    .map(([real, imaginary]) => formatNumber(real) + (imaginary ? ` ± ${formatNumber(imaginary)}i` : ""));
  return written.join(", ") || "none";
}

type Roots = [label: string, roots: Found, marker: Trace["marker"]];

function rootTraces(sets: Roots[]): Trace[] {
  return sets
    .map(([label, roots, marker], colour) => ({ label, ...pointsOf(roots), colour, marker, scatter: true }))
    .filter(({ x }) => x.length > 0);
}

export function rootMap(title: string, run: Run, sets: Roots[]): Plot {
  const [unit, traces] = [timeUnitOf(run), rootTraces(sets)];
  return {
    title,
    note: "stable to the left",
    xLabel: `real (1/${unit})`,
    yLabel: `imaginary (rad/${unit})`,
    traces,
    origin: true,
  };
}

export const decibels = (ratios: number[]): number[] => ratios.map((ratio) => 20 * Math.log10(ratio));

interface RerunProps {
  run: Run;
  definition: Found /** Which of the study's runs it is. */;
  part: string;
  short?: boolean;
}

/** Runs one of a study's many definitions by itself, and goes there. */
export function Rerun({ run, definition, part, short }: RerunProps) {
  const action = useAction();
  if (!isObject(definition)) return null;
  // A study's private runs must not become public by being opened.
  const own = {
    ...omit(definition, "description"),
    name: `${nameOf(run).slice(0, 60)}: ${part.slice(0, 60)}`,
    private: run.private,
  };
  return (
    <>
      <button
        type="button"
        class={short ? "link" : "button"}
        aria-label={short ? `Open ${part}` : undefined}
        disabled={action.busy}
        onClick={() => action.run(() => startRun(own))}
      >
        {short ? "Open" : `Open the ${part}`}
      </button>
      <Failure error={action.error} />
    </>
  );
}

export const axisLabel = (run: Run, name: string): string =>
  withUnit(name, unitOf(modelOf(run.resolved), name));

/** The run's path in the plane of two variables, and where it starts. */
export function useTrajectory(run: Run, across: string, up: string): Trace[] {
  const { data } = useGet<Series>(run.samples > 0 ? seriesUrl(["experiments", run.id]) : null);
  const column = (name: string) => numbers(get(data?.series, name) ?? get(data?.series, `${name}.mean`));
  const [x, y] = [column(across), column(up)];
  if (x.length === 0 || y.length === 0) return [];
  return [
    { label: "trajectory", x, y, colour: 0 },
    { label: "start", x: x.slice(0, 1), y, colour: 0, marker: "ring", scatter: true },
  ];
}
