// Kills a server and its workers at random while clients submit runs and step live controllers, then
// checks that nothing was lost or doubled.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { regulator } from "./definitions.mjs";
import { sleep, sql, until } from "./server.mjs";

async function digest(server, id) {
  const [series, runs] = [
    await server.get(`/v1/experiments/${id}/series`),
    await server.get(`/v1/experiments/${id}/runs?limit=1000`),
  ];
  return createHash("sha256").update(series.bytes).update(runs.bytes).digest("hex");
}

const readingAt = (sample) => Math.sin(sample);

/** Steps one live controller after another, and notes how many steps of each were answered. */
async function controlLive(server, answered, goesOn) {
  const post = (path, body) => server.post(path, body).catch(() => sleep(20));
  while (goesOn()) {
    let answer = await post("/v1/controllers", regulator(199));
    if (!answer) continue;
    assert.equal(answer.status, 201, answer.text);
    const { id, experiment } = answer.body;
    for (let steps = 0; answer && answer.status !== 404; steps++) {
      assert.equal(answer.body.error, null, answer.text);
      answered.set(experiment, steps);
      if (answer.body.done) break;
      await sleep(2);
      answer = await post(`/v1/controllers/${id}/step`, { t: steps, measured: { x: readingAt(steps) } });
    }
  }
}

/** A step whose answer was lost may have been recorded too. */
async function assertRecorded(server, id, steps) {
  const { status, error, samples } = await server.ended(id);
  assert.ok(status === "succeeded" || error?.code === "interrupted", `${id}: ${status}`);
  assert.ok(samples === steps || samples === steps + 1, `${id} has ${samples} samples of ${steps}`);
  const { x = [], u = [] } = (await server.series(id)).series;
  assert.deepEqual(
    x,
    Array.from({ length: samples }, (_, k) => readingAt(k)),
  );
  assert.ok(x.every((reading, k) => Math.abs(u[k] - 2 * (1 - reading)) < 1e-12));
}

/** Park and Miller's generator. */
function seeded(seed) {
  let state = seed;
  return () => {
    state = (state * 48271) % 2147483647;
    return state / 2147483647;
  };
}

async function killWorker(server, random) {
  const pids = (await server.read("/v1/health")).workers.map((worker) => worker.pid).filter(Boolean);
  try {
    if (pids.length) process.kill(pids[Math.floor(random() * pids.length)], "SIGKILL");
  } catch (error) {
    assert.equal(error.code, "ESRCH");
  }
}

/** Returns how many experiments were acknowledged, all of which ended as an undisturbed run does. */
export async function runUnderFaults(server, definitions, kills) {
  const expected = [];
  for (const definition of definitions)
    expected.push(await digest(server, (await server.run(definition)).id));

  const acknowledged = new Map();
  let striking = true;
  // A client that got no answer asks again with the same key, as a careful one would.
  async function submitAll(client) {
    for (let count = 0; striking; count++) {
      const kind = (client + count) % definitions.length;
      const headers = { "idempotency-key": `${client}-${count}` };
      const post = () => server.post("/v1/experiments", definitions[kind], headers).catch(() => sleep(20));
      let answer;
      while (!answer) answer = await post();
      assert.equal(answer.status, 201, answer.text);
      acknowledged.set(answer.body.id, kind);
      await server.get(`/v1/experiments/${answer.body.id}?wait=2`).catch(() => sleep(100));
    }
  }
  const answered = new Map();
  const clients = Promise.all([
    ...[0, 1, 2, 3].map(submitAll),
    controlLive(server, answered, () => striking),
  ]);
  const random = seeded(20240607);
  const stepsAnswered = () => [...answered.values()].reduce((sum, steps) => sum + steps, 0);
  let workerKills = 0;
  for (let kill = 0; kill < kills; kill++) {
    // On a slow machine the kills could otherwise come too fast for any controller to take a step.
    const before = stepsAnswered();
    if (kill % 4 === 0) await Promise.race([clients, until(() => stepsAnswered() > before)]);
    await sleep(20 + 200 * random());
    // The fifth kill of one job fails its run by design, and a restart clears that count.
    if (random() < 0.5 && workerKills < 4) {
      workerKills++;
      await killWorker(server, random);
    } else {
      workerKills = 0;
      await server.stop("SIGKILL");
      await server.start();
    }
  }
  striking = false;
  await clients;

  for (const [id, kind] of acknowledged) {
    const { status, error } = await server.ended(id);
    assert.equal(status, "succeeded", JSON.stringify(error));
    assert.equal(await digest(server, id), expected[kind], `the series of ${id}`);
  }

  for (const [id, steps] of answered) await assertRecorded(server, id, steps);
  assert.equal(await server.stop(), 0);
  assert.equal(sql(server.data, "PRAGMA integrity_check; PRAGMA foreign_key_check"), "ok");
  assert.equal(
    Number(sql(server.data, "SELECT count(*) FROM experiments WHERE NOT live")),
    definitions.length + acknowledged.size,
  );
  return acknowledged.size + answered.size;
}
