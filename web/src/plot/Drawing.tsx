// A plot as SVG with every colour spelt out, so that it looks the same on the page and in a report.

import { useId, useMemo } from "preact/hooks";
import { cellSpan, heatImage, heatSpan } from "./heat";
import { bandOpacity, markerPath, ZONE_OPACITY } from "./Legend";
import { MOMENT_LINE_OPACITY, momentPaths } from "./moments";
import { type Palette, paint, SEQUENTIAL } from "./palette";
import {
  DASHES,
  extent,
  type Heat,
  isPlottable,
  type Plot,
  padded,
  type Span,
  type Trace,
  ySpan,
} from "./plot";
import { labelRoom, tickLabels, ticks, xTicks, yTicks } from "./ticks";

export interface Axis {
  span: Span;
  /** The pixels at which the span starts and ends. */
  ends: Span;
  place(value: number): number;
  valueAt(pixel: number): number;
}

function axis(span: Span, ends: Span, log = false): Axis {
  const warp = (value: number) => (log ? Math.log10(value) : value);
  const [start, scale] = [warp(span[0]), (ends[1] - ends[0]) / (warp(span[1]) - warp(span[0]))];
  return {
    span,
    ends,
    place: (value) => Math.round(100 * (ends[0] + (warp(value) - start) * scale)) / 100,
    valueAt(pixel) {
      const warped = start + (pixel - ends[0]) / scale;
      return log ? 10 ** warped : warped;
    },
  };
}

export interface Frame {
  x: Axis;
  y: Axis;
}

export function frameOf(plot: Plot, width: number, height: number): Frame {
  const { traces, heat } = plot;
  const xs = traces.flatMap(({ x, bars = 0 }) => [-0.5, 0.5].map((side) => x.map((at) => at + side * bars)));
  const ys = traces
    .filter(({ unscaled }) => !unscaled)
    .flatMap(({ y, low, bars }) => [y, low ?? [], bars ? [0] : []]);
  const loose = plot.origin || traces.some((trace) => trace.marker || trace.area);
  const across = padded(extent([...xs, plot.origin ? [0] : []], plot.logX), plot.logX, loose ? 0.04 : 0);
  const data = extent(ys, plot.logY);
  // Roots that are all real say nothing about the height of the plane.
  const half = (across[1] - across[0]) / 4;
  const up: Span | null = plot.origin && data?.every((value) => value === 0) ? [-half, half] : data;
  const right = width - (heat && !heat.classes ? 84 : 18);
  const y = axis(heat ? cellSpan(heat.y) : ySpan(plot, up), [height - (plot.xLabel ? 38 : 22), 8], plot.logY);
  const left = 14 + labelRoom(tickLabels(yTicks(plot, y.span, y.ends[0] - y.ends[1]), plot.logY));
  const x = axis(plot.xSpan ?? (heat ? cellSpan(heat.x) : across), [left, right], plot.logX);
  return { x, y };
}

function pointsOf(trace: Trace, values: Trace["y"], { x, y }: Frame): (Span | null)[] {
  return trace.x.map((at, index) => {
    const value = values[index];
    if (!isPlottable(value)) return null;
    const point: Span = [x.place(at), y.place(value)];
    return point.every(Number.isFinite) ? point : null;
  });
}

function linePath(points: (Span | null)[], stairs = false): string {
  const step = (point: Span | null, index: number) => {
    if (!point) return "";
    if (!points[index - 1]) return `M${point.join(" ")}`;
    return stairs ? `H${point[0]}V${point[1]}` : `L${point.join(" ")}`;
  };
  return points.map(step).join("");
}

function Marks({ trace, frame, palette }: { trace: Trace; frame: Frame; palette: Palette }) {
  const colour = paint(palette, trace.colour);
  const points = pointsOf(trace, trace.y, frame);
  const present = points.filter((point) => point !== null);
  if (trace.low) {
    const edge = (along: (Span | null)[]) =>
      along
        .filter((point) => point !== null)
        .flatMap((point, index, all): Span[] =>
          trace.stairs ? [point, [all[index + 1]?.[0] ?? point[0], point[1]]] : [point],
        );
    return (
      <path
        d={linePath([...edge(points), ...edge(pointsOf(trace, trace.low, frame)).reverse()])}
        fill={colour}
        opacity={bandOpacity(trace)}
      />
    );
  }
  if (trace.bars) {
    const width = Math.max(frame.x.place(trace.bars) - frame.x.place(0) - 1, 1);
    const bars = present.map(([x, y]) => `M${x - width / 2} ${y}h${width}V${frame.y.place(0)}h${-width}z`);
    return <path d={bars.join("")} fill={colour} opacity={bandOpacity(trace)} />;
  }
  const { marker } = trace;
  return (
    <g
      stroke={colour}
      stroke-width={trace.faint ? 1 : 1.6}
      stroke-linejoin="round"
      opacity={trace.faint ? 0.55 : 1}
    >
      {!trace.scatter && (
        <path
          d={linePath(points, trace.stairs) + (trace.area && present.length ? "z" : "")}
          fill={trace.area ? colour : "none"}
          fill-opacity={bandOpacity(trace)}
          stroke-dasharray={DASHES[trace.dash ?? "solid"].join(" ") || undefined}
        />
      )}
      {marker && (
        <path
          d={present.map(([x, y]) => markerPath(marker, x, y)).join("")}
          fill={marker === "dot" ? colour : "none"}
        />
      )}
    </g>
  );
}

