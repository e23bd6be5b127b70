// Studies that are split over the pool: sharing, cancelling, limits and restarts. A sweep has a shard a run.

import assert from "node:assert/strict";
import { test } from "node:test";
import { decay, ensemble, slow } from "./support/definitions.mjs";
import { looplab, serve, sql, until } from "./support/server.mjs";

const sweep = (runs, samples) =>
  slow(samples, {
    study: { type: "sweep", vary: { "/plant/model/states/x/initial": [...Array(runs).keys()] } },
  });
const shardsIn = (log) => [...log.matchAll(/ shard=(\d+) worker=(\S+) outcome=succeeded/g)];
const metricsOf = ({ result }) => result.runs.map((run) => run.metrics);

test("a study is spread over the workers, and merges to what one process gives", async (t) => {
  const server = await serve(t);
  const definition = sweep(12, 150);
  const direct = JSON.parse(looplab(["run", "-"], { input: JSON.stringify(definition) }).stdout);
  assert.deepEqual(metricsOf(await server.run(definition)), metricsOf(direct));
  await until(() => server.log.includes("kind=merge"));
  assert.equal(new Set(shardsIn(server.log).map((match) => match[2])).size, 2);
});

test("during a large study another account's run waits for one shard, and so does the owner's", async (t) => {
  const server = await serve(t, { workers: 1 });
  const [ana, ben] = [server.addUser("ana"), server.addUser("ben")];
  const study = await ana.submit(sweep(500, 1500));
  await until(async () => (await ana.experiment(study.id)).progress > 0);
  for (const client of [ben, ana]) {
    const { id } = await client.submit(decay());
    const before = await ana.metric("looplab_shards_total");
    await client.ended(id);
    await until(() => server.log.includes(`experiment=${id}`));
    assert.ok(shardsIn(server.log.split(`experiment=${id}`)[0]).length <= before + 2);
  }
  const cancelled = (await ana.post(`/v1/experiments/${study.id}/cancel`)).body;
  assert.ok(cancelled.status === "cancelled" && cancelled.progress > 0 && cancelled.progress < 1);
  await until(async () => (await ana.metric("looplab_workers_busy")) === 0);
  await server.stop();
  assert.equal(sql(server.data, "SELECT count(*) FROM parts"), "0");
});

test("after a kill only the unfinished shards run again, to the same result", async (t) => {
  const server = await serve(t, { workers: 1 });
  const definition = sweep(10, 600);
  const { id } = await server.submit(definition);
  await until(async () => (await server.metric("looplab_shards_total")) >= 3);
  await server.stop("SIGKILL");
  await server.start({ workers: 2 });
  const resumed = await server.ended(id);
  assert.ok((await server.metric("looplab_shards_total")) <= 7);
  assert.deepEqual(metricsOf(resumed), metricsOf(await server.run(definition)));
});

test("one shard over its CPU time fails a Monte Carlo study, and stops the others", async (t) => {
  const server = await serve(t, { "job-seconds": 0.2 });
  const { status, error } = await server.submit(ensemble(20_000, 20_000), "?wait=60");
  assert.deepEqual([status, error.code], ["failed", "cpu_limit"]);
  await until(async () => (await server.metric("looplab_workers_busy")) === 0);
  assert.ok(server.log.match(/kind=shard/g).length <= 4);
});
