// No account can stall the others. tests/bench/neighbours.mjs measures the times.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, decaySweep, endless, recorder } from "./support/definitions.mjs";
import { childrenOf, looplab, serve, until } from "./support/server.mjs";

const untilRunning = (client, { id }) => until(async () => (await client.experiment(id)).samples > 0);

test("while one account holds every worker another's work runs, and the long run loses nothing", async (t) => {
  const server = await serve(t, { workers: 1 });
  const [hog, other] = [server.addUser("hog"), server.addUser("other")];
  const [long, waiting] = [await hog.submit(endless()), await hog.submit(decay())];
  await untilRunning(hog, long);
  await other.run(decay());
  assert.equal((await other.run(decaySweep(5))).result.failed, 0);
  assert.deepEqual(
    [(await hog.experiment(long.id)).status, (await hog.experiment(waiting.id)).status],
    ["running", "queued"],
  );
  assert.equal(await hog.metric("looplab_retries_total"), 0);
  await hog.delete(`/v1/experiments/${long.id}`);
  await hog.ended(waiting.id);
  await until(() => childrenOf(server.pid).length === 1);
});

test("when long runs hold the spare workers too, one gives way and is run later", async (t) => {
  const server = await serve(t, { workers: 1, "spare-workers": 1 });
  const [ana, ben, cy] = ["ana", "ben", "cy"].map((name) => server.addUser(name));
  const first = await ana.submit(endless());
  await untilRunning(ana, first);
  const second = await ben.submit(endless());
  await untilRunning(ben, second);
  await cy.run(decay());
  assert.equal((await ben.experiment(second.id)).samples, 0);
  await ana.delete(`/v1/experiments/${first.id}`);
  await untilRunning(ben, second);
  assert.equal(await ben.metric("looplab_retries_total"), 1);
});

test("revoking an account cancels its runs and closes its rigs, over the API and on the command line", async (t) => {
  const server = await serve(t, { workers: 1, "spare-workers": 0 });
  const admin = server.addUser("root", "--admin");
  for (const revoke of [
    () => admin.delete("/v1/users/ANA"),
    () => looplab(["user", "revoke", "ana", "--data", server.data]),
  ]) {
    const ana = server.addUser("ana");
    const runs = [await ana.submit(endless()), await ana.submit(endless()), await ana.submit(decaySweep(3))];
    await ana.post("/v1/rigs", decay());
    await untilRunning(ana, runs[0]);
    const kept = await admin.submit(decay());
    await revoke();
    for (const { id } of runs) assert.equal((await admin.ended(id)).status, "cancelled");
    assert.equal((await admin.ended(kept.id)).status, "succeeded");
    assert.deepEqual((await admin.read("/v1/rigs")).items, []);
  }
});

test("the runs of an account over its storage fail at once, and nothing is paused or tried again", async (t) => {
  const server = await serve(t, { workers: 0, "max-storage": 0.1 });
  const [ana, ben] = [server.addUser("ana"), server.addUser("ben")];
  const plant = { model: "two_tanks" };
  const definitions = [
    recorder(20_000, "sin(t)"),
    decay(),
    decay(),
    decaySweep(4),
    { plant, study: { type: "analyze" } },
  ];
  const queued = [];
  for (const definition of definitions) queued.push(await ana.submit(definition));
  await server.stop();
  await server.start({ workers: 1 });
  for (const { id } of queued) assert.equal((await ana.ended(id)).error?.code, "storage_limit");
  await ben.run(decaySweep(4));
  assert.equal(await ben.metric("looplab_retries_total"), 0);
});

test("a sweep's results count as storage, while it runs and afterwards", async (t) => {
  const server = await serve(t, { workers: 1, "max-storage": 0.1 });
  const ana = server.addUser("ana", "--admin");
  const stored = async () => (await ana.read("/v1/users")).items[0].stored_bytes;
  const large = await ana.submit(decaySweep(2000), "?wait=60");
  assert.deepEqual([large.error?.code, large.progress < 1], ["storage_limit", true]);
  await ana.delete(`/v1/experiments/${large.id}`);
  const { id, result } = await ana.run(decaySweep(250));
  const size = JSON.stringify(result).length;
  assert.ok((await stored()) > size && (await stored()) < size + 10_000);
  assertProblem(await ana.post("/v1/experiments", decay()), 429, "storage_limit");
  await ana.delete(`/v1/experiments/${id}`);
  assert.equal(await stored(), 0);
});
