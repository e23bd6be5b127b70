// A grid of values as a picture.

import { blend, SEQUENTIAL } from "./palette";
import { extent, type Heat, nearest, padded, type Span } from "./plot";

/** More decades than this would leave the ones that matter the same colour. */
const DEEPEST = 1e-6;

/** The values at the two ends of the colours. */
export function heatSpan({ values, log }: Heat): Span {
  const [low, high] = padded(extent(values, log), log, 0);
  return [log ? Math.max(low, DEEPEST * high) : low, high];
}

/** From the outer edge of the first cell to that of the last. */
export function cellSpan(centres: number[]): Span {
  const [low, high] = extent([centres]) ?? [0, 0];
  const half = (high - low) / (2 * (centres.length - 1)) || 0.5;
  return [low - half, high + half];
}

export function heatAt(heat: Heat, x: number, y: number): number {
  return heat.values[nearest(heat.y, y)]?.[nearest(heat.x, x)] ?? Number.NaN;
}

/** A PNG with a pixel for each cell. Uneven cells are sampled evenly. */
export function heatImage(heat: Heat): string {
  const canvas = document.createElement("canvas");
  const [width, height] = [Math.max(heat.x.length, 1), Math.max(heat.y.length, 1)];
  Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d");
  if (!context) return "";
  const warp = (value: number) => (heat.log ? Math.log(value) : value);
  const [low = 0, high = 1] = heatSpan(heat).map(warp);
  const shades = Array.from({ length: 256 }, (_, index) => blend(SEQUENTIAL, index / 255));
  const [[left, right], [bottom, top]] = [cellSpan(heat.x), cellSpan(heat.y)];
  for (let row = 0; row < height; row++)
    for (let column = 0; column < width; column++) {
      const x = left + ((column + 0.5) / width) * (right - left);
      const value = heatAt(heat, x, top - ((row + 0.5) / height) * (top - bottom));
      const shade = Math.max(Math.round((255 * (warp(value) - low)) / (high - low)), 0);
      const colour = heat.classes ? heat.classes[value]?.colour : shades[shade];
      if (!colour) continue;
      context.fillStyle = colour;
      context.fillRect(column, row, 1, 1);
    }
  return canvas.toDataURL();
}
