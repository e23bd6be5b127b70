// One search of the plain cascaded-tanks fit, from the request to the stored answer, against SciPy's search alone.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { fitA, measured, uploadMeasured } from "../http/support/fits.mjs";
import { pythonProgram } from "../http/support/python.mjs";
import { root, startServer } from "../http/support/server.mjs";
import { medianSeconds, report } from "./support/service.mjs";

if (!existsSync(measured)) {
  console.log(`skipped: the measured logs are not in ${measured}`);
  process.exit(0);
}

const server = await startServer({ workers: 1, log: "errors" });
const dataset = await uploadMeasured(server, "cascaded-tanks.csv");
const fit = (starts) => server.run(fitA(dataset, { starts, validate: [] }));
const rmse = (await fit(1)).result.rmse.fit.y;
const [one, eight] = [await medianSeconds(9, () => fit(1)), await medianSeconds(3, () => fit(8))];
await server.stop();

const script = [join(root, "tests/bench/peers/fit_tanks.py"), join(measured, "cascaded-tanks.csv")];
const peer = JSON.parse(
  execFileSync(pythonProgram, script, { env: { ...process.env, OPENBLAS_NUM_THREADS: "1" } }),
);
assert.ok(Math.abs(peer.rmse / rmse - 1) < 1e-4, `the two fits differ: ${peer.rmse} and ${rmse}`);

report(`looplab, one start (RMSE ${rmse.toFixed(4)} V)`, `${(1000 * one).toFixed(1)} ms`);
report("looplab, eight starts on one worker", `${(1000 * eight).toFixed(1)} ms`);
report(
  `least_squares over solve_ivp, one start (RMSE ${peer.rmse.toFixed(4)} V)`,
  `${peer.seconds.toFixed(2)} s`,
);
report(
  "SciPy's time over looplab's, one start each",
  `${(peer.seconds / one).toFixed(0)} times`,
  "at least 20",
);
