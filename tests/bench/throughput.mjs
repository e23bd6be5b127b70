// 100,000 small experiments from submission to result, each on disk before it is acknowledged: their rate, the
// server's memory and descriptors on the way, and how quickly that many are listed.

import assert from "node:assert/strict";
import { startServer } from "../http/support/server.mjs";
import { leanConnection, medianSeconds, report, resourcesOf, timed } from "./support/service.mjs";

const TOTAL = Number(process.env.EXPERIMENTS ?? 100_000);
const STAGES = 5;
const CLIENTS = 32;

const server = await startServer({ log: "errors" });
let serial = 0;

/** Connects anew now and then, so that a leak with each connection would show too. */
async function submitUntil(last) {
  while (serial < last) {
    const connection = leanConnection(server.url);
    for (let i = 0; i < 20 && serial < last; i++) {
      const definition = {
        name: `Run ${serial}`,
        tags: [serial++ ? "common" : "rare"],
        plant: { model: "two_tanks", initial: { h1: 1 + serial / TOTAL } },
        time: { duration: 10, step: 0.1 },
      };
      const { status, text } = await connection.ask(
        "POST",
        "/v1/experiments?wait=60",
        JSON.stringify(definition),
      );
      assert.ok(status === 201 && text.includes('"status":"succeeded"'), text);
    }
    connection.close();
  }
}

let seconds = 0;
for (let stage = 1; stage <= STAGES; stage++) {
  const last = (stage * TOTAL) / STAGES;
  seconds += await timed(() => Promise.all(Array.from({ length: CLIENTS }, () => submitUntil(last))));
  await server.read("/v1/health");
  const { memory, descriptors } = resourcesOf(server.pid);
  report(`after ${last}`, `${memory.toFixed(1)} MB, ${descriptors} files`, "flat");
}
report(`experiments a second, from ${CLIENTS} clients`, (TOTAL / seconds).toFixed(0), "at least 500");
report("CPU time of the server for each", `${((1000 * resourcesOf(server.pid).cpu) / TOTAL).toFixed(2)} ms`);

for (const query of ["", "status=failed", "owner=nobody", "tag=rare", "q=run+nowhere"]) {
  const time = await medianSeconds(5, () => server.read(`/v1/experiments?${query}`));
  report(
    `first page of the list${query && `, with ${query}`}`,
    `${(1000 * time).toFixed(1)} ms`,
    "under 1 s",
  );
}
await server.stop();
report("start on that folder", `${(1000 * (await timed(() => server.start()))).toFixed(0)} ms`);
await server.stop();
