// A plot over a rising x, on a canvas: a cursor that reads values, shared between charts, and zoom by dragging.

import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import uPlot from "uplot";
import type { Samples } from "../api/types";
import { digitsWithin, formatNumber } from "../lib/format";
import { useLatest, useWidth } from "../lib/hooks";
import { FigureHead } from "./Figure";
import { bandOpacity, Key, legendOf, ZONE_OPACITY } from "./Legend";
import { MOMENT_LINE_OPACITY, momentPaths } from "./moments";
import { type Palette, paint, usePalette } from "./palette";
import {
  DASHES,
  extent,
  isPlottable,
  namedAxis,
  nearest,
  type Plot,
  padded,
  type Span,
  type Trace,
  ySpan,
} from "./plot";
import { labelRoom, tickLabels, xTicks, yTicks } from "./ticks";

interface ChartProps {
  plot: Plot;
  height?: number;
  /** Charts of one group share their cursor. */
  group?: string;
  /** Leaves out the x axis's title, for a chart above another. */
  stacked?: boolean;
  /** Takes over zooming, and answers through `plot.xSpan`. Null asks for the whole. */
  onZoom?(span: Span | null): void;
}

const FONT = '11px "Inter", system-ui, sans-serif';

function dataOf({ traces, logY }: Plot): uPlot.AlignedData {
  const clean = (values: Samples) => values.map((value) => (isPlottable(value, logY) ? value : null));
  const tables = traces.map(
    ({ x, y, low }) => [x, ...(low ? [y, low] : [y]).map(clean)] as uPlot.AlignedData,
  );
  const x = traces[0]?.x ?? [];
  if (traces.some((trace) => trace.x !== x)) return uPlot.join(tables);
  return [x, ...tables.flatMap((table) => table.slice(1))] as uPlot.AlignedData;
}

function seriesOf(traces: Trace[], palette: Palette): Pick<uPlot.Options, "series" | "bands"> {
  const series: uPlot.Series[] = [{}];
  const bands: uPlot.Band[] = [];
  const alpha = (share: number) => Math.round(share * 255).toString(16);
  for (const trace of traces) {
    const colour = paint(palette, trace.colour);
    const line: uPlot.Series = {
      stroke: trace.faint ? colour + alpha(0.45) : colour,
      width: trace.low || trace.scatter ? 0 : trace.faint || trace.colour === "ink" ? 1.1 : 1.7,
      dash: DASHES[trace.dash ?? "solid"].map((length) => length * devicePixelRatio),
      points: { show: trace.marker !== undefined, size: 3.5, width: 0, fill: colour },
      pxAlign: 0,
      auto: !trace.unscaled,
      ...(trace.stairs ? { paths: uPlot.paths.stepped?.({ align: 1 }) } : {}),
    };
    series.push(line);
    if (!trace.low) continue;
    series.push({ ...line });
    bands.push({ series: [series.length - 2, series.length - 1], fill: colour + alpha(bandOpacity(trace)) });
  }
  return { series, bands };
}

function axisOf(palette: Palette, log?: boolean): uPlot.Axis {
  return {
    stroke: palette.muted,
    font: FONT,
    labelFont: FONT,
    grid: { stroke: palette.grid, width: 1 },
    ticks: { show: false },
    // uPlot hides an axis that none of its own steps suits, as beyond 1e32. The ticks are ours anyway.
    incrs: (_, __, low, high) => [Math.max(high - low, 5)],
    filter: (_, values) => values,
    values: (_, values) => tickLabels(values, log),
  };
}

function drawRules(chart: uPlot, plot: Plot, palette: Palette): void {
  const { ctx, bbox } = chart;
  ctx.save();
  ctx.lineWidth = 1.3 * devicePixelRatio;
  ctx.setLineDash(DASHES.dotted.map((length) => length * devicePixelRatio));
  for (const rule of plot.rules ?? []) {
    const y = chart.valToPos(rule.y, "y", true);
    if (!(y >= bbox.top && y <= bbox.top + bbox.height)) continue;
    ctx.strokeStyle = paint(palette, rule.colour);
    ctx.beginPath();
    ctx.moveTo(bbox.left, y);
    ctx.lineTo(bbox.left + bbox.width, y);
    ctx.stroke();
  }
  Object.assign(ctx, { fillStyle: palette.muted, globalAlpha: ZONE_OPACITY });
  for (const { span } of plot.zones ?? []) {
    const [from = 0, to = 0] = span.map((x) =>
      Math.min(Math.max(chart.valToPos(x, "x", true), bbox.left), bbox.left + bbox.width),
    );
    ctx.fillRect(from, bbox.top, to - from, bbox.height);
  }
  ctx.restore();
}

