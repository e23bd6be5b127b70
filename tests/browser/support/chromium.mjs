// The system's Chromium, driven by the playwright-core among the dashboard's packages.

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { root } from "../../http/support/server.mjs";

export const fromWeb = createRequire(join(root, "web/"));

export function launch() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM || onPath.find(existsSync);
  if (!executablePath) throw new Error("there is no chromium on PATH; name a browser in CHROMIUM");
  // Emulating a graphics card costs more than drawing without one.
  return fromWeb("playwright-core").chromium.launch({ executablePath, args: ["--disable-gpu"] });
}
