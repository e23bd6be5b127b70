// Definitions whose behaviour is known without running them.

import { readFileSync } from "node:fs";

const readOwn = (path) =>
  JSON.parse(readFileSync(new URL(`../../definitions/${path}.json`, import.meta.url)));

/** Numerical tests have their own copies, which no edit of an example or a built-in plant can change. */
export const ownPlant = (name) => readOwn(`plants/${name}`);

export function ownDefinition(name) {
  const definition = readOwn(name);
  const { model } = definition.plant;
  return {
    ...definition,
    plant: { ...definition.plant, model: typeof model === "string" ? ownPlant(model) : model },
  };
}

export const decayModel = {
  time_unit: "s",
  parameters: { k: 0.5 },
  states: { x: { initial: 2, rate: "-k*x", unit: "m" } },
};

/** x = 2 exp(-t/2), in 41 samples. */
export const decay = (changes = {}) => ({
  plant: { model: decayModel },
  time: { duration: 4, step: 0.1 },
  ...changes,
});

/** A plant that records its input `u`, with one sample for each whole t. */
export const recorder = (duration, u, changes = {}) => ({
  plant: { model: { inputs: { u: { initial: 0 } }, states: { x: { initial: 0, rate: "u - x" } } } },
  time: { duration, step: 1, substeps: 1 },
  inputs: { u },
  ...changes,
});

/** The same plant under a P controller, u = 2 (1 - x). */
export const regulator = (duration, changes = {}) =>
  recorder(duration, undefined, {
    inputs: undefined,
    setpoints: { x: 1 },
    controller: { type: "pid", loops: [{ output: "x", input: "u", kp: 2 }] },
    ...changes,
  });

/** Some 10,000 samples take a second. It is noisy, so that a sample out of place would show. */
export const slow = (samples, changes = {}) =>
  recorder(samples, "sin(t/50)", {
    time: { duration: samples, step: 1, substeps: 600 },
    sensors: { x: { noise: 0.1 } },
    ...changes,
  });

/** Takes minutes: it is there to be stopped. */
export const endless = (changes = {}) => slow(4_000_000, changes);

/** x = 1/(1 - t) leaves the numbers at t = 1. */
export const blowUp = {
  plant: { model: { states: { x: { initial: 1, rate: "x^2" } } } },
  time: { duration: 2, step: 0.1 },
};

/** x = x0 exp(-t/2) for x0 = 0, 1, 2 and so on. */
export const decaySweep = (runs, changes = {}) =>
  decay({
    study: { type: "sweep", vary: { "/plant/model/states/x/initial": [...Array(runs).keys()] } },
    ...changes,
  });

/** A study that splits into shards. */
export const ensemble = (runs, samples, changes = {}) =>
  decay({
    time: { duration: samples / 100, step: 0.01, substeps: 20 },
    uncertainty: { k: { uniform: [0.4, 0.6] } },
    study: { type: "monte_carlo", runs },
    ...changes,
  });
