// Server-Sent Events.

import assert from "node:assert/strict";
import { test } from "node:test";
import { collect } from "./support/client.mjs";
import { decay, endless, recorder, slow } from "./support/definitions.mjs";
import { sharedServer, until } from "./support/server.mjs";

const server = await sharedServer({ workers: 1 });
const dataOf = (events, name) => events.filter(({ event }) => event === name).map(({ data }) => data);

test("a stream tells a run's life in order, with every sample once", async () => {
  const blocker = await server.submit(endless());
  const { id } = await server.submit(slow(8000));
  const events = [];
  for await (const event of server.events(id)) {
    if (!events.length) await server.post(`/v1/experiments/${blocker.id}/cancel`);
    events.push(event);
  }
  assert.deepEqual(
    dataOf(events, "status").map((data) => data.status),
    ["queued", "running", "succeeded"],
  );
  assert.deepEqual(events.at(-1), { event: "end", data: { status: "succeeded" } });
  const shares = dataOf(events, "progress").map((data) => data.progress);
  assert.deepEqual(
    shares,
    [...shares].sort((a, b) => a - b),
  );
  assert.ok(shares.some((share) => share > 0 && share < 1));
  const batches = dataOf(events, "samples");
  const { t, series } = await server.series(id);
  assert.ok(batches.length > 1);
  assert.deepEqual(
    batches.flatMap((batch) => batch.t),
    t,
  );
  assert.deepEqual(
    batches.flatMap((batch) => batch.series["x.measured"]),
    series["x.measured"],
  );
});

test("a finished run is replayed, from where a client left off", async () => {
  const { id } = await server.run(decay());
  const events = await collect(server.events(id, "?names=x", { "last-event-id": "38" }));
  const { t, series } = await server.series(id, "?from=3.8&names=x");
  const [batch] = dataOf(events, "samples");
  assert.deepEqual([events[0].id, batch.first, batch.t, batch.series], ["41", 38, t, series]);
  assert.deepEqual(
    events.map(({ event }) => event),
    ["samples", "progress", "status", "end"],
  );
});

test("samples can be thinned or left out", async () => {
  const { id } = await server.run(recorder(50_000, "t"));
  const [batch, ...more] = dataOf(await collect(server.events(id, "?points=20")), "samples");
  assert.deepEqual([batch.t.length, batch.samples, batch.series.u.at(-1), more], [20, 50_001, 50_000, []]);
  assert.deepEqual(dataOf(await collect(server.events(id, "?samples=false")), "samples"), []);
});

test("a stream ends when its run is deleted", async () => {
  const { id } = await server.submit(endless());
  let last;
  for await (const event of server.events(id, "?samples=false")) {
    if (!last) await server.delete(`/v1/experiments/${id}`);
    last = event;
  }
  assert.deepEqual(last, { event: "end", data: { status: "deleted" } });
});

test("a client that leaves gives its place back", async () => {
  const running = await server.submit(endless());
  const queued = await server.submit(decay());
  for await (const _ of server.events(queued.id)) {
    assert.equal(await server.metric("looplab_streams"), 1);
    break;
  }
  await until(async () => (await server.metric("looplab_streams")) === 0);
  await server.delete(`/v1/experiments/${running.id}`);
});
