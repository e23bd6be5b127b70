// The process_model study on measured step tests.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import test from "node:test";
import { measured } from "./support/fits.mjs";
import { besideSciPy, definitionOf, stepTests } from "./support/process-fits.mjs";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const options = { skip: !existsSync(measured) && "the measured logs are absent" };

test("a measured step test gives the values that SciPy finds for the same structure", options, async () => {
  const run = await server.run(await definitionOf(server, stepTests[1]));
  const { own, peer } = await besideSciPy(server, run, stepTests[1]);
  assert.equal(run.result.channels.c3.c2.structure, "second_order");
  for (const [k, value] of own.values.entries())
    assert.ok(Math.abs(value / peer.values[k] - 1) < 1e-3, `${own.values}`);
});

test(
  "a log of two heaters gives the gain of the physical model, under the names that were asked for",
  options,
  async () => {
    const { result } = await server.run(await definitionOf(server, stepTests[2]));
    // From reference fit C of the logs' README.
    const [a1, c, s] = [0.003347, 0.004965, 0.001747];
    const { gain } = result.channels["Temperature 1"]["Heater 1"];
    assert.ok(Math.abs(gain / ((a1 * (c + s)) / (c * (c + 2 * s))) - 1) < 0.2, `${gain}`);
    assert.ok(result.fit_percent["Temperature 1"] > 90);
    assert.deepEqual(result.model.inputs.Heater_1, { initial: 0, unit: "%", description: "Heater 1" });
  },
);

test("a cross channel with an odd shape is doubted, and the main one is not", options, async () => {
  // The fit finds a dead time of four minutes between two heaters on one small board.
  const log = { file: "tclab-random.txt", inputs: ["Heater 1", "Heater 2"], output: "Temperature 1" };
  const { warnings } = await server.run(await definitionOf(server, log));
  const doubts = warnings.filter(({ code }) => code === "not_identifiable");
  assert.equal(doubts.length, 1);
  assert.match(doubts[0].message, /effect of 'Heater 2' on 'Temperature 1': its long dead time/);
});