function drawMoments(chart: uPlot, { moments = [] }: Plot, palette: Palette): void {
  const { ctx, bbox } = chart;
  const [left = 0, top = 0, width = 0, height = 0] = [bbox.left, bbox.top, bbox.width, bbox.height].map(
    (pixels) => pixels / devicePixelRatio,
  );
  const paths = momentPaths(
    moments,
    (x) => left + chart.valToPos(x, "x"),
    [left, left + width],
    [top + height, top],
  );
  ctx.save();
  ctx.scale(devicePixelRatio, devicePixelRatio);
  ctx.setLineDash([]);
  for (const { colour, pointers, lines } of paths) {
    Object.assign(ctx, {
      fillStyle: paint(palette, colour),
      strokeStyle: paint(palette, colour),
      lineWidth: 1,
      globalAlpha: 1,
    });
    ctx.fill(new Path2D(pointers));
    ctx.globalAlpha = MOMENT_LINE_OPACITY;
    ctx.stroke(new Path2D(lines));
  }
  ctx.restore();
}

function xSpanOf(plot: Plot): Span {
  const ends = plot.traces.map(({ x }) => [x[0] ?? null, x.at(-1) ?? null]);
  return plot.xSpan ?? padded(extent(ends, plot.logX), plot.logX, 0);
}

interface Live {
  plot: Plot;
  onZoom(span: Span | null): void;
  onCursor(x: number | null): void;
}

function optionsOf(live: { current: Live }, palette: Palette, { group, stacked }: ChartProps) {
  const { plot } = live.current;
  const select = (chart: uPlot) => {
    const { left, width } = chart.select;
    chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
    if (width > 4) live.current.onZoom([chart.posToVal(left, "x"), chart.posToVal(left + width, "x")]);
  };
  const reset = () => {
    live.current.onZoom(null);
    return null;
  };
  const follow = (chart: uPlot) => {
    const left = chart.cursor.left ?? -1;
    live.current.onCursor(left < 0 ? null : chart.posToVal(left, "x"));
  };
  return {
    ...seriesOf(plot.traces, palette),
    legend: { show: false },
    padding: [6, 18, 0, 0],
    scales: {
      x: { time: false, distr: plot.logX ? 3 : 1, range: () => xSpanOf(live.current.plot) },
      y: {
        distr: plot.logY ? 3 : 1,
        range: (_, low, high) => ySpan(live.current.plot, extent([[low, high]], plot.logY)),
      },
    },
    axes: [
      {
        ...axisOf(palette, plot.logX),
        splits: (chart, _, low, high) => xTicks(plot, [low, high], chart.width - 80),
        size: 22,
        label: stacked ? undefined : plot.xLabel,
        labelSize: 16,
      },
      {
        ...axisOf(palette, plot.logY),
        splits: (chart, _, low, high) => yTicks(plot, [low, high], chart.height - 28),
        size: (_, labels) => labelRoom(labels ?? []),
      },
    ],
    cursor: {
      y: false,
      points: { show: false },
      drag: { x: true, y: false, setScale: false },
      bind: { dblclick: () => reset },
      // Only the cursor is shared: one drag must zoom once.
      sync: group
        ? { key: group, filters: { pub: (type) => type !== "mousedown" && type !== "mouseup" } }
        : undefined,
    },
    hooks: {
      setSelect: [select],
      setCursor: [follow],
      draw: [drawRules, drawMoments].map((draw) => (chart: uPlot) => draw(chart, live.current.plot, palette)),
    },
  } satisfies Partial<uPlot.Options>;
}

function reading(trace: Trace, x: number | null): string {
  if (x === null || trace.x.length === 0) return "";
  const index = nearest(trace.x, x);
  const digits = digitsWithin(extent([trace.y]) ?? [0, 1], trace.low ? 4 : 5);
  const value = formatNumber(trace.y[index], digits);
  return trace.low ? `${formatNumber(trace.low[index], digits)} … ${value}` : value;
}

