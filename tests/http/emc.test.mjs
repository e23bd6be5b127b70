// Embedded Model Control on the four tanks under random drift, over many seeds, against an independent
// prototype. Its random numbers differ, so the bounds are statistical. tests/unit/test_emc*.c have the rest.

import assert from "node:assert/strict";
import { test } from "node:test";
import { ownDefinition } from "./support/definitions.mjs";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const drifting = ownDefinition("four-tanks-emc-drift");
const corrected = ownDefinition("four-tanks-emc-corrected");

const REQUIRED = 3.9e-3;
const seeds = (count) => Array.from({ length: count }, (_, index) => index + 1);

/** The errors of the two lower levels at each sample. */
async function errors(definition) {
  const { id } = await server.run(definition);
  const { series } = await server.read(`/v1/experiments/${id}/series?names=h1,h2,h1.setpoint,h2.setpoint`);
  return series.h1.map((_, i) => ["h1", "h2"].map((name) => series[name][i] - series[`${name}.setpoint`][i]));
}

test("under drift, most runs end within the paper's 3.9 mm, but for the last set point", async () => {
  const caseA = ownDefinition("four-tanks-emc");
  const { disturbances } = drifting;
  const runs = await Promise.all(seeds(20).map((seed) => errors({ ...caseA, disturbances, seed })));
  const isWithin = (pair) => pair.every((error) => Math.abs(error) < REQUIRED);
  const counts = [3000, 6000, 9000, 12000].map(
    (end) => runs.filter((run) => run.slice(end - 500, end).every(isWithin)).length,
  );
  const message = `${counts} of 20; the prototype has 19,20,19,7`;
  assert.ok(Math.min(...counts.slice(0, 3)) >= 16, message);
  assert.ok(Math.abs(counts[3] - 7) <= 5, message);
});

/** The mean over six seeds of the rms error after 3000 s, with the drift twenty times slower. */
async function slowDriftError(correction) {
  const disturbances = structuredClone(drifting.disturbances);
  for (const { drift } of Object.values(disturbances)) drift.frequency /= 20;
  const held = {
    ...corrected,
    disturbances,
    setpoints: { h1: 0.65, h2: 0.66 },
    controller: { ...corrected.controller, correction },
  };
  const runs = await Promise.all(seeds(6).map((seed) => errors({ ...held, seed })));
  const each = runs.map((run) => run.slice(3000).flat());
  return each.reduce((sum, late) => sum + Math.hypot(...late) / Math.sqrt(late.length), 0) / each.length;
}

test("the correction rejects a drift that is slower than the unstable zero", async () => {
  const [own, plain] = [await slowDriftError(0.03), await slowDriftError(0)];
  assert.ok(own < 4.1e-3, `${own} m; the prototype has 2.6 to 4.1 mm`);
  assert.ok(plain > 10 * own, `${plain} m uncorrected; the prototype has 46 to 98 mm`);
});

test("on one scenario, EMC tracks about as well as NMPC", async () => {
  const { result } = await server.run(ownDefinition("four-tanks-emc-and-nmpc"));
  const [emc, nmpc] = result.runs.map(({ metrics }) => metrics.h1.iae + metrics.h2.iae);
  assert.ok(Math.abs(emc / nmpc - 1) < 0.1, `${emc} against ${nmpc}`);
});
