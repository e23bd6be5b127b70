// The system's Chromium, driven by the playwright-core among the dashboard's packages.

import { existsSync } from "node:fs";
import { createRequire } from "node:module";
import { delimiter, join } from "node:path";
import { root } from "../../http/support/server.mjs";

export const fromWeb = createRequire(join(root, "web/"));

/** This list replaces Playwright's own. The address bar's pop-ups would cost a second of CPU for each window. */
const UNWANTED = [
  "WebUIOmniboxPopup",
  "WebUIOmniboxAimPopup",
  "WebUIOmniboxFullPopup",
  "SpareRendererForSitePerProcess",
  "DialMediaRouteProvider",
  "MediaRouter",
  "OptimizationHints",
  "Translate",
  "HttpsUpgrades",
  "PaintHolding",
  "RenderDocument",
  "DestroyProfileOnBrowserClose",
];
const FLAGS = [
  `--disable-features=${UNWANTED.join()}`,
  "--disable-gpu",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

export function launch() {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM || onPath.find(existsSync);
  if (!executablePath) throw new Error("there is no chromium on PATH; name a browser in CHROMIUM");
  return fromWeb("playwright-core").chromium.launch({ executablePath, args: FLAGS });
}
