// A step of a rig and of a live controller against a health request: round trips in alternating batches on one kept-alive connection.

import assert from "node:assert/strict";
import { startServer } from "../http/support/server.mjs";
import { leanConnection, medianSeconds, quantile, report } from "./support/service.mjs";

const server = await startServer({ log: "errors" });
const definition = {
  plant: { model: "four_tanks" },
  time: { duration: 1e6, step: 1 },
  setpoints: { h1: 0.7 },
  sensors: { h1: { noise: 0.001 } },
};
const { body: rig } = await server.post("/v1/rigs", definition);
const connection = leanConnection(server.url);
const ask = async (...request) => assert.equal((await connection.ask(...request)).status, 200);
const inputs = JSON.stringify({ inputs: { qa: 4.5e-4, qb: 5.5e-4 } });

const { body: controller } = await server.post("/v1/controllers", {
  ...definition,
  measured: ["h1"],
  controller: { type: "pid" },
});
const readings = JSON.stringify({ measured: { h1: 0.65 } });

const [health, steps, liveSteps] = [[], [], []];
for (let batch = 0; batch < 21; batch++) {
  health.push(await medianSeconds(500, () => ask("GET", "/v1/health")));
  steps.push(await medianSeconds(500, () => ask("POST", `/v1/rigs/${rig.id}/step`, inputs)));
  liveSteps.push(
    await medianSeconds(500, () => ask("POST", `/v1/controllers/${controller.id}/step`, readings)),
  );
}
const opening = await medianSeconds(9, () => server.post("/v1/rigs", definition));
connection.close();
await server.stop();

const microseconds = (times) => `${(1e6 * quantile(times, 0.5)).toFixed(0)} us`;
report("health request", microseconds(health));
report("step of a four-tank rig", microseconds(steps));
const overHealth = (times) =>
  `${quantile(
    times.map((time, i) => time / health[i]),
    0.5,
  ).toFixed(2)} times`;
report("step over health", overHealth(steps), "at most 2");
report("step of a live PID controller", microseconds(liveSteps));
report("live step over health", overHealth(liveSteps), "at most 2");
report("opening a rig", `${(1000 * opening).toFixed(1)} ms`);
