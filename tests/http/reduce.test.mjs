// Uploaded logs as the source of a kernel, for the reduce study and for QDMC.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import test from "node:test";
import { ownPlant } from "./support/definitions.mjs";
import { measured, uploadMeasured } from "./support/fits.mjs";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const withLogs = { skip: !existsSync(measured) && "the measured logs are not there" };

const near = (actual, expected, tolerance) =>
  assert.ok(Math.abs(actual - expected) <= tolerance, `${actual} is not ${expected}`);

test("the exported log of a tube gives its gain, and then controls it", async () => {
  const tube = { plant: { model: ownPlant("heat_exchanger") }, sensors: { T_out: { noise: 0.002 } } };
  const inputs = { Tw: { prbs: { offset: 0.5, amplitude: 0.5, hold: 0.3 } } };
  const rig = await server.run({ ...tube, inputs, time: { duration: 60, step: 0.1 } });
  const { body } = await server.post("/v1/datasets", await server.series(rig.id, "?format=csv"));
  const data = { dataset: body.id, columns: { Tw: "Tw", T_out: "T_out.measured" } };
  const gain = 1 - 1.04 ** -50;

  const { result } = await server.run({ study: { type: "reduce", data, kernel: { inputs: "Tw" } } });
  near(result.gain[0][0], gain, 0.005);
  near(result.validation.T_out.rms.model, 0.002, 0.001);

  const loop = await server.run({
    ...tube,
    time: { duration: 10, step: 0.1 },
    setpoints: { T_out: 0.6 },
    controller: { type: "qdmc", kernel: { data } },
  });
  assert.deepEqual([loop.result.design.stability, loop.warnings], ["stable", []]);
  near((await server.series(loop.id)).series.Tw.at(-1), 0.6 / gain, 0.01);
});

test("on the cascaded tanks, the kernel is as good as the published linear model", withLogs, async () => {
  const dataset = await uploadMeasured(server, "cascaded-tanks.csv");
  const log = (kind) => ({ dataset, step: 4, columns: { u: `u${kind}`, y: `y${kind}` } });
  const { result, warnings } = await server.run({
    study: { type: "reduce", kernel: { inputs: "u" }, data: log("Est"), validate: log("Val") },
  });
  // Forgione and Piga's table has 0.75 V. Ours leaves out the first rows, whose causes are not in the log.
  assert.ok(result.validation.y.rms.model < 0.75);
  assert.deepEqual(warnings, []);
});

test("ten minutes of a real heater board are enough to control its model", withLogs, async () => {
  const data = {
    dataset: await uploadMeasured(server, "tclab-steps.txt"),
    columns: { Q1: "Heater 1", Q2: "Heater 2", T1: "Temperature 1", T2: "Temperature 2" },
    rested_at: { Q1: 0, Q2: 0 },
  };
  const { id } = await server.run({
    plant: { model: ownPlant("tclab") },
    time: { duration: 1200, step: 3 },
    setpoints: { T1: 45, T2: 35 },
    controller: { type: "qdmc", kernel: { data } },
  });
  const { series } = await server.series(id);
  near(series.T1.at(-1), 45, 0.1);
  near(series.T2.at(-1), 35, 0.1);
});
