// How long the Tune view takes to redraw after a slider moves, on an idle server and with every worker busy.
// A time runs from the slider's event until the plots have been drawn, and includes three previews.

import { availableParallelism } from "node:os";
import { launch } from "../browser/support/chromium.mjs";
import { endless } from "../http/support/definitions.mjs";
import { startServer } from "../http/support/server.mjs";

const MOVES = 21;
const TARGET_MS = 50;
const CASES = {
  "third order": "g=1/(s%2B1)^3",
  "two lags and dead time": "",
  "the same, sampled": `state=${encodeURIComponent('{"duration": 120, "step": 0.2}')}`,
  "nonlinear two_tanks": "plant=two_tanks",
};

const workers = availableParallelism();
const server = await startServer({ log: "errors", workers });
const browser = await launch();

/** Runs in the page. */
async function slide(slider, moves) {
  const tuner = document.querySelector(".tuner");
  const times = [];
  for (let move = 0; move < moves; move++) {
    const drawn = new Promise((resolve) => {
      const observer = new MutationObserver(() => {
        if (tuner.getAttribute("aria-busy") !== "false") return;
        observer.disconnect();
        setTimeout(resolve);
      });
      observer.observe(tuner, { attributeFilter: ["aria-busy"] });
    });
    const start = performance.now();
    slider.value = 110 - (move % 20);
    slider.dispatchEvent(new Event("input", { bubbles: true }));
    await drawn;
    times.push(performance.now() - start);
    await new Promise((resolve) => setTimeout(resolve, 20));
  }
  return times.sort((a, b) => a - b)[(moves - 1) / 2];
}

async function measure(load, hasTarget) {
  for (const [name, query] of Object.entries(CASES)) {
    const page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
    await page.goto(`${server.url}/#/tune?${query}`);
    await page.locator(".tuner[aria-busy=false]").waitFor();
    for (const label of ["Response time", "kp"]) {
      const time = await page.getByLabel(`${label} slider`).evaluate(slide, MOVES);
      const verdict = hasTarget ? `target ${TARGET_MS} ms: ${time < TARGET_MS ? "met" : "MISSED"}` : "";
      console.log(
        `${`${load}: ${name}, ${label}`.padEnd(52)} ${time.toFixed(0).padStart(4)} ms   ${verdict}`,
      );
    }
    await page.close();
  }
}

await measure("idle", true);
for (let worker = 0; worker < workers; worker++) await server.post("/v1/experiments", endless());
await measure("busy", false);

await browser.close();
await server.stop();
