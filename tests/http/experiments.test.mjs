// Submitting, reading, listing, relabelling and deleting experiments, and how mistakes are answered.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { blowUp, decay, decayModel } from "./support/definitions.mjs";
import { serve, sharedServer } from "./support/server.mjs";

const server = await sharedServer();

test("a posted plant is run, stored, and found at its Location", async () => {
  const definition = decay({ name: "Decay", tags: ["a", "b"] });
  const { status, headers, body } = await server.post("/v1/experiments?wait=60", definition);
  assert.equal(status, 201);
  assert.equal(headers.location, `/v1/experiments/${body.id}`);
  assert.deepEqual(await server.read(headers.location), body);
  const { name, tags, owner, progress, queue_position, samples, error, warnings } = body;
  assert.deepEqual(
    [body.status, name, tags, owner, progress, queue_position, samples, error, warnings],
    ["succeeded", "Decay", ["a", "b"], "local", 1, null, 41, null, []],
  );
  assert.deepEqual(body.definition, definition);
  assert.ok(body.created_at <= body.started_at && body.started_at <= body.finished_at);
  assert.ok(Math.abs(Date.parse(body.created_at) - Date.now()) < 60_000);
  const { t, series, units } = await server.series(body.id);
  assert.deepEqual([t.length, units.t, units.x], [41, "s", "m"]);
  for (const [i, time] of t.entries()) assert.ok(Math.abs(series.x[i] - 2 * Math.exp(-time / 2)) < 1e-6);
});

test("the resolved definition is what validate gives, and gives the same series", async () => {
  const definition = {
    plant: { model: "two_tanks" },
    time: { duration: 5, step: 0.5 },
    sensors: { h1: { noise: 1 } },
  };
  const first = await server.run(definition);
  assert.deepEqual((await server.post("/v1/validate", definition)).body, first.resolved);
  const second = await server.run(first.resolved);
  assert.deepEqual(await server.series(second.id), await server.series(first.id));
  assert.deepEqual([first.plant, second.plant], ["two_tanks", null]);
});

test("a failed run says why and keeps the samples that it reached", async () => {
  const { id, status, error, result } = await server.submit(blowUp, "?wait=60");
  assert.deepEqual([status, result], ["failed", null]);
  assert.match(error.message, /\bx\b/);
  const { t, series } = await server.series(id);
  assert.ok(t.length >= 10 && t.length <= 11);
  assert.ok(Math.abs(series.x[5] - 2) < 1e-5);
});

test("a wrong definition gets every mistake at once, from validate too, and is not stored", async () => {
  const wrong = decay({ name: "never stored", time: { duration: -1, step: 0.1 }, sensros: {}, private: 3 });
  const problem = assertProblem(await server.post("/v1/experiments", wrong), 422, "invalid_definition");
  assert.deepEqual(problem.errors.map((e) => e.pointer).sort(), ["/private", "/sensros", "/time/duration"]);
  assert.deepEqual((await server.post("/v1/validate", wrong)).body, problem);
  assert.deepEqual((await server.read("/v1/experiments?q=never+stored")).items, []);
  for (const body of ["3", "null", '"text"', "[1]"]) {
    assertProblem(await server.post("/v1/experiments", body), 422, "invalid_definition");
  }
});

test("text that is not JSON gets 400 with its line, column and cause", async () => {
  const cases = [
    ['{\n  "a": 1,\n}', 3, 1, /no comma after the last/],
    ["{'a': 1}", 1, 2, /double quotes/],
    ["{\u201ca\u201d: 1}", 1, 2, /straight quotes/],
    ['{"a": 1, "a": 2}', 1, 12, /duplicate/],
    ['{"a": NaN}', 1, 9, /finite/],
    [Buffer.from('{"name": "caf\xe9"}', "latin1"), 1, 13, /UTF-8/],
    [Buffer.from('\ufeff{\n"a\ud800', "utf16le"), 2, 3, /UTF-16LE/],
    ["", 1, 1, /empty/],
  ];
  for (const [text, line, column, cause] of cases) {
    const problem = assertProblem(await server.post("/v1/experiments", text), 400, "invalid_json", cause);
    assert.deepEqual([problem.line, problem.column], [line, column], problem.detail);
  }
});

