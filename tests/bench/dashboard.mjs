// How long the dashboard takes to open a very long run and a very long list, beside a short one of each.
// A time runs from the start of navigation, with an empty cache, to the frame that shows the content.

import assert from "node:assert/strict";
import { launch } from "../browser/support/chromium.mjs";
import { sql, startServer } from "../http/support/server.mjs";

const SAMPLES = 5_000_000;
const RUNS = 100_000;
const REPEATS = 7;
const TARGET_MS = 1000;

const server = await startServer({ log: "errors" });
const browser = await launch();

/** Runs in the page before its own scripts. */
function watchFor(selector) {
  window.shownAt = new Promise((resolve) => {
    const observer = new MutationObserver(() => {
      if (!document.querySelector(selector)) return;
      observer.disconnect();
      requestAnimationFrame(() => setTimeout(() => resolve(performance.now())));
    });
    observer.observe(document, { childList: true, subtree: true });
  });
}

async function medianToOpen(route, selector) {
  const times = [];
  for (let repeat = 0; repeat < REPEATS; repeat++) {
    const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
    await page.addInitScript(watchFor, selector);
    await page.goto(`${server.url}/#/${route}`);
    times.push(await page.evaluate(() => window.shownAt));
    await page.close();
  }
  return times.sort((a, b) => a - b)[(REPEATS - 1) / 2];
}

function report(what, time, small) {
  const verdict = time < TARGET_MS ? "met" : "MISSED";
  const against = small
    ? `${(time / small).toFixed(2)} times the small one; target ${TARGET_MS} ms: ${verdict}`
    : "";
  console.log(`${what.padEnd(40)} ${time.toFixed(0).padStart(5)} ms   ${against}`);
}

async function runOf(samples) {
  const example = await server.read("/v1/examples/four-tanks-pid");
  const { duration } = example.time;
  const run = await server.run({ ...example, time: { duration, step: duration / samples, substeps: 1 } });
  assert.equal(run.samples, samples + 1);
  return `runs/${run.id}`;
}

/** Copies the first run's row in the list, which takes seconds where running them all would take minutes. */
async function growList(count) {
  await server.stop();
  sql(
    server.data,
    `CREATE TEMP TABLE copies AS SELECT experiments.* FROM experiments,
       generate_series(1, ${count} - (SELECT count(*) FROM experiments)) WHERE number = 1;
     UPDATE copies SET number = NULL, series = NULL, id = hex(randomblob(8)), name = 'Copy ' || rowid;
     INSERT INTO experiments SELECT * FROM copies;`,
  );
  assert.equal(sql(server.data, "SELECT count(*) FROM experiments"), String(count));
  await server.start();
}

const short = await medianToOpen(await runOf(1000), "canvas");
report("a run of 1,000 samples", short);
const long = await runOf(SAMPLES);
report("a run of 5 million samples", await medianToOpen(long, "canvas"), short);
report("  a tenth of it, zoomed", await medianToOpen(`${long}?from=3000&to=4200`, "canvas"), short);

await growList(100);
const few = await medianToOpen("runs", "tbody tr");
report("a list of 100 runs", few);
await growList(RUNS);
report("a list of 100,000 runs", await medianToOpen("runs", "tbody tr"), few);
report("  searched for its oldest runs", await medianToOpen("runs?q=loops", "tbody tr"), few);

await browser.close();
await server.stop();
