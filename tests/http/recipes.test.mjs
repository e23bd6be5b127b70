// Runs the curl and Python blocks of docs/recipes.md as they are printed.

import assert from "node:assert/strict";
import test from "node:test";
import { codeBlocks, runBlocks } from "./support/markdown.mjs";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const runRecipes = (language) => runBlocks(server, language, codeBlocks("docs/recipes.md", language));
const numberAfter = (label, text) => Number(new RegExp(`${label} (\\S+)`).exec(text)?.[1]);

test("the curl recipes run, fit, save a plant and step a rig", async () => {
  const { stdout, file } = await runRecipes("sh");
  assert.match(stdout, /^succeeded, IAE \d.*\ngain .*\nmy_heater\nt = 2\n$/);
  assert.match(file("heater.csv"), /^t,Q1,T1\n/);
  const { a1, c, s } = (await server.read("/v1/plants/tclab")).parameters;
  const steadyGain = (a1.value * (c.value + s.value)) / (c.value * (c.value + 2 * s.value));
  assert.ok(Math.abs(numberAfter("gain", stdout) / steadyGain - 1) < 0.05, stdout);
});

test("the Python recipes run, plot and control a rig to its set point", async () => {
  const { stdout, file } = await runRecipes("python");
  assert.match(file("heater.png"), /^.PNG/s);
  const { id } = (await server.read("/v1/experiments?q=rig")).items[0];
  assert.equal(numberAfter("own IAE", stdout), (await server.experiment(id)).result.metrics.T1.iae);
  assert.ok(Math.abs((await server.series(id)).series.T1.at(-1) - 40) < 0.5);
});
