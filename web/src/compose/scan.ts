// Where things are in JSON text. It reads half-typed text too, which is when completion is wanted.

import { type Path, parse, pointerOf } from "../lib/json";

const TOKEN = /"(?:[^"\\\n]|\\.)*"?|[{}[\],:]|[^\s{}[\],:"]+/g;

export interface Range {
  from: number;
  to: number;
}

export interface Position {
  /** To the value, or for a key to the object that it is in. */
  path: Path;
  isKey: boolean;
}

/** Calls `visit` for each key and the first token of each value. Returns what would come next. */
export function scan(source: string, visit?: (position: Position, range: Range) => void): Position {
  const path: Path = [];
  let isKey = false;
  const here = (): Position => ({ path: isKey ? path.slice(0, -1) : [...path], isKey });
  for (const { 0: token, index } of source.matchAll(TOKEN)) {
    const last = path.at(-1);
    if (token === ":") isKey = false;
    else if (token === "}" || token === "]") {
      path.pop();
      isKey = false;
    } else if (token === ",") {
      isKey = typeof last === "string";
      if (typeof last === "number") path[path.length - 1] = last + 1;
    } else {
      const range = { from: index, to: index + token.length };
      if (isKey) path[path.length - 1] = String(parse(token) ?? "");
      visit?.({ path: [...path], isKey }, range);
      if (token !== "{" && token !== "[") continue;
      isKey = token === "{";
      path.push(isKey ? "" : 0);
    }
  }
  return here();
}

/** The text to mark for each pointer: a plain value with its key, or the key alone of an object or list. */
export function locate(source: string): (pointer: string) => Range {
  const ranges = new Map<string, Range>();
  scan(source, ({ path, isKey }, range) => {
    const pointer = pointerOf(path);
    const key = isKey ? undefined : ranges.get(pointer);
    if (!key) ranges.set(pointer, range);
    else if (!"{[".includes(source.charAt(range.from))) key.to = range.to;
  });
  return (pointer) => {
    // What is missing is marked at the nearest place that is there.
    let place = pointer;
    while (place && !ranges.has(place)) place = place.slice(0, Math.max(place.lastIndexOf("/"), 0));
    return ranges.get(place) ?? { from: 0, to: 0 };
  };
}
