// Process models of the measured TCLab step tests, and SciPy's fits of the same structures.

import { readFileSync } from "node:fs";
import { join } from "node:path";
import { uploadMeasured } from "./fits.mjs";
import { python } from "./python.mjs";
import { root } from "./server.mjs";

export const stepTests = [
  { file: "tclab-pandas-step.csv", inputs: ["Q1"], output: "T1" },
  { file: "tclab-kelvin-no-header.csv", inputs: ["c2"], output: "c3" },
  { file: "tclab-steps.txt", inputs: ["Heater 1", "Heater 2"], output: "Temperature 1" },
  { file: "tclab-steps.txt", inputs: ["Heater 1", "Heater 2"], output: "Temperature 2" },
];

export async function definitionOf(server, { file, inputs, output }) {
  const dataset = await uploadMeasured(server, file);
  return { study: { type: "process_model", dataset, inputs, outputs: [output] } };
}

/** `values` are the gain, the delay and the lags of each channel, as the peer lists them. */
export async function besideSciPy(server, { id, result }, { inputs, output }) {
  const { t, series } = await server.series(id);
  const channels = inputs.map((input) => result.channels[output][input]);
  const log = {
    t,
    y: series[`${result.names[output]}.measured`],
    inputs: inputs.map((input) => series[result.names[input]]),
    lags: channels.map(({ lags }) => lags.length),
  };
  const script = readFileSync(join(root, "tests/bench/peers/fit_process.py"), "utf8");
  const values = channels.flatMap(({ gain, delay, lags }) => (lags.length ? [gain, delay, ...lags] : []));
  return { own: { percent: result.fit_percent[output], values }, peer: python(script, JSON.stringify(log)) };
}
