// Drawings on the page, and the caption that they share with charts.

import type { ComponentChildren } from "preact";
import { useMemo, useState } from "preact/hooks";
import { formatNumber } from "../lib/format";
import { useWidth } from "../lib/hooks";
import { Button } from "../ui/controls";
import { Drawing, type Frame, frameOf } from "./Drawing";
import { heatAt } from "./heat";
import { Key, legendOf } from "./Legend";
import { usePalette } from "./palette";
import type { Plot } from "./plot";
import { saveFigure } from "./report";

export function FigureHead({
  plot,
  unit,
  children,
}: {
  plot: Plot;
  unit?: string;
  children: ComponentChildren;
}) {
  const note = [plot.note, unit].filter(Boolean).join(" · ");
  return (
    <figcaption>
      <span class="figure-title" title={note}>
        <strong>{plot.title}</strong> {note}
      </span>
      <span class="legend">{children}</span>
      <Button
        kind="quiet"
        icon="download"
        label={`Save ${plot.title} as SVG`}
        onClick={() => saveFigure(plot.title, [plot], "svg")}
      />
    </figcaption>
  );
}

function readingAt({ heat }: Plot, frame: Frame, event: PointerEvent): string {
  const box = (event.currentTarget as Element).getBoundingClientRect();
  const [x, y] = [frame.x.valueAt(event.clientX - box.left), frame.y.valueAt(event.clientY - box.top)];
  const [[left, right], [bottom, top]] = [frame.x.span, frame.y.span];
  if (x < left || x > right || y < bottom || y > top) return "";
  const place = `${formatNumber(x)}, ${formatNumber(y)}`;
  if (!heat) return place;
  const value = heatAt(heat, x, y);
  return `${place}: ${heat.classes?.[value]?.label ?? formatNumber(value, 5)}`;
}

/** `cursor` marks a place on the x axis. */
export function Figure({ plot, height = 300, cursor }: { plot: Plot; height?: number; cursor?: number }) {
  const [host, width] = useWidth();
  const palette = usePalette();
  const [reading, setReading] = useState("");
  const frame = useMemo(() => frameOf(plot, width, height), [plot, width, height]);
  const drawing = useMemo(
    () => <Drawing plot={plot} frame={frame} palette={palette} />,
    [plot, frame, palette],
  );
  return (
    <figure class="figure">
      <FigureHead plot={plot} unit={plot.heat?.label}>
        {legendOf(plot).map((look) => (
          <span key={look.label}>
            <Key look={look} />
            {look.label}
          </span>
        ))}
        {plot.heat?.classes?.map(({ label, colour }) => (
          <span key={label}>
            <span class="swatch" style={{ background: colour }} />
            {label}
          </span>
        ))}
      </FigureHead>
      <div ref={host} class="canvas" style={{ height }}>
        {width > 0 && (
          <svg
            width={width}
            height={height}
            role="img"
            aria-label={`${plot.title}: ${[plot.yLabel, plot.xLabel].filter(Boolean).join(" against ")}`}
            onPointerMove={(event) => setReading(readingAt(plot, frame, event))}
            onPointerLeave={() => setReading("")}
          >
            {drawing}
            {cursor !== undefined && (
              <path class="cursor" d={`M${frame.x.place(cursor)} ${frame.y.ends[0]}V${frame.y.ends[1]}`} />
            )}
          </svg>
        )}
        {reading && <span class="probe">{reading}</span>}
      </div>
    </figure>
  );
}