function Ticks({ plot, frame: { x, y }, palette }: { plot: Plot; frame: Frame; palette: Palette }) {
  const [[left, right], [bottom, top]] = [x.ends, y.ends];
  const [across, up] = [xTicks(plot, x.span, right - left), yTicks(plot, y.span, bottom - top)];
  const grid = [
    ...across.map((value) => `M${x.place(value)} ${top}V${bottom}`),
    ...up.map((value) => `M${left} ${y.place(value)}H${right}`),
  ];
  return (
    <g fill={palette.muted} text-anchor="middle">
      <path d={grid.join("")} stroke={palette.grid} />
      {tickLabels(across, plot.logX).map((label, index) => (
        <text key={label} x={x.place(across[index] ?? 0)} y={bottom + 15}>
          {plot.xNames?.[(across[index] ?? 0) - 1] ?? label}
        </text>
      ))}
      {tickLabels(up, plot.logY).map((label, index) => (
        <text key={label} x={left - 6} y={y.place(up[index] ?? 0) + 4} text-anchor="end">
          {label}
        </text>
      ))}
      <text x={(left + right) / 2} y={bottom + 32}>
        {plot.xLabel}
      </text>
      <text transform={`translate(12 ${(top + bottom) / 2}) rotate(-90)`}>{plot.yLabel}</text>
    </g>
  );
}

function Labels({ plot, frame: { x, y }, palette }: { plot: Plot; frame: Frame; palette: Palette }) {
  const placed = (plot.labels ?? []).map(({ text, from, to }) => {
    const [x0, y0, x1, y1] = [x.place(from[0]), y.place(from[1]), x.place(to[0]), y.place(to[1])];
    const [heading, half] = [Math.atan2(y1 - y0, x1 - x0), 3.2 * text.length];
    const across = (x0 + x1) / 2 - (half + 5) * Math.sin(heading);
    const within = Math.min(Math.max(across, x.ends[0] + half), x.ends[1] - half);
    return (
      <text key={text} x={within} y={(y0 + y1) / 2 + 10 * Math.cos(heading) + 4}>
        {text}
      </text>
    );
  });
  return (
    <g fill={palette.muted} stroke={palette.paper} stroke-width={3} paint-order="stroke" text-anchor="middle">
      {placed}
    </g>
  );
}

function HeatMarks({ heat, frame, palette }: { heat: Heat; frame: Frame; palette: Palette }) {
  const image = useMemo(() => heatImage(heat), [heat]);
  const span = useMemo(() => heatSpan(heat), [heat]);
  const gradient = useId();
  const [[left, right], [bottom, top]] = [frame.x.ends, frame.y.ends];
  const [levels, scale] = [
    ticks(span, { count: 5, fewest: 3, log: heat.log }),
    axis(span, frame.y.ends, heat.log),
  ];
  return (
    <g fill={palette.muted}>
      <image
        href={image}
        x={left}
        y={top}
        width={right - left}
        height={bottom - top}
        preserveAspectRatio="none"
        image-rendering="pixelated"
      />
      {!heat.classes && (
        <>
          <linearGradient id={gradient} x1={0} x2={0} y1={1} y2={0}>
            {SEQUENTIAL.map((stop, index) => (
              <stop key={stop} offset={index / (SEQUENTIAL.length - 1)} stop-color={stop} />
            ))}
          </linearGradient>
          <rect x={right + 10} y={top} width={10} height={bottom - top} fill={`url(#${gradient})`} />
          {tickLabels(levels, heat.log).map((label, index) => (
            <text key={label} x={right + 25} y={scale.place(levels[index] ?? 0) + 4}>
              {label}
            </text>
          ))}
        </>
      )}
    </g>
  );
}

export function Drawing({ plot, frame, palette }: { plot: Plot; frame: Frame; palette: Palette }) {
  const clip = useId();
  const { x, y } = frame;
  const [[left, right], [bottom, top]] = [x.ends, y.ends];
  const box = { x: left, y: top, width: right - left, height: bottom - top };
  const level = (value: number) => `M${left} ${y.place(value)}H${right}`;
  const upright = (value: number) => `M${x.place(value)} ${top}V${bottom}`;
  return (
    <g font-size={11}>
      <Ticks plot={plot} frame={frame} palette={palette} />
      {plot.heat && <HeatMarks heat={plot.heat} frame={frame} palette={palette} />}
      <clipPath id={clip}>
        <rect {...box} />
      </clipPath>
      <g clip-path={`url(#${clip})`}>
        {plot.zones?.map(({ span: [from, to] }) => (
          <rect
            key={from}
            {...box}
            x={x.place(from)}
            width={x.place(to) - x.place(from)}
            fill={palette.muted}
            opacity={ZONE_OPACITY}
          />
        ))}
        {plot.origin && <path d={level(0) + upright(0)} stroke={palette.muted} />}
        {plot.rules?.map((rule, index) => (
          <path
            key={index}
            d={level(rule.y)}
            stroke={paint(palette, rule.colour)}
            stroke-width={1.3}
            stroke-dasharray={DASHES.dotted.join(" ")}
          />
        ))}
        {momentPaths(plot.moments ?? [], x.place, x.ends, y.ends).map(
          ({ colour, pointers, lines }, index) => (
            <g key={index} class="moments">
              <path d={pointers} fill={paint(palette, colour)} />
              <path d={lines} stroke={paint(palette, colour)} opacity={MOMENT_LINE_OPACITY} />
            </g>
          ),
        )}
        {plot.traces.map((trace, index) => (
          <Marks key={index} trace={trace} frame={frame} palette={palette} />
        ))}
      </g>
      <Labels plot={plot} frame={frame} palette={palette} />
      <rect {...box} fill="none" stroke={palette.muted} stroke-opacity={0.45} />
    </g>
  );
}
