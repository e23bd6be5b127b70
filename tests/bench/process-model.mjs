// Process models of the measured TCLab step tests, from the request to the stored answer, beside SciPy's fit.
// looplab also chooses the structure; SciPy is told it.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { measured } from "../http/support/fits.mjs";
import { besideSciPy, definitionOf, stepTests } from "../http/support/process-fits.mjs";
import { startServer } from "../http/support/server.mjs";
import { medianSeconds, report } from "./support/service.mjs";

if (!existsSync(measured)) {
  console.log(`skipped: the measured logs are not in ${measured}`);
  process.exit(0);
}

const server = await startServer({ workers: 1, log: "errors" });
const shown = ({ percent, values }) =>
  `${percent.toFixed(2)} %: ${values.map((value) => value.toPrecision(4)).join(" ")}`;
for (const stepTest of stepTests) {
  const definition = await definitionOf(server, stepTest);
  const { own, peer } = await besideSciPy(server, await server.run(definition), stepTest);
  const seconds = await medianSeconds(3, () => server.run(definition));
  console.log(`${stepTest.file}, ${stepTest.output}: fit, then gain, dead time and lags`);
  report("looplab", shown(own));
  report("SciPy, best of four starts", shown(peer));
  report("SciPy's time for one structure over looplab's for all", (peer.seconds / seconds).toFixed(2));
  assert.ok(own.percent > peer.percent - 0.01, "SciPy found a better fit");
}
await server.stop();
