// One browser and one server for all the browser tests. A test fails if its page logs an error.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import test from "node:test";
import { sharedServer, until } from "../../http/support/server.mjs";
import { fromWeb, launch } from "./chromium.mjs";

export const server = await sharedServer({ log: "errors" });

const AXE = readFileSync(fromWeb.resolve("axe-core/axe.min.js"), "utf8");
const PATIENCE_MS = 30_000;
let launched;
let shared;
let idle;

/** Node 18 runs no `after` hook while the browser keeps the process alive, so it closes when no flow follows. */
function closeWhenIdle() {
  idle = setTimeout(async () => {
    const browser = launched;
    launched = shared = undefined;
    await (await browser).close();
  }, 500);
}

async function newPage(options) {
  launched ??= launch();
  const context = await (await launched).newContext({ viewport: { width: 1360, height: 900 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  return context.newPage();
}

/** A new page costs a process, so flows that need no settings of their own take turns on one. */
async function clear(page) {
  await page.evaluate(async () => {
    localStorage.clear();
    location.hash = "#/between-tests";
    // Until the view is gone, the next flow could take it for its own.
    await new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)));
  });
  await page.locator(".editor, canvas").first().waitFor({ state: "detached" });
  await page.context().clearCookies();
  for (const event of ["console", "pageerror", "request", "framenavigated"]) page.removeAllListeners(event);
}

/** `options` are those of a browser context, and `allow`, a pattern of the errors that the test provokes. */
export function flow(name, ...rest) {
  const [body, { allow, ...options } = {}] = rest.reverse();
  test(name, async (t) => {
    clearTimeout(idle);
    t.after(closeWhenIdle);
    const own = Object.keys(options).length > 0;
    if (!own) shared ??= newPage();
    const page = await (own ? newPage(options) : shared);
    const errors = [];
    page.on(
      "console",
      (message) =>
        message.type() === "error" && errors.push(`${message.text()} at ${message.location().url}`),
    );
    // A page that has been to a server which then stops may log its lost requests during the next flow.
    let spent = own;
    page.on("framenavigated", (frame) => {
      spent ||= frame.url().startsWith("http") && !frame.url().startsWith(`${server.url}/`);
    });
    page.on("pageerror", (error) => errors.push(error.stack));
    try {
      await body(page, t);
      assert.deepEqual(
        errors.filter((error) => !allow?.test(error)),
        [],
      );
    } finally {
      if (spent && !own) shared = undefined;
      await (spent ? page.context().close() : clear(page));
    }
  });
}

export const visit = (page, route, at = server) => page.goto(`${at.url}/#/${route}`);
export const button = (within, name) => within.getByRole("button", { name, exact: true });
export const link = (within, name) => within.getByRole("link", { name, exact: true });
export const field = (within, name) => within.getByLabel(name, { exact: true });
export const sees = (within, text) => within.getByText(text).first().waitFor();
export const figure = (page, title) =>
  page.locator("figure").filter({ has: page.locator("strong").getByText(title, { exact: true }) });

/** The id of the run that the page goes to. */
export async function shownRun(page, other) {
  await page.waitForURL(({ hash }) => /^#\/runs\/\w+$/.test(hash) && hash !== `#/runs/${other}`);
  return page.url().split("/").at(-1);
}

/** The cells of a table as text, keyed by the first of each row. */
export async function cells(page, name) {
  const table = page.getByRole("table", { name, exact: true });
  const rows = await table.evaluate((element) =>
    [...element.rows].map((row) => [...row.cells].map((cell) => cell.textContent.trim())),
  );
  return Object.fromEntries(rows.map(([first, ...others]) => [first, others]));
}

export const numberIn = (text) => Number.parseFloat(text.replaceAll("−", "-"));

export function assertNear(actual, expected, tolerance) {
  assert.ok(Math.abs(actual - expected) <= tolerance, `${actual} is not within ${tolerance} of ${expected}`);
}

/** How far to the right a chart's coloured line reaches, as a share of the chart's width. */
export function inkReach(chart) {
  return chart.locator("canvas").evaluate((canvas) => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    let reach = 0;
    for (let at = 0; at < data.length; at += 4)
      if (data[at + 3] > 128 && Math.abs(data[at] - data[at + 2]) > 90)
        reach = Math.max(reach, (at / 4) % width);
    return reach / width;
  });
}

export const drawnInFull = (chart) => until(async () => (await inkReach(chart)) > 0.95, 30);

export async function downloaded(page, trigger) {
  const [download] = await Promise.all([page.waitForEvent("download"), trigger.click()]);
  return { name: download.suggestedFilename(), bytes: readFileSync(await download.path()) };
}

export async function assertAccessible(page) {
  if (!(await page.evaluate(() => "axe" in window))) await page.evaluate(AXE);
  const { violations } = await page.evaluate(() => window.axe.run({ resultTypes: ["violations"] }));
  const serious = violations.filter(({ impact }) => impact === "serious" || impact === "critical");
  assert.deepEqual(
    serious.flatMap(({ id, nodes }) =>
      nodes.slice(0, 3).map(({ html, failureSummary }) => `${id}: ${html.slice(0, 200)} ${failureSummary}`),
    ),
    [],
  );
}

export async function assertFitsTheScreen(page) {
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth - innerWidth), 0, page.url());
}

/** A tank that drains from 4 as (2 - t/2)^2, and is empty at t = 4. */
export const draining = (changes = {}) => ({
  name: "Draining",
  plant: {
    model: {
      parameters: { k: 1 },
      states: { h: { initial: 4, min: 0, max: 4, rate: "-k*sqrt(h)", unit: "m" } },
      diagram: { tanks: { h: {} }, flows: [{ from: "h", rate: "k*sqrt(h)" }] },
    },
  },
  time: { duration: 4, step: 0.01 },
  ...changes,
});

/** Keeps a worker busy for minutes, with samples coming all the while. */
export const endless = (name) => ({
  name,
  plant: { model: { states: { x: { initial: 0, rate: "cos(t/200)" } } } },
  time: { duration: 20_000, step: 1, substeps: 100_000 },
});
