// Routes live in the fragment, so every view has a URL and the server needs to know none of them.

import { useEffect } from "preact/hooks";
import { Store } from "./store";

export interface Route {
  path: string[];
  query: URLSearchParams;
  /** Counts the times that a link or the history was followed; `setQuery` leaves it alone. */
  visit: number;
}

export type Query = Record<string, string | number | null | undefined>;

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

function read(visit: number): Route {
  const [path = "", ...query] = location.hash.slice(1).split("?");
  return {
    path: path.split("/").filter(Boolean).map(decode),
    query: new URLSearchParams(query.join("?")),
    visit,
  };
}

export const route = new Store(read(0));
addEventListener("hashchange", () => route.set(read(route.value.visit + 1)));

/** The path and query, each escaped. Empty values are left out. */
export function address(path: string[], query: Query = {}): string {
  const search = new URLSearchParams();
  for (const [key, value] of Object.entries(query)) if ((value ?? "") !== "") search.set(key, String(value));
  const suffix = search.toString().replaceAll("%2C", ",");
  return path.map(encodeURIComponent).join("/") + (suffix && `?${suffix}`);
}

export const link = (path: string[], query?: Query): string => `#/${address(path, query)}`;

export function go(path: string[], query?: Query): void {
  location.hash = link(path, query);
}

/** Notes a view's state in its URL, without a new entry in the history. */
export function setQuery(changes: Query): void {
  const { path, query } = read(0);
  // A link was just followed, and the view that asks is on its way out.
  if (path.join("/") !== route.value.path.join("/")) return;
  history.replaceState(null, "", link(path, { ...Object.fromEntries(query), ...changes }));
  route.set(read(route.value.visit));
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · looplab`;
  }, [title]);
}
