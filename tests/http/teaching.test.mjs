// A class on one server: many accounts at once, checks, and the list of runs as a table.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { blowUp, decay, decaySweep, endless, ensemble } from "./support/definitions.mjs";
import { looplab, sharedServer } from "./support/server.mjs";

const server = await sharedServer({ workers: 1 });
const teacher = server.addUser("teacher", "--admin");
const table = (text) =>
  text
    .trimEnd()
    .split("\n")
    .map((line) => line.split(","));
const add = (args, input) => looplab(["user", "add", ...args, "--data", server.data], { input });

async function assertTokens(csv, names) {
  const [head, ...rows] = table(csv);
  assert.deepEqual([head, rows.map(([name]) => name)], [["name", "token"], names]);
  for (const [name, token] of rows)
    assert.deepEqual(await server.as(token).read("/v1/session"), { name, admin: false, accounts: true });
}

test("many accounts are made at once, all or none, with their tokens as CSV", async () => {
  await assertTokens(add(["a1", "a2"]).stdout, ["a1", "a2"]);
  await assertTokens(add(["--from", "-"], '\uFEFFName\r\n"b1"\r\n\r\n b2@uni.example \r\n').stdout, [
    "b1",
    "b2@uni.example",
  ]);
  await assertTokens((await teacher.post("/v1/users/batch?format=csv", { names: ["c1", "c2"] })).text, [
    "c1",
    "c2",
  ]);

  const taken = add(["d1", "A2"]);
  assert.deepEqual([taken.status, taken.stdout, /'A2' exists already/.test(taken.stderr)], [1, "", true]);
  assert.match(add(["--from", "-"], "d1\nd 2\n").stderr, /line 2: .*'d 2'/);
  assertProblem(
    await teacher.post("/v1/users/batch", { names: ["d1", "D1"] }),
    409,
    "name_taken",
    /^\/names\/1/,
  );
  assertProblem(
    await teacher.post("/v1/users/batch", { names: ["d1", "=d"] }),
    422,
    "invalid_request",
    /^\/names\/1/,
  );
  assert.ok(!(await teacher.read("/v1/users")).items.some(({ name }) => name === "d1"));
});

// x = 2 exp(-k t) ends below 0.5 for k > 0.35, and below 0.1 for k > 0.75.
const checks = [0.5, 0.1].map((max) => ({ label: `below ${max}`, result: "/metrics/x/final", max }));
const homework = (name, k) => decay({ name, tags: ["week 1"], changes: { k }, checks });
const FINAL = "/metrics/x/final";

test("the list shows checks and chosen metrics, sorts by them, and exports them", async () => {
  const handedIn = [
    await teacher.run(homework("=b", 0.5)),
    await teacher.run(homework("C", 1)),
    await teacher.run(homework("a", 0.25)),
  ];
  await teacher.submit({ ...blowUp, name: "d", tags: ["week 1"], checks }, "?wait=60");
  const list = (query) => teacher.read(`/v1/experiments?tag=week+1&${query}`);
  const names = async (query) => (await list(query)).items.map(({ name }) => name).join(" ");
  assert.equal(await names(`sort=${FINAL}`), "C =b a d");
  assert.equal(await names(`sort=-${FINAL}`), "a =b C d");
  assert.equal(await names("sort=name"), "=b a C d");
  assert.equal(await names("sort=-checks_passed"), "C =b d a");
  const { next } = await list(`sort=${FINAL}&limit=3`);
  assert.equal(await names(`sort=${FINAL}&limit=3&cursor=${next}`), "d");

  const { items } = await list(`sort=created_at&metrics=${FINAL},/metrics/none`);
  const finals = [...handedIn.map(({ result }) => result.metrics.x.final), null];
  assert.deepEqual(
    items.map((item) => [item.checks_passed, item.checks_total, item.metrics]),
    [1, 2, 0, 0].map((passed, i) => [passed, 2, { [FINAL]: finals[i], "/metrics/none": null }]),
  );

  const [head, ...rows] = table(await list(`sort=created_at&metrics=${FINAL}&format=csv`));
  const column = (name) => rows.map((row) => row[head.indexOf(name)]);
  assert.deepEqual(
    [column("name"), column("checks_passed")],
    [
      ["'=b", "C", "a", "d"],
      ["1", "2", "0", "0"],
    ],
  );
  assert.deepEqual(
    column(FINAL).map((cell) => (cell ? Number(cell) : null)),
    finals,
  );
  for (const query of ["sort=nmae", "metrics=iae", 'metrics=/a"b'])
    assertProblem(await teacher.get(`/v1/experiments?${query}`), 400, "invalid_query");
});

test("a distribution's mean stands for it, and a private run's numbers stay hidden", async () => {
  const { id, result } = await teacher.run(ensemble(20, 10, { private: true }));
  const query = `/v1/experiments?q=${id}&metrics=${FINAL}&sort=${FINAL}`;
  assert.equal((await teacher.read(query)).items[0].metrics[FINAL], result.metrics.x.final.mean);
  assert.equal(table(await server.addUser("student").read(`${query}&format=csv`)).length, 1);
});

test("cancelling many says which had ended already", async () => {
  const [ended, running, queued] = [
    await teacher.run(decay()),
    await teacher.submit(endless()),
    await teacher.submit(endless()),
  ];
  const ids = [ended.id, running.id, queued.id];
  assert.deepEqual((await teacher.post("/v1/experiments/cancel", { ids })).body, {
    done: ids.slice(1),
    refused: [{ id: ended.id, code: "already_finished" }],
  });
  await teacher.run(decay());
  assertProblem(
    await teacher.post("/v1/experiments/delete", { ids: [ended.id, 3] }),
    422,
    "invalid_request",
    /^\/ids\/1/,
  );
  assert.equal((await teacher.experiment(ended.id)).status, "succeeded");
});

test("a sweep's checks may point into its runs, which do not get the checks themselves", async () => {
  const check = { result: "/runs/3/metrics/x/final", value: 3 * Math.exp(-2), tolerance: 1e-5 };
  const { result, checks_passed, resolved } = await teacher.run(
    decaySweep(5, { checks: [check, { result: "/failed", value: 0 }] }),
  );
  assert.deepEqual(
    [checks_passed, result.checks[0].found, resolved.checks.length],
    [2, result.runs[3].metrics.x.final, 2],
  );
  assert.deepEqual([result.runs[0].checks, result.runs[0].definition.checks], [undefined, undefined]);
});

test("`run --check` fails if a check does, and a failed check alone fails no run", () => {
  const run = (k, ...flags) => looplab(["run", "-", ...flags], { input: JSON.stringify(homework("e", k)) });
  assert.deepEqual([run(1, "--check").status, run(0.5).status], [0, 0]);
  const { status, stdout, stderr } = run(0.5, "--check");
  assert.deepEqual([status, JSON.parse(stdout).status], [1, "succeeded"]);
  assert.match(stderr, /check 2 failed.*below 0\.1.*0\.2706.*\n.*1 of 2 checks passed/);
});
