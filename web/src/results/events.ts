// A run's events, as marks on its plots.

import { formatCount } from "../lib/format";
import { entries, type Found, get, number, numbers, unique } from "../lib/json";
import { stemOf } from "../model/variables";
import type { Moments, Plot } from "../plot/plot";

/** More kinds of mark than this cannot be told apart. */
const KINDS = 5;
/** The first colours of the palette are those of the lines. */
const FIRST_COLOUR = 2;

function momentsOf(result: Found): Moments[] {
  const fired = entries(get(result, "events")).filter(([, event]) => numbers(get(event, "times")).length > 0);
  const kindOf =
    [(name: string) => name, stemOf].find(
      (kind) => unique(fired.map(([name]) => kind(name))).length <= KINDS,
    ) ?? (() => "events");
  return unique(fired.map(([name]) => kindOf(name))).map((kind, index) => {
    const events = fired.filter(([name]) => kindOf(name) === kind).map(([, event]) => event);
    const x = events.flatMap((event) => numbers(get(event, "times")));
    const count = events.reduce((sum: number, event) => sum + (number(get(event, "count")) ?? 0), 0);
    const share = count > x.length ? `first ${formatCount(x.length)} of ` : "";
    return { label: `${kind} (${share}${formatCount(count)}×)`, x, colour: FIRST_COLOUR + index };
  });
}

export function withEvents(plots: Plot[], result: Found): Plot[] {
  const moments = momentsOf(result);
  return moments.length ? plots.map((plot) => ({ ...plot, moments })) : plots;
}
