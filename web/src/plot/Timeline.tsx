// Charts stacked over one time axis. The zoom lives in the URL, where views read it to fetch the detail.

import { useMemo, useState } from "preact/hooks";
import { unique } from "../lib/json";
import { setQuery } from "../lib/router";
import { Button, Menu } from "../ui/controls";
import { Panel } from "../ui/layout";
import { Chart } from "./Chart";
import { namedAxis, type Plot, type Span } from "./plot";
import { saveFigure } from "./report";

const CHARTS_AT_ONCE = 10;

export function useZoom(query: URLSearchParams): Span | null {
  const [from, to] = [Number.parseFloat(query.get("from") ?? ""), Number.parseFloat(query.get("to") ?? "")];
  return useMemo(() => (from < to && Number.isFinite(to - from) ? [from, to] : null), [from, to]);
}

/** A little more than is shown, so that lines run to the edges. */
export function withMargin(zoom: Span | null, step = 0): Span | null {
  return zoom && [zoom[0] - step, zoom[1] + step];
}

function namesOf(plots: Plot[]): string {
  const titles = unique(plots.map(({ title }) => title));
  return titles.slice(0, 3).join("; ") + (titles.length > 3 ? `; and ${titles.length - 3} more` : "");
}

interface TimelineProps {
  /** Names the file of a figure. */
  name: string;
  plots: Plot[];
  whole: Span;
  zoom: Span | null;
  note?: string;
}

export function Timeline({ name, plots, whole, zoom, note }: TimelineProps) {
  const [all, setAll] = useState(false);
  const [from, to] = zoom ?? whole;
  const shown = useMemo(
    () =>
      (all ? plots : plots.filter(({ minor }) => !minor).slice(0, CHARTS_AT_ONCE)).map(
        (plot): Plot => ({ ...plot, xSpan: from < to ? [from, to] : undefined }),
      ),
    [plots, all, from, to],
  );
  const show = (span: Span | null) => {
    const width = span ? span[1] - span[0] : Number.POSITIVE_INFINITY;
    if (!span || width >= whole[1] - whole[0]) return setQuery({ from: null, to: null });
    const start = Math.min(Math.max(span[0], whole[0]), whole[1] - width);
    const decimals = Math.min(Math.max(Math.ceil(3 - Math.log10(width)), 0), 15);
    setQuery({ from: Number(start.toFixed(decimals)), to: Number((start + width).toFixed(decimals)) });
  };
  const move = (start: number, end: number) => () =>
    show([from + start * (to - from), to + end * (to - from)]);
  const actions = (
    <>
      <span class="hint">{note}</span>
      <span class="joined">
        <Button kind="quiet" icon="left" label="Earlier" disabled={!zoom} onClick={move(-0.5, -0.5)} />
        <Button kind="quiet" icon="right" label="Later" disabled={!zoom} onClick={move(0.5, 0.5)} />
        <Button kind="quiet" icon="plus" label="Zoom in, or drag across a plot" onClick={move(0.25, -0.25)} />
        <Button kind="quiet" icon="minus" label="Zoom out" disabled={!zoom} onClick={move(-0.5, 0.5)} />
        <Button kind="quiet" disabled={!zoom} onClick={() => show(null)}>
          Show all
        </Button>
      </span>
      <Menu label="Figure" icon="download">
        <button type="button" onClick={() => saveFigure(name, shown.map(namedAxis), "svg")}>
          SVG, as vectors
        </button>
        <button type="button" onClick={() => saveFigure(name, shown.map(namedAxis), "png")}>
          PNG, for print
        </button>
      </Menu>
    </>
  );
  const rest = plots.filter(({ traces }) => !shown.some((plot) => plot.traces === traces));
  const height = [340, 240, 170][shown.length - 1] ?? 138;
  return (
    <Panel title="Over time" actions={actions}>
      <div class="charts">
        {shown.map((plot, index) => {
          const last = index === shown.length - 1;
          return (
            <Chart
              key={`${index} ${plot.title}`}
              plot={plot}
              group="time"
              stacked={!last}
              height={last ? height + 16 : height}
              onZoom={show}
            />
          );
        })}
      </div>
      {rest.length > 0 && (
        <button type="button" class="link more" onClick={() => setAll(true)}>
          More plots: {namesOf(rest)}
        </button>
      )}
    </Panel>
  );
}
