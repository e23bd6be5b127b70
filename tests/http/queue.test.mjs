// The queue and its workers: order, cancelling, fairness, and limits on a job.

import assert from "node:assert/strict";
import { test } from "node:test";
import { decay, endless, recorder } from "./support/definitions.mjs";
import { serve, until } from "./support/server.mjs";

test("queued runs know their place, and move up", async (t) => {
  const server = await serve(t, { workers: 1 });
  const running = await server.submit(endless());
  await until(async () => (await server.experiment(running.id)).status === "running");
  const queued = [];
  for (let i = 0; i < 3; i++) queued.push(await server.submit(decay()));
  assert.deepEqual(
    queued.map((e) => [e.status, e.queue_position, e.started_at]),
    [1, 2, 3].map((p) => ["queued", p, null]),
  );
  assert.deepEqual((await server.series(queued[0].id, "?names=x")).t, []);
  assert.equal((await server.read(`/v1/experiments/${queued[0].id}?wait=0.05`)).status, "queued");

  const cancelled = (await server.post(`/v1/experiments/${queued[1].id}/cancel`)).body;
  assert.deepEqual([cancelled.status, cancelled.queue_position], ["cancelled", null]);
  assert.equal((await server.experiment(queued[2].id)).queue_position, 2);
  await server.delete(`/v1/experiments/${running.id}`);
  const [first, last] = [await server.ended(queued[0].id), await server.ended(queued[2].id)];
  assert.deepEqual([first.status, last.status], ["succeeded", "succeeded"]);
  assert.ok(first.started_at <= last.started_at);
  assert.deepEqual(await server.experiment(cancelled.id), cancelled);
});

test("cancelling frees the worker and keeps the samples reached", async (t) => {
  const server = await serve(t, { workers: 1 });
  const { id } = await server.submit(endless());
  await until(async () => (await server.experiment(id)).samples > 0);
  const { status, body } = await server.post(`/v1/experiments/${id}/cancel`);
  assert.deepEqual([status, body.status, body.result], [200, "cancelled", null]);
  await server.run(decay());
  assert.deepEqual((await server.post(`/v1/experiments/${id}/cancel`)).body, body);
  await server.stop();
  await server.start();
  assert.deepEqual((await server.series(id)).t, [...Array(body.samples).keys()]);
});

test("one account's backlog does not hold up another's run", async (t) => {
  const server = await serve(t, { workers: 1 });
  const [busy, other] = [server.addUser("busy"), server.addUser("other")];
  const running = await busy.submit(endless());
  const backlog = await Promise.all(Array.from({ length: 20 }, () => busy.submit(endless())));
  const short = await other.submit(decay());
  assert.equal(short.queue_position, 1);
  await busy.post(`/v1/experiments/${running.id}/cancel`);
  assert.equal((await other.ended(short.id)).status, "succeeded");
  assert.ok((await busy.read("/v1/experiments?status=queued")).items.length >= backlog.length - 1);
});

test("a job over its CPU time fails, naming the limit, and the next one runs", async (t) => {
  const server = await serve(t, { workers: 1, "job-seconds": 0.3 });
  const { status, error, samples } = await server.submit(endless(), "?wait=60");
  assert.deepEqual([status, error.code], ["failed", "cpu_limit"]);
  assert.match(error.message, /0\.3 s.*--job-seconds/);
  assert.ok(samples > 0);
  await server.run(decay());
});

test("a job over its memory fails, naming the limit", async (t) => {
  const server = await serve(t, { workers: 1, "job-memory": 1 });
  const { status, error } = await server.submit(endless(), "?wait=60");
  assert.deepEqual([status, error.code], ["failed", "memory_limit"]);
  assert.match(error.message, /1 MB.*--job-memory/);
});

test("a burst of submissions all finish, each with its own series", async (t) => {
  const server = await serve(t);
  const runs = await Promise.all(Array.from({ length: 100 }, (_, i) => server.run(recorder(3, i))));
  for (const [i, { id }] of runs.entries())
    assert.deepEqual((await server.series(id)).series.u, [i, i, i, i]);
  assert.equal(await server.metric('looplab_experiments_ended_total{status="succeeded"}'), 100);
});
