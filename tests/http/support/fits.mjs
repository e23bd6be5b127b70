// The reference fits to the measured logs in ../shared/data/measured, whose README gives their origin and results.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ownPlant } from "./definitions.mjs";
import { root } from "./server.mjs";

export const measured = join(root, "../shared/data/measured");

export async function uploadMeasured(server, name) {
  const { status, body, text } = await server.post("/v1/datasets", readFileSync(join(measured, name)));
  assert.equal(status, 201, text);
  return body.id;
}

export const positive = (...names) => Object.fromEntries(names.map((name) => [name, { min: 0 }]));

export function fitTanks(dataset, model, fit, options) {
  const record = (kind) => ({ dataset, step: 4, columns: { u: `u${kind}`, y: `y${kind}` } });
  return {
    plant: { model },
    study: { type: "identify", fit, data: [record("Est")], validate: [record("Val")], ...options },
  };
}

export const plainTanks = {
  parameters: { k1: 0.05, k3: 0.05, k4: 0.05 },
  inputs: { u: { initial: 0 } },
  states: {
    x1: { initial: 5, rate: "k4*u - k1*sqrt(x1)" },
    x2: { initial: 5, rate: "k1*sqrt(x1) - k3*sqrt(x2)" },
  },
  outputs: { y: "x2" },
};

export const fitA = (dataset, options) =>
  fitTanks(dataset, plainTanks, positive("k1", "k3", "k4", "x1", "x2"), options);

export function fitB(dataset, options) {
  const model = {
    parameters: { k1: 0.05, k2: 0.05, k3: 0.05, k4: 0.05, k5: 0.5, b: -0.5 },
    inputs: { u: { initial: 0 } },
    states: {
      x1: { initial: 5, rate: "k4*u - k1*sqrt(x1) - q" },
      x2: { initial: 5, rate: "k2*sqrt(x1) - k3*sqrt(x2) + k5*q - max(x2 + b - 10, 0)" },
    },
    terms: { q: "max(x1 - 10, 0)" },
    outputs: { y: "x2 + b" },
  };
  return fitTanks(dataset, model, { ...positive("k1", "k2", "k3", "k4", "k5", "x1", "x2"), b: {} }, options);
}

export function fitC(steps, random) {
  const record = (dataset) => ({
    dataset,
    columns: { Q1: "Heater 1", Q2: "Heater 2", T1: "Temperature 1", T2: "Temperature 2" },
    parameters: { T1_0: { first: "Temperature 1" }, T2_0: { first: "Temperature 2" } },
  });
  const parameters = { a1: 0.003, a2: 0.002, c: 0.007, s: 0.002, tau: 20 };
  const fit = positive(...Object.keys(parameters));
  return {
    plant: { model: ownPlant("tclab"), parameters },
    study: { type: "identify", fit, data: [record(steps)], validate: [record(random)] },
  };
}
