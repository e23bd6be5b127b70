// A grid of values as a picture.

import { blend, DIVERGING, SEQUENTIAL } from "./palette";
import { extent, type Heat, nearest, padded, type Span } from "./plot";

export function heatScale(heat: Heat): { span: Span; stops: string[] } {
  const [low, high] = padded(extent(heat.values), false, 0);
  const reach = Math.max(-low, high);
  return heat.diverging
    ? { span: [-reach, reach], stops: DIVERGING }
    : { span: [low, high], stops: SEQUENTIAL };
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
  const { span, stops } = heatScale(heat);
  const shades = Array.from({ length: 256 }, (_, index) => blend(stops, index / 255));
  const [[left, right], [bottom, top]] = [cellSpan(heat.x), cellSpan(heat.y)];
  for (let row = 0; row < height; row++)
    for (let column = 0; column < width; column++) {
      const x = left + ((column + 0.5) / width) * (right - left);
      const value = heatAt(heat, x, top - ((row + 0.5) / height) * (top - bottom));
      const shade = Math.round((255 * (value - span[0])) / (span[1] - span[0]));
      const colour = heat.classes ? heat.classes[value]?.colour : shades[shade];
      if (!colour) continue;
      context.fillStyle = colour;
      context.fillRect(column, row, 1, 1);
    }
  return canvas.toDataURL();
}
