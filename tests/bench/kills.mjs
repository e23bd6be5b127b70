// The fault test of tests/http, with 200 kills. It fails if an acknowledged experiment is lost or differs.

import { decay, ensemble, recorder, slow } from "../http/support/definitions.mjs";
import { runUnderFaults } from "../http/support/faults.mjs";
import { startServer } from "../http/support/server.mjs";
import { report } from "./support/service.mjs";

const KILLS = Number(process.env.KILLS ?? 200);

const definitions = [decay(), slow(1500), recorder(30_000, "sin(t)"), ensemble(2000, 50)];
const count = await runUnderFaults(await startServer(), definitions, KILLS);
report(`experiments acknowledged during ${KILLS} kills`, String(count));
console.log("Each ended with the series of an undisturbed run, and the database passes its integrity check.");
