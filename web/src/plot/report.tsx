// Plots as a figure for a report: stacked, on white, with their legends, as SVG or PNG.

import { render, type VNode } from "preact";
import { saveFile } from "../lib/files";
import { Drawing, frameOf } from "./Drawing";
import { KeyShape, legendOf } from "./Legend";
import { LIGHT } from "./palette";
import type { Plot } from "./plot";

const WIDTH = 760;
const LEFT = 70;
const LINE = 18;
/** A little over the mean width of a letter, since the reader's font is unknown. */
const LETTER = 6.6;
/** About 300 dots an inch across a page. */
const PNG_SCALE = 3;

function legend(plot: Plot): { parts: VNode[]; height: number } {
  const keys = [
    ...legendOf(plot).map(
      (look) => [look.label, <KeyShape key="key" look={look} palette={LIGHT} />] as const,
    ),
    ...(plot.heat?.classes ?? []).map(
      ({ label, colour }) => [label, <rect key="key" width={20} height={12} fill={colour} />] as const,
    ),
  ];
  let [x, y] = [LEFT, LINE + 4];
  const parts = keys.map(([label, shape]) => {
    const width = 38 + label.length * LETTER;
    if (x > LEFT && x + width > WIDTH) [x, y] = [LEFT, y + LINE];
    x += width;
    return (
      <g key={label} transform={`translate(${x - width} ${y})`}>
        {shape}
        <text x={25} y={10} font-size={11}>
          {label}
        </text>
      </g>
    );
  });
  return { parts, height: keys.length ? y + LINE - 4 : y };
}

function sheet(plots: Plot[]): { source: string; height: number } {
  const plotHeight = plots.length > 1 ? 190 : 380;
  let height = 8;
  const panels = plots.map((plot) => {
    const [top, head] = [height, legend(plot)];
    height += head.height + plotHeight + 6;
    return (
      <g key={top} transform={`translate(0 ${top})`} fill={LIGHT.ink}>
        <text x={LEFT} y={13} font-size={12} font-weight="bold">
          {[plot.title, plot.note, plot.heat?.label].filter(Boolean).join(" · ")}
        </text>
        {head.parts}
        <g transform={`translate(0 ${head.height})`}>
          <Drawing plot={plot} frame={frameOf(plot, WIDTH, plotHeight)} palette={LIGHT} />
        </g>
      </g>
    );
  });
  const svg = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  const attributes = {
    width: WIDTH,
    height,
    viewBox: `0 0 ${WIDTH} ${height}`,
    "font-family": "Helvetica, Arial, sans-serif",
  };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, String(value));
  render([<rect key="paper" width={WIDTH} height={height} fill={LIGHT.paper} />, ...panels], svg);
  return { source: new XMLSerializer().serializeToString(svg), height };
}

export async function saveFigure(title: string, plots: Plot[], format: "svg" | "png"): Promise<void> {
  const { source, height } = sheet(plots);
  if (format === "svg") return saveFile(title, format, new Blob([source], { type: "image/svg+xml" }));
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(source)}`;
  await image.decode();
  const canvas = new OffscreenCanvas(WIDTH * PNG_SCALE, height * PNG_SCALE);
  canvas.getContext("2d")?.drawImage(image, 0, 0, canvas.width, canvas.height);
  saveFile(title, format, await canvas.convertToBlob());
}
