// The server's memory while a run of 5 million samples is stored and downloaded, beside a run a tenth as long,
// and how quickly such a run is thinned for a plot.

import assert from "node:assert/strict";
import { startServer } from "../http/support/server.mjs";
import { medianSeconds, report, resourcesOf, timed } from "./support/service.mjs";

for (const samples of [500_000, 5_000_000]) {
  const server = await startServer({ log: "errors" });
  let id;
  const storing = await timed(async () => {
    ({ id } = await server.run({
      plant: { model: "two_tanks" },
      time: { duration: samples / 100, step: 0.01, substeps: 1 },
      inputs: { F: "12 + 3*sin(t/7)" },
      sensors: { h1: { noise: 0.01 } },
    }));
  });
  report(`${samples} samples: run and store`, `${storing.toFixed(2)} s`);
  for (const format of ["json", "csv"]) {
    let bytes = 0;
    const seconds = await timed(async () => {
      for await (const piece of await server.open("GET", `/v1/experiments/${id}/series?format=${format}`)) {
        bytes += piece.length;
      }
    });
    assert.ok(bytes > 50 * samples);
    report(`  download as ${format}`, `${(bytes / 1e6).toFixed(0)} MB in ${seconds.toFixed(2)} s`);
  }
  for (const [what, query] of [
    ["all", ""],
    ["one series", "&names=h1"],
    ["a twentieth", `&to=${samples / 2000}`],
  ]) {
    const seconds = await medianSeconds(5, () => server.series(id, `?points=2000${query}`));
    report(`  ${what}, thinned to 2,000 points`, `${(1000 * seconds).toFixed(0)} ms`, "under 1 s");
  }
  report("  peak memory of the server", `${resourcesOf(server.pid).peak.toFixed(1)} MB`, "under 64 MB, flat");
  await server.stop();
}
