// JSON values whose shape is the user's or the server's business: safe access, edits by path, differences.

export type Json = null | boolean | number | string | Json[] | JsonObject;
export type JsonObject = { [key: string]: Json };
/** A value that may not be there. */
export type Found = Json | undefined;
export type Path = (string | number)[];

export function isObject(value: unknown): value is JsonObject {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Own members only: a plant may well have a variable called "constructor". */
export function get(value: Found, ...path: Path): Found {
  let here = value;
  for (const key of path) {
    if (typeof here !== "object" || here === null || !Object.hasOwn(here, key)) return undefined;
    here = (here as JsonObject)[key];
  }
  return here;
}

export const entries = (value: Found): [string, Json][] => (isObject(value) ? Object.entries(value) : []);
export const keys = (value: Found): string[] => (isObject(value) ? Object.keys(value) : []);
export const list = (value: Found): Json[] => (Array.isArray(value) ? value : []);
export const text = (value: Found): string => (typeof value === "string" ? value : "");
export const texts = (value: Found): string[] => list(value).map(text);
export const number = (value: Found): number | undefined => (typeof value === "number" ? value : undefined);
/** What is no number becomes NaN, which plots leave as a gap. */
export const numbers = (value: Found): number[] => list(value).map((item) => number(item) ?? Number.NaN);
export const matrix = (value: Found): number[][] => list(value).map(numbers);

export function omit(value: Found, ...names: string[]): JsonObject {
  return Object.fromEntries(entries(value).filter(([key]) => !names.includes(key)));
}

export function pick(value: Found, ...names: string[]): JsonObject {
  return Object.fromEntries(entries(value).filter(([key]) => names.includes(key)));
}

/** A copy with `replacement` at `path`; undefined removes what is there. */
export function put(value: Found, path: Path, replacement: Found): Found {
  const [key, ...rest] = path;
  if (key === undefined) return replacement;
  const child = put(get(value, key), rest, replacement);
  if (Array.isArray(value)) {
    const copy = [...value];
    copy.splice(Number(key), 1, ...(child === undefined ? [] : [child]));
    return copy;
  }
  return child === undefined ? omit(value, String(key)) : { ...(isObject(value) ? value : {}), [key]: child };
}

export function pointerOf(path: Path): string {
  return path.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");
}

export function pathOf(pointer: string): string[] {
  const steps = pointer.split("/").slice(1);
  return steps.map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));
}

export function parse(source: string): Found {
  try {
    return JSON.parse(source) as Json;
  } catch {
    return undefined;
  }
}

export function oneLine(value: Json): string {
  if (Array.isArray(value)) return `[${value.map(oneLine).join(", ")}]`;
  if (!isObject(value)) return JSON.stringify(value);
  return `{${entries(value)
    .map(([key, item]) => `${JSON.stringify(key)}: ${oneLine(item)}`)
    .join(", ")}}`;
}

const LINE_WIDTH = 76;

/** Indented as a person would: whatever fits on a line stays on one. */
export function pretty(value: Json, indent = "", used = 0): string {
  const line = oneLine(value);
  const fits = indent !== "" && indent.length + used + line.length <= LINE_WIDTH;
  if (typeof value !== "object" || value === null || fits || line.length === 2) return line;
  const inner = `${indent}  `;
  if (Array.isArray(value)) {
    if (value.every((item) => typeof item === "number")) return line;
    return `[\n${value.map((item) => inner + pretty(item, inner)).join(",\n")}\n${indent}]`;
  }
  const members = entries(value).map(
    ([key, item]) => `${inner}${JSON.stringify(key)}: ${pretty(item, inner, key.length + 4)}`,
  );
  return `{\n${members.join(",\n")}\n${indent}}`;
}

export interface Difference {
  path: Path;
  values: Found[];
}

/** The innermost places where the documents do not all agree. */
export function differences(values: Found[], path: Path = []): Difference[] {
  if (values.every((value) => JSON.stringify(value) === JSON.stringify(values[0]))) return [];
  const present = values.filter((value) => value !== undefined);
  const nested = (value: Json) => isObject(value) || (Array.isArray(value) && value.some(isObject));
  if (present.length < 2 || !present.every(nested)) return [{ path, values }];
  return unique(present.flatMap((value) => Object.keys(value as object))).flatMap((key) =>
    differences(
      values.map((value) => get(value, key)),
      [...path, key],
    ),
  );
}

export function unique<T>(items: T[]): T[] {
  return [...new Set(items)];
}
