// Following a run, exploring its plots, and taking it away.

import assert from "node:assert/strict";
import { serve, until } from "../http/support/server.mjs";
import {
  assertAccessible,
  assertNear,
  button,
  cells,
  downloaded,
  draining,
  drawnInFull,
  endless,
  field,
  figure,
  flow,
  inkReach,
  link,
  numberIn,
  sees,
  server,
  visit,
} from "./support/lab.mjs";

flow("a run shows its place in the queue, grows live, and is cancelled", async (page, t) => {
  const own = await serve(t, { workers: 1, log: "errors" });
  const blocker = await own.submit(endless("Blocker"));
  const { id } = await own.submit(endless("Watched"));
  await visit(page, `runs/${id}`, own);
  await sees(page, "Next in the queue");
  await own.post(`/v1/experiments/${blocker.id}/cancel`);
  const first = await until(() => inkReach(figure(page, "x")));
  await until(async () => (await inkReach(figure(page, "x"))) > first);
  await button(page, "Cancel").click();
  await sees(page, "The run was cancelled");
  assert.equal((await own.experiment(id)).status, "cancelled");
});

flow("a failed run says why, and keeps its plot", async (page) => {
  const plant = { model: { states: { x: { initial: 1, rate: "x^2" } } } };
  const { id } = await server.submit({ plant, time: { duration: 2, step: 0.01 } });
  await visit(page, `runs/${id}`);
  await sees(page.getByRole("alert"), /The run failed: .*'x'/);
  await drawnInFull(figure(page, "x"));
});

flow("the cursor is shared, and metrics and warnings stand beside the plots", async (page) => {
  const { id, result } = await server.run({
    ...(await server.read("/v1/examples/your-own-plant")),
    limits: { level: { max: 1.8 } },
  });
  await visit(page, `runs/${id}`);
  await drawnInFull(figure(page, "level"));
  await sees(figure(page, "level"), "limit (1.8)");
  await sees(figure(page, "feed"), "bounds (0, 0.3)");
  await sees(page, "outside its limits");
  assertNear(numberIn((await cells(page, "Metrics of level")).IAE[0]), result.metrics.level.iae, 0.01);
  await figure(page, "level").locator(".u-over").hover();
  await sees(figure(page, "feed"), /at (199|200)/);
  // At rest on level 2, the feed matches the drain of 0.1*sqrt(2).
  assertNear(
    numberIn(await figure(page, "feed").locator("button .reading").last().innerText()),
    Math.SQRT2 / 10,
    1e-3,
  );
  await assertAccessible(page);
});

flow("the keyboard moves the cursor, and small changes of a large value can be read", async (page) => {
  const states = { p: { initial: 101325, rate: "0.001" }, x: "1" };
  const { id } = await server.run({ plant: { model: { states } }, time: { duration: 2, step: 0.5 } });
  await visit(page, `runs/${id}`);
  await drawnInFull(figure(page, "p"));
  await figure(page, "p").getByRole("slider").press("End");
  await sees(figure(page, "p"), /^101325\.002$/);
  await sees(figure(page, "x"), "at 2");
});

flow("variables of one unit share a plot, unless one would flatten another", async (page) => {
  const level = (initial) => ({ initial, rate: "0", unit: "mol" });
  const states = { a: level(1), b: level(2), trace: level(1e-6) };
  const { id } = await server.run({ plant: { model: { states } }, time: { duration: 1, step: 1 } });
  await visit(page, `runs/${id}`);
  await figure(page, "trace").waitFor();
  assert.deepEqual(await page.locator("figure strong").allInnerTexts(), ["a, b", "trace"]);
});

flow("zooming fetches the detail, and has a URL", async (page) => {
  const { id } = await server.run(draining({ time: { duration: 4, step: 1e-4 } }));
  await visit(page, `runs/${id}`);
  await sees(page, "40,001 samples, thinned");
  const { x, y, width } = await figure(page, "h").locator(".u-over").boundingBox();
  await page.mouse.move(x + width * 0.5, y + 30);
  await page.mouse.down();
  await page.mouse.move(x + width * 0.525, y + 30, { steps: 3 });
  await page.mouse.up();
  await page.waitForURL(/from=/);
  const query = new URLSearchParams(page.url().split("?")[1]);
  assertNear(Number(query.get("from")), 2, 0.01);
  assertNear(Number(query.get("to")), 2.1, 0.01);
  await page.reload();
  await sees(page, /^(9\d\d|1,0\d\d) samples$/);
  await drawnInFull(figure(page, "h"));
  await button(page, "Show all").click();
  await sees(page, "40,001 samples, thinned");
});

flow("series and figures are downloaded", async (page) => {
  const { id } = await server.run(draining());
  await visit(page, `runs/${id}`);
  const fetchFrom = async (menu, item) => {
    await page.locator("summary", { hasText: menu }).click();
    return (await downloaded(page, page.getByText(item))).bytes;
  };
  assert.equal((await fetchFrom("Download", "Series as CSV")).toString().trim().split("\n").length, 402);
  assert.match((await fetchFrom("Download", "Series as MAT")).toString("latin1"), /^MATLAB 5/);
  assert.equal((await fetchFrom("Figure", "PNG, for print")).toString("latin1", 1, 4), "PNG");
  const svg = (await fetchFrom("Figure", "SVG, as vectors")).toString();
  assert.match(svg, /^<svg xmlns="http:\/\/www.w3.org\/2000\/svg".*time \(s\)/);
  assert.ok(svg.split("L").length > 400, "a vertex for each sample");
});

flow("tanks replay a run, and the slider sets their levels and flows", async (page) => {
  const { id } = await server.run(draining());
  await visit(page, `runs/${id}?tab=tanks`);
  await until(async () => Number(await field(page, "Time").inputValue()) > 0);
  await field(page, "Time").fill("100");
  const tanks = page.getByRole("img", { name: "Tanks: h 2.25 m" });
  await sees(tanks, "1.5");
  const height = (part) => tanks.locator(part).evaluate((path) => path.getBBox().height);
  assertNear((await height(".water")) / (await height(".wall")), 2.25 / 4, 0.01);
  await button(page, "Play").waitFor();
  await assertAccessible(page);
});

flow("a run is renamed, tagged and deleted", async (page) => {
  const { id } = await server.run(draining());
  await visit(page, `runs/${id}`);
  await button(page, "Rename").click();
  await field(page, "Name").fill("Renamed");
  await field(page, "Tags, with commas between").fill("one, two");
  await button(page, "Save").click();
  await link(page, "two").waitFor();
  assert.equal(await page.getByRole("heading", { level: 1 }).innerText(), "Renamed");
  await button(page, "Delete").click();
  await button(page.getByRole("dialog"), "Delete").click();
  await page.waitForURL(/runs$/);
  assert.equal((await server.get(`/v1/experiments/${id}`)).status, 404);
});
