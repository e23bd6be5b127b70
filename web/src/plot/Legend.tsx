// Legends and their keys, which repeat a trace's colour, dashes and marker.

import { formatNumber } from "../lib/format";
import { unique } from "../lib/json";
import { pointerPath } from "./moments";
import { type Palette, paint, usePalette } from "./palette";
import { DASHES, type Marker, type Plot, type Trace } from "./plot";

export type Look = Omit<Trace, "x" | "y"> & { pointer?: boolean };

export function markerPath(marker: Marker, x: number, y: number): string {
  if (marker === "cross") return `M${x - 4} ${y - 4}l8 8m0 -8l-8 8`;
  if (marker === "diamond") return `M${x - 4.5} ${y}l4.5 -4.5l4.5 4.5l-4.5 4.5z`;
  const radius = marker === "ring" ? 4.5 : 2.2;
  return `M${x - radius} ${y}a${radius} ${radius} 0 1 0 ${2 * radius} 0a${radius} ${radius} 0 1 0 ${-2 * radius} 0`;
}

export const ZONE_OPACITY = 0.1;
export const bandOpacity = (look: Look): number => (look.bars ? 0.7 : look.faint ? 0.12 : 0.22);

/** Fills a box of 20 by 12. */
export function KeyShape({ look, palette }: { look: Look; palette: Palette }) {
  const colour = paint(palette, look.colour);
  if (look.pointer) return <path d={pointerPath(10, 3)} fill={colour} />;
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

/** The labelled traces, and each kind of rule with its levels, since these may be out of sight. */
export function legendOf({ traces, rules = [], zones = [], moments = [] }: Plot): Look[] {
  const ruleLooks = unique(rules.map(({ label }) => label)).map((label): Look => {
    const alike = rules.filter((rule) => rule.label === label);
    const levels = unique(alike.map(({ y }) => formatNumber(y, 4))).join(", ");
    return { label: label && `${label} (${levels})`, colour: alike[0]?.colour ?? "muted", dash: "dotted" };
  });
  const zoneLooks = unique(zones.map(({ label }) => label)).map(
    (label): Look => ({ label, colour: "muted", area: true, faint: true }),
  );
  const momentLooks = moments.map(({ label, colour }): Look => ({ label, colour, pointer: true }));
  return [...traces, ...ruleLooks, ...zoneLooks, ...momentLooks].filter(({ label }) => label);
}
