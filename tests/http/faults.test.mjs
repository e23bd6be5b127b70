// What happens when the server or a worker is killed, or told to stop.

import assert from "node:assert/strict";
import { test } from "node:test";
import { collect } from "./support/client.mjs";
import { decay, decaySweep, endless, ensemble, recorder, slow } from "./support/definitions.mjs";
import { runUnderFaults } from "./support/faults.mjs";
import { looplab, processOf, serve, until } from "./support/server.mjs";

const workerOf = async (server) => (await server.read("/v1/health")).workers[0];
const busyWorker = (server, other) =>
  until(async () => {
    const { busy, pid } = await workerOf(server);
    return busy && pid !== other && pid;
  });

const isAlive = (pid) => ![undefined, "Z"].includes(processOf(pid).state);

test("a run whose worker is killed starts again, and its stream has each sample once", async (t) => {
  const server = await serve(t, { workers: 1 });
  const { id } = await server.submit(slow(8000));
  const times = [];
  for await (const { event, data } of server.events(id)) {
    if (event === "samples" && !times.length) process.kill(await busyWorker(server), "SIGKILL");
    if (event === "samples") times.push(...data.t);
  }
  assert.deepEqual(times, [...Array(8001).keys()]);
  assert.deepEqual((await server.series(id)).t, times);
  assert.equal(await server.metric("looplab_retries_total"), 1);
});

test("a job that crashes its worker twice fails, saying so", async (t) => {
  const server = await serve(t, { workers: 1, launcher: ["prlimit", "--core=0"] });
  const { id } = await server.submit(endless());
  const first = await busyWorker(server);
  process.kill(first, "SIGABRT");
  process.kill(await busyWorker(server, first), "SIGABRT");
  const { status, error } = await server.ended(id);
  assert.deepEqual([status, error.code], ["failed", "worker_lost"]);
  assert.match(error.message, /twice.*Aborted/);
  await server.run(decay());
});

test("a worker that is killed while idle is replaced", async (t) => {
  const server = await serve(t, { workers: 1 });
  await server.run(decay());
  const { pid } = await workerOf(server);
  process.kill(pid, "SIGKILL");
  await server.run(decay());
  assert.notEqual((await workerOf(server)).pid, pid);
});

test("workers die with a killed server, and the next one takes up the queue", async (t) => {
  const server = await serve(t, { workers: 1 });
  const running = await server.submit(endless());
  const queued = await server.submit(decay());
  await until(async () => (await server.experiment(running.id)).samples > 0);
  const pid = await busyWorker(server);
  await server.stop("SIGKILL");
  await until(() => !isAlive(pid));

  await server.start({ workers: 0 });
  const { status, samples, queue_position } = await server.experiment(running.id);
  assert.deepEqual([status, samples, queue_position], ["queued", 0, 1]);
  await server.delete(`/v1/experiments/${running.id}`);
  await server.stop();
  await server.start({ workers: 1 });
  assert.equal((await server.ended(queued.id)).status, "succeeded");
});

test("SIGTERM ends streams and waits, stops the workers, and exits with 0", async (t) => {
  const server = await serve(t, { workers: 1 });
  const { id } = await server.submit(endless());
  const stream = collect(server.events(id, "?samples=false"));
  const waiting = server.post("/v1/experiments?wait=300", decay());
  await until(async () => (await server.metric("looplab_streams")) === 2);
  const pid = await busyWorker(server);
  server.child.kill("SIGTERM");
  const answer = await waiting;
  assert.deepEqual([answer.status, answer.body.status], [201, "queued"]);
  assert.ok((await stream).every(({ event }) => event !== "end"));
  assert.equal(await server.exited, 0);
  assert.ok(!isAlive(pid));
});

test("a second server on the same folder or port is refused", async (t) => {
  const server = await serve(t, { workers: 1 });
  const second = looplab(["serve", "--port", "0", "--data", server.data]);
  assert.equal(second.status, 1);
  assert.match(second.stderr, /already in use by another looplab server/);
  const third = looplab(["serve", "--port", new URL(server.url).port, "--data", `${server.data}/other`]);
  assert.equal(third.status, 1);
  assert.match(third.stderr, /in use.*--port/);
  await server.run(decay());
});

test("random kills under load lose nothing and double nothing", async (t) => {
  const definitions = [decay(), slow(1500), recorder(30_000, "sin(t)"), ensemble(600, 50), decaySweep(30)];
  assert.ok((await runUnderFaults(await serve(t), definitions, 10)) >= 4);
});
