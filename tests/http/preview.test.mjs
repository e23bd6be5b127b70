// Small definitions that run at once, outside the queue.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { blowUp, decay, slow } from "./support/definitions.mjs";
import { serve, sharedServer } from "./support/server.mjs";

const server = await sharedServer({ workers: 0, "check-seconds": 0.5 });
const preview = (definition) => server.post("/v1/preview", definition);

test("a preview needs no worker, and stores nothing", async () => {
  const { status, body } = await preview({
    private: true,
    plant: { model: { states: { x: { initial: 1, rate: "-x", unit: "m" } } } },
    time: { duration: 2, step: 1 },
  });
  assert.equal(status, 200);
  assert.deepEqual([body.status, body.t, body.units.x], ["succeeded", [0, 1, 2], "m"]);
  assert.ok(Math.abs(body.series.x[2] - Math.exp(-2)) < 1e-8);
  assert.deepEqual((await server.read("/v1/experiments")).items, []);
});

test("a preview gives what an experiment gives", async (t) => {
  const lab = await serve(t);
  const run = await lab.run(decay());
  const { body } = await preview(decay());
  assert.deepEqual(body.resolved, run.resolved);
  assert.deepEqual(body.series, (await lab.series(run.id)).series);
  assert.deepEqual(body.result.metrics, run.result.metrics);
});

test("a stride leaves out samples, and changes no result", async () => {
  const { body: all } = await preview(decay());
  const { body } = await server.post("/v1/preview?stride=3", decay());
  assert.deepEqual(
    body.series.x,
    all.series.x.filter((_, k) => k % 3 === 0),
  );
  assert.deepEqual(body.result.metrics, all.result.metrics);
  assert.equal((await server.post("/v1/preview?stride=0", decay())).status, 400);
});

test("a preview that fails says why, with the samples that it reached", async () => {
  const { status, body } = await preview(blowUp);
  assert.deepEqual([status, body.status, body.result], [200, "failed", null]);
  assert.ok(body.error.message && body.t.length > 0);
});

test("a preview that is wrong, too long or too slow is refused, and the next one works", async () => {
  assertProblem(await preview(decay({ tme: 1 })), 422, "invalid_definition", /tme/);
  assertProblem(await preview([]), 422, "invalid_definition");
  const long = decay({ time: { duration: 1, step: 4e-6, substeps: 1 } });
  assertProblem(await preview(long), 422, "invalid_definition", /at most 200000 values/);
  assertProblem(await preview(slow(50_000)), 422, "invalid_definition", /0\.5 s of CPU time.*an experiment/);
  assert.equal((await preview(decay())).body.status, "succeeded");
});

test("an actuator's bias is a load that the controller is not told of", async () => {
  const loaded = (controller, duration) =>
    preview({
      plant: { model: { inputs: { u: 0 }, states: { x: { initial: 0, rate: "u - x" } } } },
      time: { duration, step: 0.01 },
      setpoints: { x: 0 },
      actuators: { u: { bias: 2 } },
      controller,
    });
  // With kp = ki = 1 the load response is 2 s/(s + 1)^2 of a step, which is 2 t exp(-t).
  const { body } = await loaded({ type: "pid", loops: [{ output: "x", input: "u", kp: 1, ki: 1 }] }, 5);
  for (const [k, t] of body.t.entries()) assert.ok(Math.abs(body.series.x[k] - 2 * t * Math.exp(-t)) < 0.005);
  const { series } = (await loaded({ type: "lqr" }, 20)).body;
  assert.ok(Math.abs(series.x.at(-1)) < 1e-3 && Math.abs(series["u.command"].at(-1) + 2) < 1e-3);
});
