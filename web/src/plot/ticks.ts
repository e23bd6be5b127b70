// Where an axis is marked, and how the marks are written.

import { counting, type Plot, type Span } from "./plot";

const ROUND = [1, 2, 2.5, 5, 10];
const WHOLE = [1, 2, 5, 10];
const DEGREES = [15, 30, 45, 90, 180, 360];
/** The width in pixels of a digit, and a little more. */
const DIGIT = 6.8;

function multiples([low, high]: Span, step: number): number[] {
  const first = Math.ceil(low / step - 1e-9);
  const length = Math.floor(high / step + 1e-9) - first + 1;
  return Number.isFinite(length) ? counting(length, first).map((count) => count * step) : [];
}

interface Spacing {
  /** About how many there is room for. */
  count: number;
  fewest: number;
  log?: boolean;
  whole?: boolean;
  degrees?: boolean;
}

function logTicks([low, high]: Span, { count }: Spacing): number[] {
  const powers: Span = [Math.log10(low), Math.log10(high)];
  if (high / low >= 200) return ticks(powers, { count, fewest: 2, whole: true }).map((power) => 10 ** power);
  return counting(4, Math.floor(powers[0]))
    .flatMap((power) => [1, 2, 5].map((factor) => factor * 10 ** power))
    .filter((value) => value >= low && value <= high);
}

/** Round numbers within the span. */
export function ticks(span: Span, spacing: Spacing): number[] {
  const { count, fewest, log, whole, degrees } = spacing;
  if (log && span[1] / span[0] >= 10) return logTicks(span, spacing);
  const rough = (span[1] - span[0]) / Math.max(count, 2) / 1.3;
  const power = 10 ** Math.floor(Math.log10(rough));
  const steps =
    degrees && rough > 10 && rough < 360
      ? DEGREES
      : [power / 10, power].flatMap((scale) => (whole ? WHOLE : ROUND).map((factor) => factor * scale));
  const roomy = steps.find((step) => step >= rough) ?? rough;
  const step = steps.findLast((each) => each <= roomy && multiples(span, each).length >= fewest) ?? roomy;
  return multiples(span, whole ? Math.max(step, 1) : step);
}

export function xTicks(plot: Plot, span: Span, width: number): number[] {
  return ticks(span, { count: width / 95, fewest: 2, log: plot.logX, whole: plot.wholeX });
}

export function yTicks(plot: Plot, span: Span, height: number): number[] {
  return ticks(span, { count: height / 42, fewest: 3, log: plot.logY, degrees: plot.degrees });
}

/** All in one notation, with as many digits as it takes to tell neighbours apart. */
export function tickLabels(values: number[], log = false): string[] {
  const step = Math.abs((values[1] ?? 1) - (values[0] ?? 0));
  const largest = Math.max(...values.map(Math.abs));
  const plain = log
    ? step >= 0.99e-3 && largest < 1e5
    : (step >= 0.99e-4 || largest >= 0.01) && largest < 1e7;
  return values.map((value) => {
    const round = Number(value.toPrecision(13));
    const written =
      plain || round === 0 || (log && round === 1) ? String(round) : round.toExponential().replace("e+", "e");
    return written.replaceAll("-", "−");
  });
}

/** The room that the labels of a y axis need. Most need the same, so that stacked plots line up. */
export function labelRoom(labels: string[]): number {
  return 8 + DIGIT * Math.max(7, ...labels.map(({ length }) => length));
}
