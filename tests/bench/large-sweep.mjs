// The peak memory of the server and of its worker for sweeps of 1,000 and 10,000 runs, and under 20 readers at once.

import assert from "node:assert/strict";
import { decaySweep } from "../http/support/definitions.mjs";
import { startServer } from "../http/support/server.mjs";
import { report, resourcesOf, timed } from "./support/service.mjs";

const READERS = 20;

/** Two lists make the combinations, so that the definition itself stays small. */
function sweepOf(runs) {
  const definition = decaySweep(runs / 100, {
    setpoints: {
      x: {
        steps: [
          [0, 1],
          [1, 2],
          [2, 0],
          [3, 1],
        ],
      },
    },
  });
  definition.study.vary["/changes/k"] = Array.from({ length: 100 }, (_, i) => 0.1 + i / 100);
  return definition;
}

async function download(server, path) {
  const answer = await server.open("GET", path);
  assert.equal(answer.statusCode, 200);
  let bytes = 0;
  for await (const piece of answer) bytes += piece.length;
  return bytes;
}

const megabytes = (pid) => `${resourcesOf(pid).peak.toFixed(0)} MB`;

for (const runs of [1000, 10_000]) {
  const server = await startServer({ workers: 1, log: "errors" });
  const path = `/v1/experiments/${(await server.submit(sweepOf(runs))).id}`;
  assert.equal((await server.read(`${path}?wait=600&runs=false`)).result.failed, 0);
  const [{ pid }] = (await server.read("/v1/health")).workers;
  report(
    `${runs} runs: peak of the worker, and of the server`,
    `${megabytes(pid)}, ${megabytes(server.pid)}`,
    "flat",
  );
  const [bytes] = await Promise.all(Array.from({ length: READERS }, () => download(server, path)));
  report(
    `  the server after ${READERS} readers of ${(bytes / 1e6).toFixed(1)} MB each`,
    megabytes(server.pid),
    "flat",
  );
  report("  as CSV", `${(await timed(() => download(server, `${path}/runs?format=csv`))).toFixed(2)} s`);
  await server.stop();
}
