// What a shard costs the server and the broker in CPU time, beside the same shard on a local worker, and what a
// connected worker costs. The work in a shard over its cost is how many workers one core of the server can feed.

import { readFileSync } from "node:fs";
import { startBroker, startWorker } from "../http/support/cluster.mjs";
import { decay, endless } from "../http/support/definitions.mjs";
import { sleep, startServer, until } from "../http/support/server.mjs";
import { report } from "./support/service.mjs";

const MANY_SLOTS = Number(process.env.SLOTS ?? 200);
const WATCH_SECONDS = 5;

const broker = await startBroker();
const local = await startServer({ workers: 2, log: "errors" });
const server = await startServer({ workers: 0, log: "errors", nats: broker.url });
const worker = await startWorker({ nats: broker.url, workers: 2, log: "errors" }).joined();

const sum = (values) => values.reduce((total, value) => total + Number(value), 0);
const milliseconds = (seconds) => `${(1000 * seconds).toFixed(2)} ms`;

/** CPU seconds of a process and of its children that have ended. */
const cpu = (pid) =>
  sum(readFileSync(`/proc/${pid}/stat`, "utf8").split(") ")[1].split(" ").slice(11, 15)) / 100;

/** What each clock advances by during `work`, divided by what that returns. */
async function spent(clocks, work) {
  const before = clocks.map((clock) => clock());
  const count = await work();
  return clocks.map((clock, i) => (clock() - before[i]) / count);
}

async function shardsOf(client, definition, repeats) {
  const before = await client.metric("looplab_shards_total");
  for (let i = 0; i < repeats; i++) await client.run(definition);
  return (await client.metric("looplab_shards_total")) - before;
}

async function measureShards(what, definition, repeats = 1) {
  const [here] = await spent([() => cpu(local.pid)], () => shardsOf(local, definition, repeats));
  const [there, passing, work] = await spent(
    [() => cpu(server.pid), () => cpu(broker.pid), () => sum([worker.pid, ...worker.processes()].map(cpu))],
    () => shardsOf(server, definition, repeats),
  );
  console.log(what);
  report("  worker's CPU time a shard", milliseconds(work));
  report("  server's, with local workers", milliseconds(here));
  report("  server's, with a cluster", `${milliseconds(there)} (${(there / here).toFixed(1)} times)`);
  report("  broker's", milliseconds(passing));
  report("  workers that one core of the server feeds", (work / there).toFixed(0));
}

const gains = Array.from({ length: 500 }, (_, i) => 0.5 + i / 1000);
const sweep = decay({ study: { type: "sweep", vary: { "/plant/model/parameters/k": gains } } });
await measureShards("Sweep of tiny runs: the least that a shard costs", sweep, 10);

const example = await server.read("/v1/examples/four-tanks-pid");
const ensemble = (options) => ({
  ...example,
  time: { duration: example.time.duration, step: example.time.duration / 1000 },
  uncertainty: { a1: { uniform: [0.06, 0.08] } },
  study: { type: "monte_carlo", runs: 3000, ...options },
});
await measureShards("Monte Carlo of four tanks under PID, bands of every variable", ensemble({}));
await measureShards("The same, bands of one variable", ensemble({ variables: ["h1"] }));
await local.stop();
await worker.stop();

async function standingCost(state) {
  const watch = () => sleep(1000 * WATCH_SECONDS).then(() => MANY_SLOTS * WATCH_SECONDS);
  const [cost] = await spent([() => cpu(server.pid)], watch);
  report(`server's CPU time a second, each of ${MANY_SLOTS} ${state} workers`, milliseconds(cost));
}

const crowd = await startWorker({ nats: broker.url, workers: MANY_SLOTS, log: "errors" }).joined();
await until(() => crowd.processes().length === MANY_SLOTS);
await sleep(2000);
await standingCost("idle");
// The jobs are held still, or they would leave the server no CPU time on a small machine.
for (const pid of crowd.processes()) process.kill(pid, "SIGSTOP");
for (let i = 0; i < MANY_SLOTS; i++) await server.submit(endless());
await until(async () => (await server.metric("looplab_workers_busy")) === MANY_SLOTS);
await standingCost("busy");

await server.stop();
await crowd.stop();
await broker.stop();
