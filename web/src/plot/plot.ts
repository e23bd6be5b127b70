// What a plot shows, apart from how it is drawn: Chart draws it on a canvas to explore, Drawing as SVG.

import type { Samples } from "../api/types";
import { withUnit } from "../lib/format";

/** A place in the palette, or a role. */
export type Colour = number | "ink" | "muted" | "limit";
export type Dash = "solid" | "dashed" | "dotted" | "dash-dot";
export type Marker = "dot" | "cross" | "ring" | "diamond";

export interface Trace {
  /** Traces without a label stay out of the legend. */
  label: string;
  x: number[];
  y: Samples;
  colour: Colour;
  dash?: Dash;
  stairs?: boolean;
  faint?: boolean;
  /** It may leave the plot: the y axis does not widen for it. */
  unscaled?: boolean;
  /** The lower edge of a band whose upper edge is `y`. */
  low?: Samples;
  /** A closed and filled outline. Drawings only. */
  area?: boolean;
  marker?: Marker;
  /** Markers alone, with no line between them. */
  scatter?: boolean;
  /** Bars from zero, each this wide. Drawings only. */
  bars?: number;
}

/** A level line. It widens the axis only if the data come near it. */
export interface Rule {
  label: string;
  y: number;
  colour: Colour;
}

/** Moments on the x axis, such as the times of an event. */
export interface Moments {
  label: string;
  x: number[];
  colour: Colour;
}

export interface Heat {
  label: string;
  x: number[];
  y: number[];
  /** A row for each y. */
  values: number[][];
  /** Colours go by decades. */
  log?: boolean;
  /** The values are places in this list, and not amounts. */
  classes?: { label: string; colour: string }[];
}

export type Span = [number, number];

export interface Plot {
  title: string;
  note?: string;
  xLabel: string;
  yLabel: string;
  traces: Trace[];
  rules?: Rule[];
  moments?: Moments[];
  heat?: Heat;
  logX?: boolean;
  logY?: boolean;
  xSpan?: Span;
  /** Draws both axes through the origin, and keeps it in sight. */
  origin?: boolean;
  /** y is an angle, to be marked at multiples of 45 or so. */
  degrees?: boolean;
  /** Values that the y axis always takes in. */
  yReach?: number[];
  /** What x counts, from 1. Drawings only. */
  xNames?: string[];
  /** Words beside a stretch of line, on the right as one walks along it. Drawings only. */
  labels?: { text: string; from: Span; to: Span }[];
  /** Stretches of x that are shaded. */
  zones?: { label: string; span: Span }[];
  /** Shown only on request. */
  minor?: boolean;
  /** x counts things, so it has no ticks between whole numbers. */
  wholeX?: boolean;
}

/** A chart's y label is only its unit. On paper the axis has the name too, if that fits along it. */
export function namedAxis(plot: Plot): Plot {
  return plot.title.length > 16 ? plot : { ...plot, yLabel: withUnit(plot.title, plot.yLabel) };
}

export const DASHES: Record<Dash, number[]> = {
  solid: [],
  dashed: [6, 4],
  dotted: [1.5, 3],
  "dash-dot": [9, 3, 2, 3],
};

/** So that overlaid lines differ in more than their colour. */
export const dashAt = (index: number): Dash => (Object.keys(DASHES) as Dash[])[index % 4] ?? "solid";

export const isPlottable = (value: number | null | undefined, log = false): value is number =>
  typeof value === "number" && Number.isFinite(value) && (!log || value > 0);

export function extent(lists: Samples[], log = false): Span | null {
  let [low, high] = [Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY];
  for (const values of lists)
    for (const value of values) {
      if (!isPlottable(value, log)) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  return low <= high ? [low, high] : null;
}

/** Differences smaller than this share of the values are rounding, and are drawn flat. */
const FLAT = 1e-9;

export function padded(span: Span | null, log = false, share = 0.07): Span {
  if (!span) return log ? [1, 10] : [0, 1];
  if (log) return padded(span.map(Math.log10) as Span, false, share).map((power) => 10 ** power) as Span;
  const [low, high] = span;
  const size = Math.max(Math.abs(low), Math.abs(high));
  const margin = high - low > FLAT * size ? (high - low) * share : size * 0.05 || 1;
  return [low - margin, high + margin];
}

/** A rule further from the data than this many times their range would flatten them, and is left out. */
const RULE_REACH = 3;

/** The y axis for data within `span`. */
export function ySpan(plot: Plot, span: Span | null): Span {
  if (!span) return padded(null, plot.logY);
  const reach = RULE_REACH * (span[1] - span[0]) || Number.POSITIVE_INFINITY;
  const near = (plot.rules ?? []).map(({ y }) => y).filter((y) => y > span[0] - reach && y < span[1] + reach);
  return padded(extent([span, near, plot.origin ? [0] : [], plot.yReach ?? []], plot.logY), plot.logY);
}

/** The place in the rising list `values` that is nearest to `target`. */
export function nearest(values: ArrayLike<number>, target: number): number {
  let [low, high] = [0, values.length - 1];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if ((values[middle] ?? 0) <= target) low = middle;
    else high = middle;
  }
  return target - (values[low] ?? 0) <= (values[high] ?? 0) - target ? low : high;
}

export const counting = (length: number, first = 1): number[] =>
  Array.from({ length }, (_, index) => first + index);

/** A signal that is logged at its own times has a gap in many rows, and a line needs two values side by side. */
export function withoutGaps(x: number[], y: (number | null)[]): Pick<Trace, "x" | "y"> {
  const kept = (_: unknown, row: number) => y[row] !== null;
  const isSparse = y.filter((value, row) => value === null && y[row - 1] != null).length > y.length / 20;
  return isSparse ? { x: x.filter(kept), y: y.filter(kept) } : { x, y };
}
