// The fault test of tests/http, with 1,000 kills, or as many as KILLS says.
// It fails if an acknowledged experiment is lost or differs.

import { decay, decaySweep, ensemble, recorder, slow } from "../http/support/definitions.mjs";
import { runUnderFaults } from "../http/support/faults.mjs";
import { startServer } from "../http/support/server.mjs";
import { report } from "./support/service.mjs";

const KILLS = Number(process.env.KILLS ?? 1000);

const definitions = [decay(), slow(1500), recorder(30_000, "sin(t)"), ensemble(2000, 50), decaySweep(60)];
const count = await runUnderFaults(await startServer(), definitions, KILLS);
report(`experiments acknowledged during ${KILLS} kills`, String(count));
console.log(
  "Each ended as an undisturbed run does, no answered step was lost, and the database passes its integrity check.",
);
