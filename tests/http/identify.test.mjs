// Fits to measured logs, against SciPy's least_squares as ../shared/data/measured/README.md reports it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import test from "node:test";
import { ownPlant } from "./support/definitions.mjs";
import {
  fitA,
  fitB,
  fitC,
  fitTanks,
  measured,
  plainTanks,
  positive,
  uploadMeasured,
} from "./support/fits.mjs";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const withLogs = { skip: !existsSync(measured) && "the measured logs are not there" };
const tanks = withLogs.skip || (await uploadMeasured(server, "cascaded-tanks.csv"));

function assertWithin(share, actual, expected) {
  for (const [name, value] of Object.entries(expected)) {
    const found = actual[name].value ?? actual[name];
    assert.ok(Math.abs(found / value - 1) <= share, `${name} is ${found}, not ${value}`);
  }
}

test("fit A: cascaded tanks without overflow", withLogs, async () => {
  const { result, warnings } = await server.run(fitA(tanks));
  assertWithin(0.02, result.parameters, { k1: 0.05394, k3: 0.08972, k4: 0.07468, x1: 14.04, x2: 5.131 });
  assertWithin(0.01, result.rmse.fit, { y: 0.6031 });
  assertWithin(0.01, result.rmse.validate, { y: 0.669 });
  assert.deepEqual(warnings, []);
});

test(
  "fit A with an inflow coefficient too names what trades off against the upper level",
  withLogs,
  async () => {
    const model = structuredClone(plainTanks);
    model.parameters.k2 = 0.05;
    model.states.x2.rate = "k2*sqrt(x1) - k3*sqrt(x2)";
    const fit = positive("k1", "k2", "k3", "k4", "x1", "x2");
    const { result, warnings } = await server.run(fitTanks(tanks, model, fit, { starts: 1 }));
    assert.match(warnings[0].message, /k1, k2, k4, x1 can change together/);
    assert.equal(result.parameters.k2.std_error, null);
    assertWithin(0.02, result.parameters, { k3: 0.08972, x2: 5.131 });
  },
);

test("fit B: with overflow and an offset, past a local minimum", withLogs, async () => {
  const { result } = await server.run(fitB(tanks, { starts: 4 }));
  const parameters = { k1: 0.03864, k2: 0.05418, k3: 0.05193, k4: 0.03603, k5: 1.296, b: -1.884 };
  assertWithin(0.02, result.parameters, { ...parameters, x1: 6.066, x2: 7.163 });
  assertWithin(0.01, result.rmse.fit, { y: 0.261 });
  assertWithin(0.01, result.rmse.validate, { y: 0.355 });
  const worst = Math.max(...result.starts.map(({ cost }) => cost));
  assertWithin(0.01, { local: Math.sqrt(worst / 1024) }, { local: 0.2765 });
});

test("fit C: two heaters, and the fitted model saved and controlled", withLogs, async () => {
  const logs = [
    await uploadMeasured(server, "tclab-steps.txt"),
    await uploadMeasured(server, "tclab-random.txt"),
  ];
  const { result } = await server.run(fitC(...logs));
  assertWithin(0.02, result.parameters, { a1: 0.003347, a2: 0.00178, c: 0.004965, s: 0.001747, tau: 16.21 });
  assertWithin(0.01, result.rmse.fit, { T1: 0.646, T2: 0.757 });
  assertWithin(0.01, result.rmse.validate, { T1: 0.907, T2: 0.543 });

  assert.equal((await server.post("/v1/plants", { name: "my_board", model: result.model })).status, 201);
  const { id, resolved } = await server.run({
    plant: { model: "my_board" },
    time: { duration: 1500, step: 3 },
    setpoints: { T1: 40 },
    controller: { type: "pid", loops: [{ output: "T1", input: "Q1" }] },
  });
  assert.equal(resolved.plant.model.parameters.tau.value, result.parameters.tau.value);
  assertWithin(0.001, { T1: (await server.series(id)).series.T1.at(-1) }, { T1: 40 });
});

test(
  "the built-in cascaded tanks are the fit to the estimation record, and validate under 0.18 V",
  withLogs,
  async () => {
    const model = ownPlant("cascaded_tanks");
    const values = { x1: model.states.x1.initial, x2: model.states.x2.initial };
    for (const [name, { value }] of Object.entries(model.parameters)) values[name] = value;
    const fit = Object.fromEntries(Object.keys(values).map((name) => [name, {}]));
    const { result } = await server.run(fitTanks(tanks, model, fit, { starts: 1 }));
    assertWithin(0.02, result.parameters, values);
    assert.ok(result.rmse.validate.y < 0.18, `${result.rmse.validate.y}`);
  },
);