/** How many pixels each key moves the cursor. */
const STRIDES: Record<string, number> = { ArrowLeft: -8, ArrowRight: 8, Home: -1e6, End: 1e6 };

/** Puts the cursor of each chart at `x`, or hides it. */
function pointAt(charts: uPlot[], x: number | null): void {
  for (const chart of charts) chart.setCursor({ left: x === null ? -10 : chart.valToPos(x, "x"), top: 1 });
}

function steer(chart: uPlot, peers: uPlot[], event: KeyboardEvent): void {
  const stride = STRIDES[event.key];
  if (stride === undefined || event.altKey) return;
  event.preventDefault();
  const left = Math.max(chart.cursor.left ?? 0, 0) + stride * (event.shiftKey ? 1 / 8 : 1);
  pointAt(peers, chart.posToVal(Math.min(Math.max(left, 0), chart.over.clientWidth), "x"));
}

export function Chart(props: ChartProps) {
  const { height = 220, stacked } = props;
  const [host, width] = useWidth();
  const palette = usePalette();
  const [hidden, setHidden] = useState<string[]>([]);
  const [cursor, setCursor] = useState<number | null>(null);
  const [ownZoom, setOwnZoom] = useState<Span | null>(null);
  const plot = useMemo(() => {
    const traces = props.plot.traces.filter(({ label }) => !hidden.includes(label));
    return { ...props.plot, traces, xSpan: ownZoom ?? props.plot.xSpan };
  }, [props.plot, hidden, ownZoom]);
  const live = useLatest<Live>({ plot, onZoom: props.onZoom ?? setOwnZoom, onCursor: setCursor });
  const chart = useRef<uPlot | null>(null);
  const looks = JSON.stringify([
    plot.xLabel,
    stacked,
    plot.traces.map((trace) => [trace.label, trace.colour, trace.dash]),
  ]);

  // New data and sizes need no new chart.
  useLayoutEffect(() => {
    if (!host.current || width === 0) return;
    const made = new uPlot({ ...optionsOf(live, palette, props), width, height }, dataOf(plot), host.current);
    chart.current = made;
    return () => made.destroy();
  }, [looks, palette, width === 0]);
  useLayoutEffect(() => chart.current?.setData(dataOf(plot)), [plot]);
  useLayoutEffect(() => chart.current?.setSize({ width, height }), [width, height]);

  const toggle = (label: string) =>
    setHidden(hidden.includes(label) ? hidden.filter((other) => other !== label) : [...hidden, label]);
  const peers = () => (props.group ? uPlot.sync(props.group).plots : chart.current ? [chart.current] : []);
  const times = plot.traces[0]?.x ?? [];
  const at = times[nearest(times, cursor ?? times[0] ?? 0)];
  const read = plot.traces.map((trace) => `${trace.label} ${reading(trace, at ?? null)}`);
  return (
    <figure class="figure">
      <FigureHead plot={namedAxis(plot)} unit={plot.yLabel}>
        {cursor !== null && <span class="reading">at {formatNumber(at, 7)}</span>}
        {legendOf(props.plot).map((look) =>
          "x" in look ? (
            <button
              key={look.label}
              type="button"
              aria-pressed={!hidden.includes(look.label)}
              onClick={() => toggle(look.label)}
            >
              <Key look={look} />
              {look.label}
              <span class="reading">{reading(look as Trace, cursor)}</span>
            </button>
          ) : (
            <span key={look.label}>
              <Key look={look} />
              {look.label}
            </span>
          ),
        )}
      </FigureHead>
      <div
        ref={host}
        class="canvas"
        style={{ height }}
        role="slider"
        tabIndex={0}
        aria-valuemin={times[0]}
        aria-valuemax={times.at(-1)}
        aria-valuenow={at ?? 0}
        aria-valuetext={`at ${formatNumber(at, 7)}: ${read.join(", ")}`}
        onKeyDown={(event) => chart.current && steer(chart.current, peers(), event)}
        onBlur={() => pointAt(peers(), null)}
        aria-label={`${plot.title} against ${plot.xLabel}`}
      />
    </figure>
  );
}
