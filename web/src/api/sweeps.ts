// The runs of a sweep, which together may be far more than a page can hold.

import type { Json } from "../lib/json";
import { request, url } from "./client";
import type { Page } from "./types";

const BYTES_AT_ONCE = 5e6;
const FIRST_PAGE = 20;

/** Adds further runs to `known`: all the rest, or about BYTES_AT_ONCE of them. */
export async function moreRuns(id: string, known: Page<Json>, signal?: AbortSignal): Promise<Page<Json>> {
  let { items, next } = known;
  for (let bytes = 0, limit = FIRST_PAGE; next !== null && bytes < BYTES_AT_ONCE; ) {
    const target = url(["experiments", id, "runs"], { limit, cursor: next || undefined });
    const page = await request<Page<Json>>(target, { signal });
    items = items.concat(page.items);
    next = page.next;
    bytes += JSON.stringify(page.items).length;
    limit = Math.ceil(((BYTES_AT_ONCE - bytes) / bytes) * (items.length - known.items.length));
  }
  return { items, next };
}
