// The marks of moments, as paths that a canvas and an SVG both take.

import type { Moments, Span } from "./plot";

export const MOMENT_LINE_OPACITY = 0.3;
/** Lines that are closer than this many pixels on average would hide the data. */
const LINE_SPACING = 12;

export const pointerPath = (x: number, top: number): string => `M${x - 3.5} ${top}h7l-3.5 6z`;

/** A pointer at the top for each moment in sight, and a line down from it if there is room. */
export function momentPaths(
  all: Moments[],
  place: (x: number) => number,
  [left, right]: Span,
  [bottom, top]: Span,
) {
  const placed = all.map(({ x }) => x.map(place).filter((at) => at >= left - 0.5 && at <= right + 0.5));
  const hasRoom = placed.flat().length * LINE_SPACING <= right - left;
  return all.map(({ colour }, index) => ({
    colour,
    pointers: placed[index]?.map((at) => pointerPath(at, top)).join("") ?? "",
    lines: (hasRoom && placed[index]?.map((at) => `M${at} ${top}V${bottom}`).join("")) || "",
  }));
}
