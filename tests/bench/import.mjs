// The server's memory while it imports logs of 10 and 100 MB, and its time against NumPy's loadtxt.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { python } from "../http/support/python.mjs";
import { startServer, temporaryFolder } from "../http/support/server.mjs";
import { report, resourcesOf, timed } from "./support/service.mjs";

function makeLog(bytes) {
  const pieces = [Buffer.from("time,pump,level,temperature\n")];
  let rows = 0;
  for (let size = 0; size < bytes; size += pieces.at(-1).length) {
    const line = (k) =>
      `${(k / 10).toFixed(1)},${Math.sin(k / 99).toFixed(4)},${(3 + Math.cos(k / 300)).toFixed(5)},${(k % 977) / 8}\n`;
    pieces.push(Buffer.from(Array.from({ length: 10000 }, () => line(rows++)).join("")));
  }
  return { log: Buffer.concat(pieces), rows };
}

async function measure({ log, rows }) {
  const server = await startServer({ workers: 0, log: "errors" });
  const before = resourcesOf(server.pid).peak;
  const seconds = await timed(async () =>
    assert.equal((await server.post("/v1/datasets", log)).body.rows, rows),
  );
  const growth = resourcesOf(server.pid).peak - before;
  await server.stop();
  report(
    `${(log.length / 1e6).toFixed(0)} MB, ${rows} rows: upload, import and store`,
    `${seconds.toFixed(2)} s`,
  );
  report("  growth of the server's peak memory", `${growth.toFixed(1)} MB`, "does not follow the size");
  return seconds;
}

await measure(makeLog(1e7));
const large = makeLog(1e8);
const seconds = await measure(large);

const path = join(temporaryFolder(), "log.csv");
writeFileSync(path, large.log);
const script = `
import sys, time, numpy
start = time.perf_counter()
numpy.loadtxt(sys.stdin.read(), delimiter=",", skiprows=1)
print(time.perf_counter() - start)`;
const peer = python(script, path);
report("numpy.loadtxt, told the format, into memory only", `${peer.toFixed(2)} s`);
report("looplab's time over NumPy's", `${(seconds / peer).toFixed(1)} times`);
