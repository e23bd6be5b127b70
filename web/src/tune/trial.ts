// One setting of the sliders as definitions, and what the engine makes of them.

import { type Preview, preview } from "../api/preview";
import type { Notice } from "../api/types";
import { type Found, get, type JsonObject, list, matrix, number, omit, pick, text } from "../lib/json";
import { rounded } from "../results/ProcessModel";
import type { Subject } from "./subject";

export interface Setting {
  /** As a `pid` takes them, with gains in parallel form. A loop without gains is tuned. */
  loops: JsonObject[];
  /** The place of the loop that is being tuned. */
  chosen: number;
  /** In place of a single PID loop: the controller gain * C(s). */
  compensator?: { transfer: string; gain: number };
  /** Without it, the loop is continuous. */
  step?: number;
  duration: number;
  setpointStep: number;
  loadStep: number;
}

export interface Trial {
  setting: Setting;
  /** The setting's loops, each with its gains. */
  loops: JsonObject[];
  /** The result of `analyze`, and its entry for the chosen loop. */
  analysis: Found;
  loop: Found;
  /** The definition of the set-point response. */
  definition: JsonObject;
  setpoint: Preview;
  load: Preview;
  /** The output whose set point steps, and the input at which the load acts. */
  output: string;
  input: string;
  notices: Notice[];
}

/** A continuous loop is simulated with samples that lose 0.3 degrees of phase at its crossover. */
const RADIANS_PER_SAMPLE = 0.01;
const [FEWEST_SAMPLES, MOST_SAMPLES] = [300, 5000];
const PAIRING = ["output", "input", "setpoint_of"];

export const pairingOf = (loop: Found): JsonObject => pick(loop, ...PAIRING, "setpoint_weight");

function controllerOf(subject: Subject, { compensator }: Setting, loops: JsonObject[]): JsonObject {
  if (!compensator) return { type: "pid", ...subject.options, loops };
  const transfer = `${compensator.gain}*(${compensator.transfer})`;
  return { type: "transfer", loops: [{ ...pick(loops[0], ...PAIRING), transfer }] };
}

function timeOf(duration: number, step: number): JsonObject {
  return { duration: Number((Math.max(Math.round(duration / step), 1) * step).toPrecision(12)), step };
}

/** In a cascade, the set point belongs to the outermost loop and the input to the innermost. */
function endsOf(loops: JsonObject[], chosen: number): { output: string; input: string } {
  let [outer, inner] = [loops[chosen], loops[chosen]];
  for (const _ of loops) {
    outer = loops.find((loop) => loop.setpoint_of === get(outer, "output")) ?? outer;
    inner = loops.find((loop) => loop.output === get(inner, "setpoint_of")) ?? inner;
  }
  return { output: text(get(outer, "output")), input: text(get(inner, "input")) };
}

async function analyse(subject: Subject, setting: Setting, signal: AbortSignal, locusPoints = 2) {
  const { output, input } = endsOf(setting.loops, setting.chosen);
  const { error, result, warnings } = await preview(
    {
      ...subject.base,
      ...(setting.step ? { time: timeOf(setting.duration, setting.step) } : {}),
      controller: controllerOf(subject, setting, setting.loops),
      study: { type: "analyze", inputs: [input], outputs: [output], locus_points: locusPoints },
    },
    signal,
  );
  const failure = error ?? warnings.find(({ code }) => code === "loop_not_analysed");
  if (failure) throw new Error(failure.message.replace(/^only the plant is analysed.*?: /, ""));
  const designed = list(get(result, "design", "loops"));
  const loops = setting.loops.map((loop, k) =>
    setting.compensator ? loop : { ...pairingOf(loop), ...pick(designed[k], "kp", "ki", "kd") },
  );
  return { analysis: result, loop: get(result, "loops", setting.chosen), loops, warnings, output, input };
}

export const FINE_LOCUS = 20;

/** Each point of a root locus costs the cube of the number of poles, so a moving slider gets fewer. */
export function quickLocus(last: Trial | undefined): number {
  const poles = list(get(last?.loop, "root_locus", "poles", 0)).length || Number.POSITIVE_INFINITY;
  return Math.round(Math.min(Math.max(FINE_LOCUS * (14 / poles) ** 3, 2), FINE_LOCUS));
}

