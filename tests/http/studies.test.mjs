// Studies that split into shards, on the real server.

import assert from "node:assert/strict";
import { test } from "node:test";
import { ownDefinition, ownPlant } from "./support/definitions.mjs";
import { looplab, serve, sql, until } from "./support/server.mjs";

const tanks = {
  plant: { model: ownPlant("two_tanks") },
  time: { duration: 20, step: 2, substeps: 100 },
  uncertainty: { k2: { uniform: [2.7, 3.3] }, h1: { normal: [16, 1] } },
  limits: { h1: { max: 19 } },
};
const controlled = {
  ...tanks,
  setpoints: { h2: 9.5 },
  sensors: { h2: { noise: 0.02 } },
  controller: { type: "pid" },
};

test("a study gives the same bits with 1 worker, with 8, and with no server", async (t) => {
  const [one, eight] = [await serve(t, { workers: 1 }), await serve(t, { workers: 8 })];
  const vary = { "/controller": [{ type: "pid" }, { type: "lqr" }, { type: "nmpc" }], "/seed": [1, 2] };
  for (const definition of [
    { ...tanks, study: { type: "monte_carlo", runs: 6000 } },
    { ...controlled, study: { type: "monte_carlo", runs: 700, sampling: "stratified" } },
    { ...controlled, study: { type: "sweep", vary, series: ["h2", "F"] } },
  ]) {
    const alone = JSON.parse(looplab(["run", "-"], { input: JSON.stringify(definition) }).stdout);
    for (const server of [one, eight]) {
      const experiment = await server.run(definition);
      assert.ok(Number(sql(server.data, "SELECT shards FROM experiments ORDER BY number DESC LIMIT 1")) > 1);
      assert.deepEqual([experiment.result, experiment.warnings], [alone.result, alone.warnings]);
      assert.deepEqual((await server.series(experiment.id)).series, alone.series);
    }
  }
});

test("the worst run and any run of a sweep open in full", async (t) => {
  const server = await serve(t);
  const { worst } = (await server.run({ ...controlled, study: { type: "monte_carlo", runs: 20 } })).result;
  assert.deepEqual((await server.run(worst.definition)).result.metrics, worst.metrics);

  const model = { states: { x: { initial: 1, rate: "-x" } } };
  assert.equal((await server.post("/v1/plants", { name: "decay", model })).status, 201);
  const study = { type: "sweep", vary: { "/plant/model": ["two_tanks", "decay"] } };
  const { runs } = (await server.run({ plant: tanks.plant, time: tanks.time, study })).result;
  assert.deepEqual((await server.run(runs[1].definition)).result.metrics, runs[1].metrics);
  assert.ok(Math.abs(runs[1].metrics.x.final / Math.exp(-20) - 1) < 1e-6);
});

test("a long study shows progress, lets another run through, and can be cancelled", async (t) => {
  const server = await serve(t, { workers: 1 });
  const { id } = await server.submit({ ...tanks, study: { type: "monte_carlo", runs: 3_000_000 } });
  await until(async () => (await server.experiment(id)).progress > 0);
  await server.run(tanks);
  assert.equal((await server.experiment(id)).status, "running");
  assert.equal((await server.post(`/v1/experiments/${id}/cancel`)).body.status, "cancelled");
  await until(() => sql(server.data, "SELECT count(*) FROM parts") === "0");
});

// From an independent single-shooting program, on the same 40 plants.
test("chance constraints trade violations for distance from the limit", async (t) => {
  const server = await serve(t);
  for (const [feedback, std, violating, ...levels] of [
    ["parallel", 0, 19, 18.365, 17.988, 10.101],
    ["reset", 0, 19, 18.588, 17.944, 10.054],
    ["anchored", 1, 7, 18.152, 17.983, 10.089],
    ["anchored", 1.645, 1, 18.028, 17.981, 10.082],
    ["anchored", 2, 0, 18.007, 17.98, 10.077],
    ["reset", 1, 8, 18.242, 17.51, 9.81],
    ["reset", 1.645, 1, 18.022, 17.193, 9.633],
    ["reset", 2, 0, 17.902, 17.004, 9.527],
    ["parallel", 1.645, 0, 16.861, 15.095, 8.507],
  ]) {
    const definition = ownDefinition(`two-tanks-${std ? "chance-constraint" : "nominal-risk"}`);
    definition.controller.feedback = feedback;
    definition.controller.soft_limits[0].std = std;
    const { result, warnings } = await server.run(definition);
    const { h1, h2 } = result.metrics;
    const found = [h1.max.max, h1.final.mean, h2.final.mean];
    const row = `${feedback}, ${std}: ${result.violations.h1.count} runs, levels ${found}`;
    assert.ok(Math.abs(result.violations.h1.count - violating) <= 1, row);
    assert.ok(
      found.every((level, k) => Math.abs(level - levels[k]) <= 0.01),
      row,
    );
    // The limit keeps the lower level from its set point.
    assert.deepEqual(
      warnings.map(({ code }) => code).filter((code) => code !== "limit_violated"),
      ["not_settled"],
      row,
    );
  }
});
