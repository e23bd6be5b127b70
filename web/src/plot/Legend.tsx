// Legends and their keys, which repeat a trace's colour, dashes and marker.

import { formatNumber } from "../lib/format";
import { type Palette, paint, usePalette } from "./palette";
import { DASHES, type Marker, type Plot, type Trace } from "./plot";

export type Look = Omit<Trace, "x" | "y">;

export function markerPath(marker: Marker, x: number, y: number): string {
  if (marker === "cross") return `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`;
  const radius = marker === "ring" ? 4.5 : 2.2;
  return `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;
}

export const bandOpacity = (look: Look): number => (look.bars ? 0.7 : look.faint ? 0.12 : 0.22);

/** Fills a box of 20 by 12. */
export function KeyShape({ look, palette }: { look: Look; palette: Palette }) {
  const colour = paint(palette, look.colour);
  if (look.low || look.area || look.bars)
    return <rect y={1} width={20} height={10} rx={2} fill={colour} opacity={bandOpacity(look) + 0.1} />;
  return (
    <g stroke={colour} stroke-width={1.8} fill="none" opacity={look.faint ? 0.5 : 1}>
      {!look.scatter && <path d="M0 6h20" stroke-dasharray={DASHES[look.dash ?? "solid"].join(" ")} />}
      {look.marker && (
        <path d={markerPath(look.marker, 10, 6)} fill={look.marker === "dot" ? colour : "none"} />
      )}
    </g>
  );
}

export function Key({ look }: { look: Look }) {
  return (
    <svg class="key" viewBox="0 0 20 12" aria-hidden="true">
      <KeyShape look={look} palette={usePalette()} />
    </svg>
  );
}

/** The labelled traces, and one entry for each kind of rule. */
export function legendOf(plot: Plot): Look[] {
  const rules = new Map((plot.rules ?? []).map(({ label, colour }) => [label, colour]));
  const ruleLooks = [...rules].map(([label, colour]): Look => ({ label, colour, dash: "dotted" }));
  return [...plot.traces, ...ruleLooks].filter(({ label }) => label);
}

/** With as many digits as it takes to tell neighbours apart. */
export function tickLabels(values: number[]): string[] {
  for (let digits = 3; ; digits++) {
    const labels = values.map((value) => formatNumber(value, digits));
    const step = Math.abs((values[1] ?? 1) - (values[0] ?? 0));
    const exact = values.every(
      (value) => Math.abs(Number(value.toPrecision(digits)) - value) <= 1e-3 * step + 1e-14 * Math.abs(value),
    );
    if (exact || digits === 14) return labels;
  }
}
