// What each sensor term of the built-in cascaded tanks gains, judged on the estimation record alone. Each quarter
// is held out in turn, and the search starts from the fit to the whole.

import { existsSync } from "node:fs";
import { fitTanks, measured, uploadMeasured } from "../http/support/fits.mjs";
import { startServer } from "../http/support/server.mjs";
import { report } from "./support/service.mjs";

if (!existsSync(measured)) {
  console.log(`skipped: the measured logs are not in ${measured}`);
  process.exit(0);
}

const server = await startServer({ log: "errors" });
const dataset = await uploadMeasured(server, "cascaded-tanks.csv");
const part = (...rows) => ({ dataset, step: 4, columns: { u: "uEst", y: "yEst" }, rows });

// The first rows are always fitted, since only they tell the initial state.
const folds = [17, 257, 513, 769].map((first, k) => {
  const last = 256 * (k + 1);
  return {
    data: [part(1, first - 1), ...(k < 3 ? [part(last + 1, 1024)] : [])],
    validate: [part(first, last)],
  };
});

async function score(label, terms) {
  const model = await server.read("/v1/plants/cascaded_tanks");
  for (const name of ["bend", "knee", "lag"]) if (!terms.includes(name)) model.parameters[name].value = 0;
  if (!terms.includes("knee")) model.parameters.b.value = -1.5;
  const names = ["k1", "k2", "k3", "k4", "k5", "b", "x1", "x2", ...terms];
  const unknowns = Object.fromEntries(names.map((name) => [name, {}]));
  const fit = async (start, options) =>
    (await server.run(fitTanks(dataset, start, unknowns, options))).result;
  const whole = await fit(model, { validate: [], starts: 4, spread: 1.3 });
  const parts = await Promise.all(folds.map((fold) => fit(whole.model, { ...fold, starts: 1 })));
  const heldOut = Math.hypot(...parts.map(({ rmse }) => rmse.validate.y)) / Math.sqrt(folds.length);
  report(`${label}: RMSE fitted, held out`, `${whole.rmse.fit.y.toFixed(3)} V, ${heldOut.toFixed(3)} V`);
}

const knee = ["knee", "knee_level", "knee_width"];
await score("overflow and offset", []);
await score("with the bend", ["bend"]);
await score("and the knee", ["bend", ...knee]);
await score("and the lag", ["bend", ...knee, "lag", "lag_speed"]);
await server.stop();
