// Tuned gains in a resolved definition.

import assert from "node:assert/strict";
import { test } from "node:test";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const run = await server.run({
  plant: { model: { parameters: { K: 2 }, transfer: "K*exp(-s)/(4*s+1)" } },
  time: { duration: 30, step: 0.1 },
  setpoints: { y: 1 },
  controller: { type: "pid" },
});
const [shown] = run.resolved.controller.loops;
const withLoop = (loop, changes) => ({
  ...run.resolved,
  controller: { ...run.resolved.controller, loops: [loop] },
  ...changes,
});
const doubled = { plant: { ...run.resolved.plant, parameters: { K: 4 } } };
const seriesOf = async ({ id }) => (await server.series(id)).series;

test("they are those of the design, and give the same series again", async () => {
  const { kp, ti, td } = run.result.design.loops[0];
  assert.deepEqual(shown, { output: "y", input: "u", kp, ti, td, tuned: { kp, ti, td } });
  // SIMC, with half a sample added to the dead time.
  assert.ok(Math.abs(kp - 4 / (2 * 2 * 1.05)) < 0.02, `${kp}`);
  const again = await server.run(run.resolved);
  assert.deepEqual(again.resolved, run.resolved);
  assert.deepEqual(await seriesOf(again), await seriesOf(run));
  assert.deepEqual(
    await seriesOf(await server.run(withLoop({ ...shown, tuned: undefined }))),
    await seriesOf(run),
  );
});

test("they follow the plant, also in a sweep", async () => {
  const other = await server.run(withLoop(shown, doubled));
  assert.ok(Math.abs(other.resolved.controller.loops[0].kp - shown.kp / 2) < 1e-9);
  const study = { type: "sweep", vary: { "/plant/parameters/K": [2, 4] } };
  const { runs } = (await server.run(withLoop(shown, { study }))).result;
  assert.ok(Math.abs(runs[0].metrics.y.iae - runs[1].metrics.y.iae) < 1e-6);
});

test("a gain that is changed is used, and the others stay", async () => {
  const { resolved, result } = await server.run(withLoop({ ...shown, kp: 0.25 }, doubled));
  const { kp, ti, tuned } = result.design.loops[0];
  assert.deepEqual([kp, ti, tuned], [0.25, shown.ti, false]);
  assert.equal(resolved.controller.loops[0].tuned, undefined);
});
