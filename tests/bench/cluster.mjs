// What a shard costs the server and the broker in CPU time, beside the same shard on a local worker, and what a
// connected worker costs. From these follows how many workers one core of the server can feed.

import { startBroker, startWorker } from "../http/support/cluster.mjs";
import { decay, endless } from "../http/support/definitions.mjs";
import { sleep, startServer, until } from "../http/support/server.mjs";
import { report, resourcesOf } from "./support/service.mjs";

const MANY_SLOTS = 200;
const WATCH_SECONDS = 5;

const broker = await startBroker();
const local = await startServer({ workers: 2, log: "errors" });
const server = await startServer({ workers: 0, log: "errors", nats: broker.url });
const worker = await startWorker({ nats: broker.url, workers: 2, log: "errors" }).joined();

const cpuOf = (pids) => pids.reduce((sum, pid) => sum + resourcesOf(pid).cpu, 0);
const milliseconds = (seconds) => `${(1000 * seconds).toFixed(2)} ms`;

/** The CPU seconds that each group of processes spends on `work`, divided by what that returns. */
async function spent(groups, work) {
  const before = groups.map(cpuOf);
  const count = await work();
  return groups.map((pids, i) => (cpuOf(pids) - before[i]) / count);
}

async function shardsOf(client, definition, repeats) {
  const before = await client.metric("looplab_shards_total");
  for (let i = 0; i < repeats; i++) await client.run(definition);
  return (await client.metric("looplab_shards_total")) - before;
}

async function measureShards(what, definition, repeats) {
  const [here] = await spent([[local.pid]], () => shardsOf(local, definition, repeats));
  const groups = [[server.pid], [broker.pid], worker.processes()];
  const [there, passing, work] = await spent(groups, () => shardsOf(server, definition, repeats));
  report(`${what}: work in a shard`, milliseconds(work));
  report("  server's CPU time a shard, local workers", milliseconds(here));
  report(
    "  server's CPU time a shard, cluster",
    `${milliseconds(there)} (${(there / here).toFixed(1)} times)`,
  );
  report("  broker's CPU time a shard", milliseconds(passing));
  return there / work;
}

const example = await server.read("/v1/examples/four-tanks-pid");
const ensemble = {
  ...example,
  time: { duration: example.time.duration, step: example.time.duration / 1000 },
  uncertainty: { a1: { uniform: [0.06, 0.08] } },
  study: { type: "monte_carlo", runs: 10_000 },
};
const gains = Array.from({ length: 500 }, (_, i) => 0.5 + i / 1000);
const sweep = decay({ study: { type: "sweep", vary: { "/plant/model/parameters/k": gains } } });

await measureShards("sweep of tiny runs", sweep, 20);
const share = await measureShards("Monte Carlo, four tanks under PID", ensemble, 1);
await local.stop();
await worker.stop();

const crowd = await startWorker({ nats: broker.url, workers: MANY_SLOTS, log: "errors" }).joined();
async function standingCost(state) {
  const [cost] = await spent([[server.pid]], () =>
    sleep(1000 * WATCH_SECONDS).then(() => MANY_SLOTS * WATCH_SECONDS),
  );
  report(`server's CPU time a second for each of ${MANY_SLOTS} ${state} workers`, milliseconds(cost));
}
await until(() => crowd.processes().length === MANY_SLOTS);
await standingCost("idle");
// The jobs are held still, or they would leave the server no CPU time on a small machine.
const held = crowd.processes();
for (const pid of held) process.kill(pid, "SIGSTOP");
for (let i = 0; i < MANY_SLOTS; i++) await server.submit(endless());
await until(async () => (await server.metric("looplab_workers_busy")) === MANY_SLOTS);
await standingCost("busy");
report("workers that one core of the server feeds with that study", (1 / share).toFixed(0));

await server.stop();
await crowd.stop();
await broker.stop();
