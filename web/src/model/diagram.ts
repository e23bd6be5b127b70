// Lays out a model's `diagram`: tanks on a grid, and a pipe for each flow.

import { entries, type Found, get, list, number, text } from "../lib/json";

const CELL = { width: 220, height: 205 };
const TANK = { width: 104, height: 112 };
const MARGIN = { x: 50, y: 62 };
/** How far a pipe stays above a rim, and how far below a floor it turns. */
const GAP = 12;

export interface Tank {
  state: string;
  label: string;
  left: number;
  top: number;
  width: number;
  height: number;
  /** How far each wall leans in by the time that it reaches the floor. */
  taper: number;
  empty: number;
  full: number | undefined;
}

export interface Pipe {
  rate: Found;
  label: string;
  path: string;
  text: { x: number; y: number; anchor: "start" | "middle" | "end" };
  /** Where the pipe ends in the open, and the tank that catches the stream. */
  spout?: { x: number; y: number; into?: Tank };
}

function tankOf(model: Found, state: string, entry: Found): Tank {
  return {
    state,
    label: text(get(entry, "label")) || state,
    left: MARGIN.x + CELL.width * (number(get(entry, "column")) ?? 0),
    top: MARGIN.y + CELL.height * (number(get(entry, "row")) ?? 0),
    ...TANK,
    taper: get(entry, "shape") === "cone" ? TANK.width * 0.32 : 0,
    empty: Math.min(number(get(model, "states", state, "min")) ?? 0, 0),
    full: number(get(entry, "full")) ?? number(get(model, "states", state, "max")),
  };
}

/** Tanks side by side are joined at the bottom; the pipe dips under any that stand between them. */
function joint(from: Tank, to: Tank): Pick<Pipe, "path" | "text"> {
  const wall = (tank: Tank, right: boolean) =>
    right ? tank.left + tank.width - tank.taper : tank.left + tank.taper;
  const rightward = to.left > from.left;
  const [start, end, y] = [wall(from, rightward), wall(to, !rightward), from.top + from.height - 7];
  const lead = rightward ? GAP : -GAP;
  const far = Math.abs(to.left - from.left) > CELL.width;
  const path = far
    ? `M${start} ${y}h${lead}v${4.5 * GAP}H${end - lead}V${y}H${end}`
    : `M${start} ${y}H${end}`;
  return { path, text: { x: (start + end) / 2, y: far ? y + 6 * GAP : y - GAP, anchor: "middle" } };
}

/** `inlet` and `outlet` are shares of the tanks' widths. */
function route(from: Tank | undefined, to: Tank | undefined, inlet: number, outlet: number) {
  if (from && to && from.top === to.top) return joint(from, to);
  const spout = to && {
    x: to.left + to.taper + (to.width - 2 * to.taper) * inlet,
    y: to.top - GAP / 2,
    into: to,
  };
  if (!from) {
    if (!spout) return undefined;
    // Supplies come in from the left, each higher than the one before it.
    const [x, y] = [spout.into.left - MARGIN.x + 6, spout.y - GAP - Math.max(inlet - 0.2, 0) * 70];
    return {
      path: `M${x} ${y}H${spout.x}V${spout.y}`,
      spout,
      text: { x, y: y - 9, anchor: "start" as const },
    };
  }
  const [x, floor] = [
    from.left + from.taper + (from.width - 2 * from.taper) * outlet,
    from.top + from.height,
  ];
  const label = { x: x + 9, y: floor + 18, anchor: "start" as const };
  if (!spout) return { path: `M${x} ${floor}v${2 * GAP}`, spout: { x, y: floor + 2 * GAP }, text: label };
  const justBelow = spout.y > floor && spout.y - floor < CELL.height;
  if (justBelow && from.left !== spout.into.left)
    return { path: `M${x} ${floor}v${3 * GAP}H${spout.x}V${spout.y}`, spout, text: label };
  if (justBelow) return { path: `M${x} ${floor}V${spout.y}`, spout: { ...spout, x }, text: label };
  // Anything else runs along the lane beside the tank that it leaves.
  const lane = from.left + (spout.into.left >= from.left ? CELL.width - MARGIN.x - GAP : -MARGIN.x + 2);
  const path = `M${x} ${floor}v${2.4 * GAP}H${lane}V${spout.y - GAP}H${spout.x}V${spout.y}`;
  return { path, spout, text: label };
}

export function layOut(model: Found): { tanks: Tank[]; pipes: Pipe[]; width: number; height: number } {
  const tanks = entries(get(model, "diagram", "tanks")).map(([state, entry]) => tankOf(model, state, entry));
  const find = (flow: Found, end: string) => tanks.find(({ state }) => state === get(flow, end));
  const flows = list(get(model, "diagram", "flows")).map((flow) => ({
    flow,
    from: find(flow, "from"),
    to: find(flow, "to"),
  }));
  const vertical = flows.filter(({ from, to }) => !from || !to || from.top !== to.top);
  const pipes = flows.flatMap((each): Pipe[] => {
    const { flow, from, to } = each;
    const inlets = vertical.filter((other) => other.to === to && other.from?.left !== to?.left);
    const outlets = vertical.filter((other) => other.from === from);
    const outlet = (outlets.indexOf(each) + 1) / (outlets.length + 1);
    const way = route(from, to, 0.2 + (0.7 * inlets.indexOf(each)) / inlets.length, outlet);
    return way
      ? [
          {
            ...way,
            rate: get(flow, "rate"),
            label: text(get(flow, "label")) || (/^[a-z]\w*$/i.exec(text(get(flow, "rate")))?.[0] ?? ""),
          },
        ]
      : [];
  });
  return {
    tanks,
    pipes,
    width: Math.max(...tanks.map(({ left }) => left)) + TANK.width + MARGIN.x + 16,
    height: Math.max(...tanks.map(({ top }) => top)) + TANK.height + MARGIN.y + 10,
  };
}