export async function runTrial(
  subject: Subject,
  setting: Setting,
  locusPoints: number,
  signal: AbortSignal,
): Promise<Trial> {
  const { warnings, ...found } = await analyse(subject, setting, signal, locusPoints);
  const { loops, output, input } = found;
  const { duration } = setting;
  const fastest = Math.max(
    ...list(get(found.analysis, "loops")).map((l) => number(get(l, "crossover")) ?? 0),
  );
  const fine = Math.min(duration / FEWEST_SAMPLES, RADIANS_PER_SAMPLE / fastest);
  const step = setting.step ?? rounded(Math.max(fine, duration / MOST_SAMPLES));
  const outermost = loops.filter((loop) => !loops.some((other) => other.setpoint_of === loop.output));
  const held = Object.fromEntries(outermost.map((loop) => [text(loop.output), "initial"]));
  const common = {
    ...subject.base,
    time: timeOf(duration, step),
    setpoints: held,
    controller: controllerOf(subject, setting, loops),
  };
  const target = (number(get(subject.point, output)) ?? 0) + setting.setpointStep;
  const definition = { ...common, setpoints: { ...held, [output]: target } };
  const actuators = omit(subject.base.actuators);
  const loaded = { ...actuators, [input]: { ...omit(actuators[input]), bias: setting.loadStep } };
  // These samples only stand for a smooth curve, whereas a sampled loop may ring from one sample to the next.
  const stride = setting.step
    ? 1
    : Math.max(Math.floor(Math.min(duration / FEWEST_SAMPLES, 0.2 / fastest) / step), 1);
  const [setpoint, load] = await Promise.all([
    preview(definition, signal, stride),
    preview({ ...common, actuators: loaded }, signal, stride),
  ]);
  const notices = [setpoint.error, load.error, ...warnings, ...setpoint.warnings, ...load.warnings].filter(
    (notice): notice is Notice => notice !== null && notice.code !== "ignored",
  );
  if (!setting.step && step * fastest > 10 * RADIANS_PER_SAMPLE)
    notices.push({
      code: "too_long",
      message: "the loop is too fast for responses of this length to be accurate; shorten the duration",
    });
  const once = notices.filter((notice, k) => notices.findIndex(({ code }) => code === notice.code) === k);
  return { ...found, setting, definition, setpoint, load, notices: once };
}

/** How the tuner opens. */
export interface Opening {
  setting: Setting;
  /** Its loops with gains, and a frequency at which the chosen one acts: the middles of the sliders. */
  loops: JsonObject[];
  frequency: number;
  /** Why the engine gave no gains, if it did not. */
  refusal?: string;
}

/** Opens with the source's gains, or else the engine's, and with time enough for the loop to settle. */
export async function open(
  subject: Subject,
  loops: JsonObject[],
  chosen: number,
  signal: AbortSignal,
): Promise<Opening> {
  const { step, duration = 1000 * (step ?? 1) } = subject;
  let setting: Setting = { loops, chosen, step, duration, setpointStep: 1, loadStep: 1 };
  let refusal: string | undefined;
  const found = await analyse(subject, setting, signal).catch((error: Error) => {
    if (signal.aborted) throw error;
    refusal = error.message;
    setting = { ...setting, loops: loops.map((loop) => ({ ...pairingOf(loop), kp: 1 })) };
    return analyse(subject, setting, signal);
  });
  const poles = matrix(get(found.analysis, "closed_loop", "poles"));
  const sizes = poles.map((pole) => Math.hypot(...pole)).filter((size) => size > 0);
  const frequency = number(get(found.loop, "crossover")) ?? (sizes.length ? Math.min(...sizes) : 1);
  const decay = Math.min(...poles.map(([real = 0]) => Math.abs(real)));
  const settling = Math.min(Math.max(15 / frequency, 7 / decay), 50 / frequency);
  const level = Math.abs(number(get(subject.point, found.output)) ?? 0);
  const setpointStep = rounded(number(get(subject.sizes, found.output)) ?? (level > 1e-9 ? level / 20 : 0.1));
  const own = found.loops.find((loop) => loop.input === found.input);
  // Left alone, the load would move the output about as far as the set point does.
  const gain = number(get(found.analysis, "gain", 0, 0));
  const load = gain ? setpointStep / gain : (setpointStep * (number(own?.kp) ?? 0)) / 2;
  // An input that rests at its minimum can only act against a negative load.
  const least =
    get(subject.base, "actuators", found.input, "min") ?? get(subject.model, "inputs", found.input, "min");
  const room = (number(get(subject.point, found.input)) ?? 0) - (number(least) ?? Number.NEGATIVE_INFINITY);
  const loadStep = (room < Math.abs(load) ? -1 : 1) * rounded(Math.abs(load)) || 1;
  const isTyped = typeof get(subject.model, "transfer") === "string";
  return {
    setting: {
      ...setting,
      // Only the chosen loop follows its response time: the others keep the gains that they have now.
      loops: setting.loops.map((loop, k) =>
        k === chosen && loops.length === 1 ? loop : (found.loops[k] ?? loop),
      ),
      duration: Number(Math.min(settling, MOST_SAMPLES * (step ?? settling)).toPrecision(2)),
      setpointStep,
      loadStep: isTyped ? 1 : loadStep,
    },
    loops: found.loops,
    frequency,
    refusal,
  };
}
