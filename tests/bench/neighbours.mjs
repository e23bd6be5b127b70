// What one account's short work suffers from another's: from a neighbour whose long runs hold every worker, and from
// one whose runs fail because it is over its storage.

import assert from "node:assert/strict";
import { decay, decaySweep, endless, recorder } from "../http/support/definitions.mjs";
import { sleep, startServer, until } from "../http/support/server.mjs";
import { medianSeconds, report, timed } from "./support/service.mjs";

const WORKERS = 2;

async function besideAHog() {
  const server = await startServer({ workers: WORKERS, log: "errors" });
  const [hog, other] = [server.addUser("hog"), server.addUser("other")];
  let longest = 0;
  for (let round = 0; round < 3; round++) {
    const ids = [];
    for (let i = 0; i < 4 * WORKERS; i++) ids.push((await hog.submit(endless())).id);
    await until(async () => (await hog.metric("looplab_workers_busy")) >= WORKERS);
    longest = Math.max(longest, await timed(() => other.run(decay())));
    await hog.post("/v1/experiments/delete", { ids });
    // The spare worker ends, so that the next round has to start one again.
    await sleep(1200);
  }
  assert.equal(await hog.metric("looplab_retries_total"), 0);
  await server.stop();
  report("a short run beside a hog, from POST to result, at worst", `${longest.toFixed(2)} s`, "under 2 s");
}

async function besideOneOverQuota() {
  const server = await startServer({ workers: WORKERS, "max-storage": 1, log: "errors" });
  const [full, other] = [server.addUser("full"), server.addUser("other")];
  const sweep = () => other.run(decaySweep(20));
  const alone = await medianSeconds(5, sweep);
  await server.stop();
  await server.start({ workers: 0 });
  const first = await full.submit(recorder(100_000, "sin(t)"));
  let last;
  for (let i = 0; i < 300; i++) last = await full.submit(decay());
  await server.stop();
  await server.start({ workers: WORKERS });
  await full.ended(first.id);
  const beside = await timed(sweep);
  assert.equal((await full.ended(last.id)).error?.code, "storage_limit");
  await server.stop();
  report("a sweep of 20 runs, alone", `${alone.toFixed(3)} s`);
  report(
    "the same beside 300 runs of an account over its storage",
    `${beside.toFixed(3)} s`,
    "no pause of 0.5 s",
  );
}

await besideAHog();
await besideOneOverQuota();