test("a body is read in UTF-8 or UTF-16, with or without a mark, whatever its Content-Type", async () => {
  const name = "Übung \u{1f6b0} 水";
  const text = JSON.stringify(decay({ name }), null, 1).replaceAll("\n", "\r\n");
  for (const marked of [text, `\ufeff${text}`]) {
    for (const bytes of [
      Buffer.from(marked),
      Buffer.from(marked, "utf16le"),
      Buffer.from(marked, "utf16le").swap16(),
    ]) {
      const answer = await server.post("/v1/validate", bytes, {
        "content-type": "application/x-www-form-urlencoded",
      });
      assert.equal(answer.body.name, name, answer.text);
    }
  }
});

test("an Idempotency-Key makes one experiment, even from requests that race", async () => {
  const post = (definition) => server.post("/v1/experiments", definition, { "idempotency-key": "once" });
  const answers = await Promise.all(Array.from({ length: 12 }, () => post(decay({ tags: "keyed" }))));
  assert.deepEqual(
    [...new Set(answers.map((a) => `${a.status} ${a.body.id}`))],
    [`201 ${answers[0].body.id}`],
  );
  assert.equal(answers.filter((a) => !a.headers["idempotent-replayed"]).length, 1);
  assert.equal((await server.read("/v1/experiments?tag=keyed")).items.length, 1);
  assertProblem(await post(decay({ seed: 2 })), 409, "idempotency_conflict");
});

test("a list is filtered and paged, newest first, without the large members", async (t) => {
  const lab = await serve(t);
  const ids = [];
  for (let i = 0; i < 7; i++)
    ids.unshift((await lab.run(decay({ name: `Übung ${i}`, tags: [`n${i % 2}`] }))).id);
  const failed = await lab.submit({ ...blowUp, name: "100% _odd_ '; DROP", tags: ['q"uote'] }, "?wait=60");
  const list = async (query) => (await lab.read(`/v1/experiments?${query}`)).items.map((item) => item.id);

  const pages = [];
  for (let cursor = ""; cursor !== null; ) {
    const page = await lab.read(`/v1/experiments?status=succeeded&limit=3&cursor=${cursor}`);
    pages.push(page.items.map((item) => item.id));
    cursor = page.next;
    await lab.submit(decay({ time: { duration: 1, step: 1 }, plant: blowUp.plant }), "?wait=60");
  }
  assert.deepEqual(pages, [ids.slice(0, 3), ids.slice(3, 6), ids.slice(6)]);
  assert.deepEqual(await list("tag=n1"), [ids[1], ids[3], ids[5]]);
  assert.deepEqual(await list("tag=n"), []);
  assert.deepEqual(await list("owner=nobody"), []);
  assert.deepEqual(await list(`q=${encodeURIComponent("4 üBUNG")}`), [ids[2]]);
  for (const query of ["q=%25", "q=_odd_", "q='%3B+drop", "tag=q%22uote", `q=${failed.id}`]) {
    assert.deepEqual(await list(query), [failed.id], query);
  }
  const { definition, resolved, result, warnings, ...summary } = failed;
  assert.deepEqual((await lab.read(`/v1/experiments?q=${failed.id}`)).items, [summary]);
});

test("PATCH changes the labels and nothing else", async () => {
  const before = await server.run(decay({ name: "old", tags: ["kept"] }));
  const path = `/v1/experiments/${before.id}`;
  const name = '<b>"new"</b>\n';
  assert.deepEqual((await server.patch(path, { name })).body, { ...before, name });
  assert.deepEqual((await server.patch(path, { tags: ["x", "y", "x"] })).body.tags, ["x", "y"]);
  assert.deepEqual((await server.patch(path, { tags: "lone" })).body.tags, ["lone"]);
  const { errors } = assertProblem(
    await server.patch(path, { nmae: "a", tags: [1] }),
    422,
    "invalid_request",
  );
  assert.deepEqual(
    errors.map((error) => error.pointer),
    ["/nmae", "/tags/0"],
  );
  assert.match(errors[0].message, /did you mean 'name'/);
  assert.deepEqual(await server.experiment(before.id), { ...before, name, tags: ["lone"] });
});

