// 200 clients at once, with every worker busy. Each submits a run, then polls it ten times a second or follows
// its stream, cancels it if it has not ended after a while, and starts over.

import assert from "node:assert/strict";
import { slow } from "../http/support/definitions.mjs";
import { sleep, startServer } from "../http/support/server.mjs";
import { leanConnection, quantile, report } from "./support/service.mjs";

const CLIENTS = 200;
const SECONDS = Number(process.env.DURATION ?? 20);

const server = await startServer();
const end = performance.now() + 1000 * SECONDS;
const statuses = [];
const reads = [];
let events = 0;

async function follow(id) {
  for await (const _ of server.events(id, "?points=100")) events++;
}

async function act(client) {
  await sleep(10 * client);
  const connection = leanConnection(server.url);
  async function ask(...request) {
    const answer = await connection.ask(...request);
    statuses.push(answer.status);
    return answer.text;
  }
  while (performance.now() < end) {
    const { id } = JSON.parse(await ask("POST", "/v1/experiments", JSON.stringify(slow(2000))));
    const stream = client % 2 ? follow(id) : undefined;
    for (let polls = 0, text = ""; polls < 40 && !text.includes('"status":"succeeded"'); polls++) {
      await sleep(100);
      if (stream) continue;
      const start = performance.now();
      text = await ask("GET", `/v1/experiments/${id}`);
      reads.push(performance.now() - start);
    }
    await ask("POST", `/v1/experiments/${id}/cancel`);
    await stream;
  }
  connection.close();
}

const crowd = Promise.all(Array.from({ length: CLIENTS }, (_, client) => act(client)));
await sleep(500 * SECONDS);
const { queued } = await server.read("/v1/health");
assert.ok(queued > 0, "the workers were not kept busy");
await crowd;
await server.stop();

report("requests, and events streamed", `${statuses.length}, ${events}`);
report("answers with status 5xx", String(statuses.filter((status) => status >= 500).length), "0");
report("a status read: median", `${quantile(reads, 0.5).toFixed(2)} ms`);
report("a status read: p99", `${quantile(reads, 0.99).toFixed(2)} ms`, "under 20 ms");
