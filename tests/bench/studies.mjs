// How studies scale on a server: with a second worker, and with ten times the runs, in time and in memory.

import { readFileSync } from "node:fs";
import { startServer } from "../http/support/server.mjs";
import { report, resourcesOf, timed } from "./support/service.mjs";

const ensemble = JSON.parse(readFileSync(new URL("ensemble/four-tanks.json", import.meta.url), "utf8"));
const withRuns = (definition, runs) => ({ ...definition, study: { ...definition.study, runs } });

/** The best of three times in seconds, and the most memory that a worker had, in MB. */
async function measure(workers, definition) {
  const server = await startServer({ workers, log: "errors" });
  const times = [];
  for (let turn = 0; turn < 3; turn++) times.push(await timed(() => server.run(definition)));
  const peaks = (await server.read("/v1/health")).workers.map(({ pid }) => resourcesOf(pid).peak);
  await server.stop();
  return { seconds: Math.min(...times), memory: Math.max(...peaks) };
}

async function compareWorkers(what, definition, target = "at least 1.8") {
  const [one, two] = [await measure(1, definition), await measure(2, definition)];
  const gain = `${(one.seconds / two.seconds).toFixed(2)} (${two.seconds.toFixed(2)} s)`;
  report(`2 workers against 1: ${what}`, gain, target);
  return two;
}

const some = await compareWorkers("10,000 open-loop runs", ensemble);
const chance = JSON.parse(
  readFileSync(new URL("../../api/examples/two-tanks-chance-constraint.json", import.meta.url), "utf8"),
);
await compareWorkers("1,000 runs under chaos NMPC", withRuns(chance, 1000));
const horizons = Array.from({ length: 24 }, (_, k) => 20 + 2 * k);
await compareWorkers("a sweep of 24 NMPC horizons", {
  plant: { model: "four_tanks" },
  time: { duration: 20000, step: 20 },
  setpoints: { h1: "0.6 + 0.1*sin(t/500)", h2: 0.7 },
  controller: { type: "nmpc" },
  study: { type: "sweep", vary: { "/controller/horizon": horizons } },
});

const tuning = {
  plant: { model: "four_tanks" },
  time: { duration: 20000, step: 20 },
  setpoints: { h1: "0.6 + 0.1*sin(t/500)", h2: 0.7 },
  controller: { type: "nmpc", horizon: 60, move_weights: { qa: 1e5, qb: 1e5 } },
  study: {
    type: "tune",
    vary: { "/controller/move_weights/qa": [1e3, 1e8], "/controller/move_weights/qb": [1e3, 1e8] },
    budget: 90,
  },
};
await compareWorkers("a tuning of two NMPC weights", tuning, "at least 1.4");

const many = await measure(2, withRuns(ensemble, 100_000));
report("time of 100,000 runs against 10,000", (many.seconds / some.seconds).toFixed(2), "at most 11");
report("a worker's memory for each", `${many.memory.toFixed(1)}, ${some.memory.toFixed(1)} MB`, "the same");
