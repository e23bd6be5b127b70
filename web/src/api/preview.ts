// Running a small definition at once. Nothing is queued or stored.

import type { JsonObject } from "../lib/json";
import { send, url } from "./client";
import type { Notice, Samples } from "./types";

export interface Preview {
  error: Notice | null;
  warnings: Notice[];
  result: JsonObject | null;
  resolved: JsonObject;
  t: number[];
  series: Record<string, Samples>;
  units: Record<string, string>;
}

export const preview = (definition: JsonObject, signal: AbortSignal, stride?: number): Promise<Preview> =>
  send<Preview>("POST", url(["preview"], { stride }), definition, signal);
