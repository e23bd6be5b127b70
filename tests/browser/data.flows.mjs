// From a dropped log to a fitted plant in the library.

import assert from "node:assert/strict";
import {
  assertAccessible,
  assertNear,
  button,
  cells,
  drawnInFull,
  field,
  figure,
  flow,
  numberIn,
  sees,
  server,
  shownRun,
  visit,
} from "./support/lab.mjs";

async function drop(page, name, text) {
  const dataTransfer = await page.evaluateHandle(
    ([fileName, content]) => {
      const transfer = new DataTransfer();
      transfer.items.add(new File([content], fileName));
      return transfer;
    },
    [name, text],
  );
  await page.getByRole("region", { name: "Upload a log" }).dispatchEvent("drop", { dataTransfer });
}

flow("a log is dropped, previewed, mapped and fitted", async (page) => {
  // With no feed and k2 = 0.5, the first of two_tanks drains from 9 as (3 - t/4)^2.
  const rows = Array.from({ length: 81 }, (_, row) =>
    [row / 10, 0, (3 - row / 40) ** 2].join(";").replaceAll(".", ","),
  );
  await visit(page, "data");
  await drop(page, "<b>rig</b>.csv", ["time;<i>feed</i>;level", ...rows].join("\r\n"));
  await drawnInFull(figure(page, "level"));
  await figure(page, "<i>feed</i>").waitFor();
  await sees(page, "How it was read");

  await page.getByLabel(/^Plant/).selectOption("two_tanks");
  await field(page, "Column of F").selectOption("<i>feed</i>");
  await field(page, "Column of h1").selectOption("level");
  await field(page, "Value of k2").selectOption("fit");
  await page.getByLabel("Validate on").selectOption("30");
  await assertAccessible(page);
  await button(page, "Fit").click();

  assertNear(numberIn((await cells(page, "Fitted values")).k2[0]), 0.5, 1e-4);
  assert.ok(numberIn((await cells(page, "RMS error")).h1[1]) < 1e-4);
  for (const label of ["measured", "fitted", "validation"]) await sees(figure(page, "h1"), label);
  await button(page, "Save the fitted plant").click();
  await field(page, "Plant name").fill("my_rig");
  await button(page, "Save").click();
  await page.waitForURL(/plants\/my_rig/);
  assertNear(numberIn((await cells(page, "Variables")).k2[1]), 0.5, 1e-4);
});

flow("a step test becomes a model and a tuned loop in four clicks", async (page) => {
  // A historian logs each tag at its own times. The level answers the valve with 2 exp(-8 s)/(30 s + 1).
  const stamp = (seconds) => new Date(Date.UTC(2024, 2, 14, 10, 0, seconds)).toISOString();
  const level = (t) => 50 + 20 * (1 - Math.exp(-Math.max(t - 28, 0) / 30)) + 0.2 * Math.sin(t * t);
  const rows = Array.from({ length: 240 }, (_, t) =>
    t % 2 ? `${stamp(t)},LT1.PV,${level(t).toFixed(2)},cm` : `${stamp(t)},<b>FV1</b>,${t < 20 ? 40 : 50},%`,
  );
  await visit(page, "data");
  await drop(page, "step.csv", ["Timestamp,Tag,Value,Unit", ...rows].join("\n"));
  await drawnInFull(figure(page, "LT1.PV"));
  assert.ok(await button(page, "Find a model").isDisabled());
  await field(page, "<b>FV1</b> is an input").check();
  await field(page, "LT1.PV is an output").check();
  await assertAccessible(page);
  await button(page, "Find a model").click();

  const [structure, gain, lags, , delay] = (await cells(page, "Model of LT1.PV"))["<b>FV1</b>"];
  assert.equal(structure, "First order");
  assertNear(numberIn(gain), 2, 0.02);
  assertNear(numberIn(lags), 30, 1);
  assertNear(numberIn(delay), 8, 0.5);
  for (const label of ["measured", "fitted"]) await sees(figure(page, "LT1_PV"), label);
  await drawnInFull(figure(page, "LT1_PV"));
  await assertAccessible(page);
  const fit = await shownRun(page);
  await button(page, "Control it with a PID").click();

  const loop = await shownRun(page, fit);
  await sees(figure(page, "LT1_PV"), "set point");
  const { series } = await server.series(loop);
  assertNear(series.LT1_PV.at(-1), series["LT1_PV.setpoint"].at(-1), 0.05);
  assert.ok(series.LT1_PV.at(-1) > 55);
  assert.deepEqual((await server.experiment(loop)).warnings, []);
});

flow(
  "a log that cannot be read says why, and is read again with help",
  { allow: /status of 422/ },
  async (page) => {
    await visit(page, "data");
    const buffer = Buffer.from("t,y\n0,1\n1,2\n2,3,4,5\n3,4\n4,5\n");
    await page.locator("input[type=file]").setInputFiles({ name: "torn.csv", mimeType: "text/csv", buffer });
    await sees(page.getByRole("alert"), /line 4/i);
    await page.getByLabel("Bad rows").selectOption("skip");
    await button(page, "Read it again").click();
    await sees(page, "4 rows");
    await button(page, "Delete").click();
    await button(page.getByRole("dialog"), "Delete").click();
    await page.waitForURL(/data$/);
    assert.ok(!(await server.read("/v1/datasets")).items.some(({ name }) => name === "torn.csv"));
  },
);
