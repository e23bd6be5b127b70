// Sweeps on the server: one run's failure, and results that are stored and served piece by piece.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, decaySweep, slow } from "./support/definitions.mjs";
import { looplab, processOf, serve, sharedServer, sql, until } from "./support/server.mjs";

const server = await sharedServer();
const large = await server.run(decaySweep(700));
const path = `/v1/experiments/${large.id}`;
const table = (text) =>
  text
    .trimEnd()
    .split("\n")
    .map((line) => line.split(","));

test("a combination over its CPU time fails alone, also within a shard of several", async (t) => {
  const own = await serve(t, { "job-seconds": 0.15 });
  const durations = Array.from({ length: 520 }, (_, i) => ([6, 7, 301].includes(i) ? 4e6 : 1));
  const { result, warnings } = await own.run(
    slow(1, { study: { type: "sweep", vary: { "/time/duration": durations } } }),
  );
  assert.deepEqual(
    result.runs.filter((run) => run.status === "failed").map((run) => [run.index, run.error.code]),
    [6, 7, 301].map((index) => [index, "cpu_limit"]),
  );
  assert.match(result.runs[301].error.message, /0\.15 s.*--job-seconds/);
  assert.deepEqual(
    [result.failed, result.runs.length, result.runs[300].metrics],
    [3, 520, result.runs[0].metrics],
  );
  assert.ok(warnings.some(({ code }) => code === "runs_failed"));
});

test("a combination that crashes its worker twice fails alone", async (t) => {
  const own = await serve(t, { workers: 1, launcher: ["prlimit", "--core=0"] });
  const { id } = await own.submit(
    slow(1, { study: { type: "sweep", vary: { "/time/duration": [4e6, 1] } } }),
  );
  for (let crashes = 0, last; crashes < 2; crashes++) {
    last = await until(async () => {
      const [{ pid, busy }] = (await own.read("/v1/health")).workers;
      return busy && pid !== last && processOf(pid).seconds > 0.15 && pid;
    });
    process.kill(last, "SIGABRT");
  }
  const { result } = await own.ended(id);
  assert.deepEqual(
    result.runs.map((run) => run.error?.code),
    ["worker_lost", undefined],
  );
});

test("a large result is streamed, and is what one process gives", async () => {
  const answer = await server.get(path);
  assert.equal(answer.headers["transfer-encoding"], "chunked");
  for (const [i, run] of answer.body.result.runs.entries())
    assert.ok(run.index === i && Math.abs(run.metrics.x.final - i * Math.exp(-2)) <= 1e-6 * i);
  const direct = JSON.parse(looplab(["run", "-"], { input: JSON.stringify(decaySweep(700)) }).stdout);
  assert.equal(JSON.stringify(answer.body.result), JSON.stringify(direct.result));
  assert.deepEqual((await server.read(`${path}?runs=false`)).result, { ...direct.result, runs: [] });
});

test("a large definition is streamed whole, too", async () => {
  const steps = Array.from({ length: 12_000 }, (_, i) => [i, Math.sin(i)]);
  const definition = slow(1, { inputs: { u: { steps } } });
  const made = await server.post("/v1/experiments?wait=60", definition);
  assert.deepEqual([made.status, made.headers["transfer-encoding"]], [201, "chunked"]);
  assert.deepEqual([made.body.definition, made.body.resolved.inputs.u.steps], [definition, steps]);
});

test("the runs come in pages", async () => {
  const runs = [];
  for (let cursor = ""; cursor !== null; ) {
    const { items, next } = await server.read(`${path}/runs?limit=300&cursor=${cursor}`);
    assert.equal(items.length, next ? 300 : 100);
    runs.push(...items);
    cursor = next;
  }
  assert.deepEqual(runs, large.result.runs);
  assertProblem(await server.get(`${path}/runs?cursor=x`), 400, "invalid_query");
});

test("the runs come as one table, with the numbers of every kind of run", async () => {
  const [head, ...rows] = table(await server.read(`${path}/runs?format=csv&metrics=/metrics/x/final`));
  assert.deepEqual(head, [
    "index",
    "/plant/model/states/x/initial",
    "status",
    "error",
    "warning_count",
    "/metrics/x/final",
  ]);
  assert.deepEqual(
    rows.map((row) => Number(row[5])),
    large.result.runs.map((run) => run.metrics.x.final),
  );

  const vary = { "/name": ["=1+1"], "/setpoints": [null, { x: -1 }] };
  const { id, result } = await server.run(decay({ study: { type: "sweep", vary } }));
  const [names, without, within] = table(await server.read(`/v1/experiments/${id}/runs?format=csv`));
  const iae = names.indexOf("/metrics/x/iae");
  assert.deepEqual(
    [without[1], without[iae], Number(within[iae])],
    ["'=1+1", "", result.runs[1].metrics.x.iae],
  );
});

test("readers of a large result count against the limit on downloads, and deleting frees its rows", async (t) => {
  const own = await serve(t, { "max-connections": 4 });
  const vary = { "/description": ["x".repeat(9000)], "/seed": [...Array(24).keys()] };
  const { id } = await own.run(decay({ study: { type: "sweep", vary } }));
  await own.stop();
  await own.start({ workers: 0 });
  const queued = await own.submit(decay());
  const streams = await Promise.all([0, 1].map(() => own.open("GET", `/v1/experiments/${queued.id}/events`)));
  assertProblem(await own.get(`/v1/experiments/${id}`), 503, "too_many_streams");
  assert.equal((await own.read(`/v1/experiments/${id}?runs=false`)).status, "succeeded");
  for (const stream of streams) stream.destroy();
  await own.delete(`/v1/experiments/${id}`);
  await until(() => sql(own.data, "SELECT count(*) FROM entries") === "0");
});

test("large shards are removed in the background, when their study ends or is deleted", async () => {
  const vary = { "/plant/model/states/x/initial": [1, 2, 3, 4, 5, 6] };
  const study = { type: "sweep", series: ["x"], vary };
  const count = (table) => Number(sql(server.data, `SELECT count(*) FROM ${table}`));
  const tidied = () => until(() => count("parts") + count("discarded_parts") === 0);
  // Each shard has 400 kB of samples.
  const time = { duration: 5, step: 1e-4, substeps: 1 };
  await server.run(decay({ time, study }));
  await tidied();
  const substeps = { "/time/substeps": [1, 1, 1, 1, 100_000] };
  const { id } = await server.submit(decay({ time, study: { ...study, vary: substeps } }));
  await until(() => count("parts") === 4);
  await server.delete(`/v1/experiments/${id}`);
  await tidied();
});
