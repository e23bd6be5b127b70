// Every flow of the dashboard. `node --test-name-pattern=WORDS tests/browser/all.mjs` runs some of them.

import { readdirSync } from "node:fs";

const files = readdirSync(new URL(".", import.meta.url)).filter((name) => name.endsWith(".flows.mjs"));
for (const name of files.sort()) await import(`./${name}`);
