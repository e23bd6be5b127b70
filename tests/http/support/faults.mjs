// Kills a server and its workers at random while clients submit, then checks that nothing was lost or doubled.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { sleep, sql } from "./server.mjs";

async function digest(server, id) {
  const { bytes } = await server.get(`/v1/experiments/${id}/series`);
  return createHash("sha256").update(bytes).digest("hex");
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
  const clients = Promise.all([0, 1, 2, 3].map(submitAll));
  const random = seeded(20240607);
  for (let kill = 0; kill < kills; kill++) {
    await sleep(20 + 200 * random());
    if (random() < 0.5) {
      await killWorker(server, random);
    } else {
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
  assert.equal(await server.stop(), 0);
  assert.equal(sql(server.data, "PRAGMA integrity_check; PRAGMA foreign_key_check"), "ok");
  assert.equal(
    Number(sql(server.data, "SELECT count(*) FROM experiments")),
    definitions.length + acknowledged.size,
  );
  return acknowledged.size;
}
