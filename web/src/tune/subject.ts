// What is being tuned: a plant at rest at its operating point, from a transfer function, the library or a run.

import { request, url } from "../api/client";
import { preview } from "../api/preview";
import { madeFrom } from "../api/runs";
import { nameOf, type Run } from "../api/types";
import {
  entries,
  type Found,
  get,
  type JsonObject,
  keys,
  list,
  number,
  omit,
  pick,
  text,
  texts,
} from "../lib/json";
import { loopOf } from "../results/ProcessModel";

export type Source = { transfer: string } | { plant: string } | { run: string };

interface Draft {
  title: string;
  /** The plant with its instruments, as the members of a definition. */
  base: JsonObject;
  /** The loops that the source already has, with or without gains. */
  loops?: JsonObject[];
  /** Other options of its controller. */
  options?: JsonObject;
  step?: number;
  duration?: number;
  /** A fitting size for a step of each output's set point. */
  sizes?: JsonObject;
}

export interface Subject extends Draft {
  model: Found;
  inputs: string[];
  outputs: string[];
  /** The value of each variable at rest. */
  point: Found;
  /** The steady-state gains, by output and then input. */
  gains: Found;
  timeUnit: string;
}

/** The plant, started at `point`. A transfer function is linear, and already starts at rest. */
function startedAt(plant: Found, model: Found, point: Found): JsonObject {
  const own = entries(point).filter(([name]) => !name.includes("."));
  const moves = own.length > 0 && !get(model, "transfer");
  return { ...omit(plant), ...(moves ? { initial: Object.fromEntries(own) } : {}) };
}

function fromFit(run: Run): Draft {
  const loop = loopOf(run.result);
  const loops = list(get(loop, "controller", "loops")).map((item) => omit(item));
  const size = (signal: Found) =>
    (number(get(signal, "steps", 1, 1)) ?? 1) - (number(get(signal, "steps", 0, 1)) ?? 0);
  return {
    title: nameOf(run),
    base: madeFrom(run, pick(loop, "plant")),
    loops,
    step: number(get(loop, "time", "step")),
    duration: number(get(loop, "time", "duration")),
    sizes: Object.fromEntries(entries(get(loop, "setpoints")).map(([name, signal]) => [name, size(signal)])),
  };
}

function fromRun(run: Run): Draft {
  if (run.study === "process_model") {
    if (!get(run.result, "model")) throw new Error("this run has not found a model");
    return fromFit(run);
  }
  const { resolved } = run;
  const design = get(run.result, "design");
  const fitted = run.study === "identify" ? get(run.result, "model") : undefined;
  const plant = fitted ? { model: fitted } : get(resolved, "plant");
  const point = get(design, "operating_point");
  const given = (loop: Found, k: number) => ({
    ...pick(loop, "output", "input", "setpoint_of", "kp", "ki", "kd"),
    ...pick(get(resolved, "controller", "loops", k), "setpoint_weight"),
  });
  const loops = run.controller === "pid" ? list(get(design, "loops")).map(given) : [];
  // Noise would hide what a small change of the gains does.
  const sensors = entries(get(resolved, "sensors")).map(([name, sensor]) => [
    name,
    pick(sensor, "delay", "gain"),
  ]);
  return {
    title: nameOf(run),
    base: madeFrom(run, {
      plant: startedAt(plant, get(plant, "model"), point),
      sensors: Object.fromEntries(sensors),
      ...pick(resolved, "actuators", "measured", ...(point ? [] : ["operating_point"])),
    }),
    ...(loops.length ? { loops, options: pick(get(resolved, "controller"), "filter") } : {}),
    step: run.controller ? number(get(resolved, "time", "step")) : undefined,
    duration: number(get(resolved, "time", "duration")),
  };
}

async function draftOf(source: Source, signal: AbortSignal): Promise<Draft> {
  if ("run" in source) return fromRun(await request<Run>(url(["experiments", source.run]), { signal }));
  if ("plant" in source) return { title: source.plant, base: { plant: { model: source.plant } } };
  return { title: source.transfer, base: { plant: { model: source } }, sizes: { y: 1 } };
}

export async function loadSubject(source: Source, signal: AbortSignal): Promise<Subject> {
  const draft = await draftOf(source, signal);
  const study = { type: "analyze", frequencies: { points: 1 } };
  const { result, resolved, error } = await preview({ ...draft.base, study }, signal);
  if (error) throw new Error(error.message);
  const model = get(resolved, "plant", "model");
  const [inputs, states] = [texts(get(result, "inputs")), texts(get(result, "states"))];
  if (inputs.length === 0) throw new Error("this plant has no input that a loop could move");
  const point = get(result, "operating_point");
  const rest = pick(point, ...keys(point).filter((name) => inputs.includes(name) || states.includes(name)));
  return {
    ...draft,
    base: { ...omit(draft.base, "operating_point"), plant: startedAt(get(draft.base, "plant"), model, rest) },
    step: draft.step ?? number(get(model, "period")),
    model,
    inputs,
    outputs: texts(get(result, "outputs")),
    point,
    gains: get(result, "gain"),
    timeUnit: text(get(result, "time_unit")),
  };
}
