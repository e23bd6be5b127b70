// Every flow of the dashboard. `node --test-name-pattern=WORDS tests/browser/all.mjs` runs some of them.

import { readdirSync } from "node:fs";
import test from "node:test";
import { closeBrowser } from "./support/lab.mjs";

const files = readdirSync(new URL(".", import.meta.url)).filter((name) => name.endsWith(".flows.mjs"));
for (const name of files.sort()) await import(`./${name}`);

// Node 18 runs no `after` hook while the browser keeps the process alive, and a name pattern must not skip this.
const named = process.execArgv.find((flag) => flag.startsWith("--test-name-pattern="))?.split("=")[1];
test(`the browser closes${named ? ` (${named})` : ""}`, closeBrowser);
