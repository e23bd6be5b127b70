// A tuning uses idle workers, and its result does not depend on them.

import assert from "node:assert/strict";
import { test } from "node:test";
import { decay, endless } from "./support/definitions.mjs";
import { serve, until } from "./support/server.mjs";

const tuning = {
  plant: { model: "two_tanks" },
  time: { duration: 60, step: 0.5, substeps: 120 },
  setpoints: { h2: 10 },
  controller: { type: "pid", loops: [{ output: "h2", input: "F", kp: 0.3, ti: 10 }] },
  study: {
    type: "tune",
    vary: { "/controller/loops/0/kp": [0.1, 20], "/controller/loops/0/ti": [0.5, 50] },
    budget: 45,
  },
};

async function allAreBusy(server) {
  const { workers } = await server.read("/v1/health");
  return workers.every(({ busy }) => busy) && workers;
}

test("three workers find what one finds", async (t) => {
  const [one, three] = [await serve(t, { workers: 1 }), await serve(t, { workers: 3 })];
  const [alone, helped] = [await one.run(tuning), await three.run(tuning)];
  assert.equal(alone.result.path.length, 45);
  assert.deepEqual(helped.result, alone.result);
  assert.deepEqual(helped.warnings, alone.warnings);
});

test("a worker that runs ahead gives way to other work, and stops with the tuning", async (t) => {
  const server = await serve(t, { workers: 2 });
  // The first run is short, and all others take minutes.
  const study = {
    type: "tune",
    vary: { "/time/duration": { min: 20, max: 4_000_000, start: 20 } },
    metric: "x.max",
  };
  const { id } = await server.submit(
    endless({ study: { ...study, search: "global" }, time: { duration: 20, step: 1, substeps: 20000 } }),
  );
  await until(() => allAreBusy(server));
  await server.run(decay());
  assert.equal((await server.experiment(id)).status, "running");
  await server.post(`/v1/experiments/${id}/cancel`);
  await until(async () => (await server.read("/v1/health")).workers.every(({ busy }) => !busy));
});