test("a deleted experiment is gone from every route", async () => {
  const path = `/v1/experiments/${(await server.run(decay())).id}`;
  assertProblem(await server.post(`${path}/cancel`), 409, "already_finished");
  assert.equal((await server.delete(path)).status, 204);
  for (const tail of ["", "?wait=5", "/series", "/events"])
    assertProblem(await server.get(path + tail), 404, "not_found");
  assertProblem(await server.delete(path), 404, "not_found");
  assertProblem(await server.patch(path, {}), 404, "not_found");
  assertProblem(await server.post(`${path}/cancel`), 404, "not_found");
});

test("wrong paths, methods and queries are told what is right", async () => {
  assertProblem(await server.get("/v1/experiment"), 404, "not_found", /did you mean \/v1\/experiments\?/);
  for (const path of [
    "/%ff%0a",
    "/../Makefile",
    "/v1/experiments/%ff",
    `/v1/experiments/${"a".repeat(999)}`,
  ]) {
    assertProblem(await server.get(path), 404, "not_found");
  }
  const answer = await server.request("PUT", "/v1/experiments", "{}");
  assertProblem(answer, 405, "method_not_allowed");
  assert.equal(answer.headers.allow, "POST, GET, HEAD");
  const queries = {
    "limt=3": /did you mean 'limit'/,
    "limit=0": /at least 1/,
    "limit=2.5": /whole number/,
    "limit=nan": /number/,
    "status=succeded": /did you mean 'succeeded'/,
    "tag=a&tag=b": /twice/,
    "cursor=zzz": /earlier page/,
  };
  for (const [query, detail] of Object.entries(queries)) {
    assertProblem(await server.get(`/v1/experiments?${query}`), 400, "invalid_query", detail);
  }
});

test("a saved plant is used by name, and experiments keep the version that they ran", async () => {
  const saved = await server.post("/v1/plants", { name: "leak", model: decayModel });
  assert.deepEqual([saved.status, saved.headers.location, saved.body.version], [201, "/v1/plants/leak", 1]);
  assert.deepEqual(await server.read("/v1/plants/leak"), decayModel);
  const definition = decay({ plant: { model: "leak" } });
  const first = await server.run(definition);

  const replaced = await server.post("/v1/plants?name=leak", { ...decayModel, parameters: { k: 1 } });
  assert.deepEqual([replaced.status, replaced.body.version], [200, 2]);
  const final = async ({ id }) => (await server.series(id)).series.x.at(-1);
  assert.ok(Math.abs((await final(await server.run(definition))) - 2 * Math.exp(-4)) < 1e-6);
  assertProblem(
    await server.post("/v1/validate", decay({ plant: { model: "leek" } })),
    422,
    "invalid_definition",
    /leak/,
  );

  assert.equal((await server.delete("/v1/plants/leak")).status, 204);
  assertProblem(await server.post("/v1/validate", definition), 422, "invalid_definition");
  assert.ok(Math.abs((await final(await server.run(first.resolved))) - 2 * Math.exp(-2)) < 1e-6);
});

test("a wrong plant is not saved, and a built-in one is never replaced", async () => {
  const model = { states: { x: { initial: 1, rate: "-y" } } };
  const { errors } = assertProblem(
    await server.post("/v1/plants", { name: "../a", model }),
    422,
    "invalid_definition",
  );
  assert.deepEqual(
    errors.map((error) => error.pointer),
    ["/name", "/model/states/x/rate"],
  );
  assertProblem(await server.post("/v1/plants", { name: "two_tanks", model: decayModel }), 409, "built_in");
  assertProblem(await server.delete("/v1/plants/two_tanks"), 409, "built_in");
  assertProblem(await server.get("/v1/plants/two_tank"), 404, "not_found", /did you mean 'two_tanks'/);
});
