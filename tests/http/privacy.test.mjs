// What is made from something private is private, and an owner's data stays the owner's to delete.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, decayModel, decaySweep, recorder, regulator } from "./support/definitions.mjs";
import { looplab, serve, sharedServer, sql, temporaryFolder } from "./support/server.mjs";

const LOG = "t,u\n0,1\n5,2\n";
const server = await sharedServer({ workers: 1 });
const [ana, ben] = [server.addUser("ana"), server.addUser("ben")];
const upload = async (client, query = "") => (await client.post(`/v1/datasets${query}`, LOG)).body.id;
const playing = (dataset, changes) => recorder(5, { dataset, column: "u" }, changes);

async function assertHidden(run, hidden = true) {
  assert.equal(run.private, hidden);
  assert.equal((await ben.get(`/v1/experiments/${run.id}`)).status, hidden ? 404 : 200);
}

test("a run on a private plant or log is private, unless its owner says otherwise", async () => {
  await ana.post("/v1/plants?name=secret&private", decayModel);
  await ana.post("/v1/plants?name=shared", decayModel);
  const dataset = await upload(ana, "?private");
  const fit = { type: "identify", fit: { k: {} }, data: [{ dataset, time: "t", columns: { x: "u" } }] };
  for (const definition of [
    decay({ plant: { model: "secret" } }),
    playing(dataset),
    { plant: { model: decayModel }, study: fit },
    decay({
      plant: { model: "shared" },
      study: { type: "sweep", vary: { "/plant/model": ["shared", "secret"] } },
    }),
  ]) {
    await assertHidden(await ana.submit(definition));
    await assertHidden(await ana.submit({ ...definition, private: false }), false);
    await assertHidden(await ana.submit(definition, "?private=false"), false);
    await assertHidden(await ana.submit({ ...definition, private: false }, "?private=true"));
  }
  await assertHidden(await ana.submit(decay({ plant: { model: "shared" } })), false);
  const rig = await ana.post("/v1/rigs", decay({ plant: { model: "secret" } }));
  assertProblem(await ben.get(rig.headers.location), 404, "not_found");
});

test("the definitions that a private run gives out make private runs", async () => {
  const study = await ana.submit(decaySweep(2), "?private&wait=60");
  await assertHidden(await ana.submit(study.resolved));
  await assertHidden(await ana.submit(study.result.runs[1].definition));
  const tune = {
    type: "tune",
    vary: { "/plant/model/parameters/k": { min: 0.1, max: 1 } },
    metric: "/metrics/x/iae",
  };
  const tuned = await ana.run(decay({ private: true, setpoints: { x: 0 }, study: tune }));
  await assertHidden(await ana.submit(tuned.result.best.definition));

  const { id, resolved } = await ana.run(decay());
  const relabel = async (hidden) =>
    (await ana.patch(`/v1/experiments/${id}`, { private: hidden })).body.resolved;
  await assertHidden(await ana.submit(await relabel(true)));
  assert.deepEqual(await relabel(false), resolved);
});

test("so does the definition as it was submitted", async () => {
  const made = [await ana.submit(decay(), "?private"), await ana.submit(decay({ private: false }))];
  const path = `/v1/experiments/${made[1].id}`;
  made[1] = (await ana.patch(path, { private: true })).body;
  for (const { definition } of made) {
    assert.deepEqual(definition, decay({ private: true }));
    await assertHidden(await ana.submit(definition));
  }
  assert.deepEqual((await ana.patch(path, { private: false })).body.definition, decay());
});

test("hiding a study later marks the definitions in its result, and changes nothing else", async () => {
  const model = {
    parameters: { k: 0.1 + 0.2 },
    states: { definition: { initial: 2, rate: "-k*definition" } },
  };
  const base = {
    plant: { model },
    setpoints: { definition: 0 },
    uncertainty: { k: { uniform: [0.4, 0.6] } },
  };
  const [k, metric] = ["/plant/model/parameters/k", "/metrics/definition/iae"];
  const sample = { type: "monte_carlo", runs: 4 };
  for (const [study, definitionsIn] of [
    [{ type: "tune", vary: { [k]: { min: 0.1, max: 1 } }, metric }, ({ best }) => [best.definition]],
    [sample, ({ worst }) => [worst.definition]],
    [
      { type: "sweep", vary: { "/seed": [1, 2] }, study: sample },
      ({ runs }) => runs.flatMap((run) => [run.definition, run.worst.definition]),
    ],
  ]) {
    const { id, result } = await ana.run(decay({ ...base, study }));
    const hidden = (await ana.patch(`/v1/experiments/${id}`, { private: true })).body.result;
    for (const definition of definitionsIn(result)) definition.private = true;
    assert.deepEqual(hidden, result);
    if (study.type === "sweep")
      assert.deepEqual((await ana.read(`/v1/experiments/${id}/runs`)).items, result.runs);
    await assertHidden(await ana.submit(definitionsIn(hidden)[0]));
  }
});

test("a live controller is hidden with its experiment", async () => {
  const { body, headers } = await ana.post("/v1/controllers", regulator(9));
  for (const hidden of [true, false]) {
    await ana.patch(`/v1/experiments/${body.experiment}`, { private: hidden });
    assert.equal((await ben.get(headers.location)).status, hidden ? 404 : 200);
  }
});

test("a repeated key with another privacy is a conflict", async () => {
  const post = (key, query, definition = decay()) =>
    ana.post(`/v1/experiments${query}`, definition, { "idempotency-key": key });
  const shown = (await post("shown", "")).body;
  assertProblem(await post("shown", "?private=true"), 409, "idempotency_conflict", /privacy/);
  assert.equal((await post("shown", "?private=false")).body.id, shown.id);
  await ana.patch(`/v1/experiments/${shown.id}`, { private: true });
  assert.equal((await post("shown", "")).body.id, shown.id);
  await post("hidden", "?private=true");
  for (const query of ["", "?private=false"])
    assertProblem(await post("hidden", query), 409, "idempotency_conflict");
  const inheriting = playing(await upload(ana, "?private"));
  const { id } = (await post("inherited", "", inheriting)).body;
  for (const query of ["", "?private"])
    assert.equal((await post("inherited", query, inheriting)).body.id, id);
  assertProblem(await post("inherited", "?private=false", inheriting), 409, "idempotency_conflict");
});

test("nobody else's run keeps a log from being deleted, and no run loses its results", async (t) => {
  const own = await serve(t, { workers: 1 });
  const [cy, di] = [own.addUser("cy"), own.addUser("di")];
  const [first, second] = [await upload(cy), await upload(cy)];
  const [hidden, shown] = [await di.run(playing(first, { private: true })), await di.run(playing(second))];
  const series = await di.series(hidden.id);
  await own.stop();
  await own.start({ workers: 0 });
  const queued = await di.submit(playing(second, { private: true }));
  const rig = (await di.post("/v1/rigs", playing(first, { private: true, time: { duration: 1, step: 1 } })))
    .body;

  assert.equal((await cy.delete(`/v1/datasets/${first}`)).status, 204);
  assertProblem(await cy.delete(`/v1/datasets/${second}`), 409, "in_use", /1 experiment: .*force=true/);
  assertProblem(await di.delete(`/v1/datasets/${second}?force=true`), 403, "forbidden");
  assert.equal((await cy.delete(`/v1/datasets/${second}?force=true`)).status, 204);
  assert.deepEqual((await cy.read("/v1/datasets")).items, []);
  assertProblem(await di.get(`/v1/datasets/${second}/series`), 404, "not_found");
  assertProblem(await di.post("/v1/experiments", playing(second)), 422, "invalid_definition", /no dataset/);
  assert.ok((await di.post(`/v1/rigs/${rig.id}/step`, {})).body.experiment);

  await own.stop();
  await own.start({ workers: 1 });
  assert.equal((await di.ended(queued.id)).status, "succeeded");
  for (const { id } of [hidden, shown, queued]) assert.deepEqual(await di.series(id), series);
  assert.equal(
    sql(own.data, "SELECT count(*) FROM datasets; SELECT bytes FROM usage WHERE owner = 'cy'"),
    "0\n0",
  );
});

test("a flag makes new runs, logs, plants and rigs private", async (t) => {
  const own = await serve(t, { workers: 0, "default-privacy": "private" });
  const [cy, di] = [own.addUser("cy"), own.addUser("di")];
  assert.equal((await cy.read("/v1/session")).private_by_default, true);
  for (const [query, status] of [
    ["", 404],
    ["?private=false", 200],
  ]) {
    const bodies = {
      experiments: decay(),
      datasets: LOG,
      rigs: decay(),
      plants: { name: `p${status}`, model: decayModel },
    };
    for (const [resource, body] of Object.entries(bodies)) {
      const made = await cy.post(`/v1/${resource}${query}`, body);
      assert.equal((await di.get(made.headers.location)).status, status, resource);
    }
  }
  assert.equal((await cy.post("/v1/plants", { name: "p200", model: decayModel })).body.private, false);
});

test("an account in a folder that no server has used comes with a loud warning", async (t) => {
  const data = join(temporaryFolder(), "mistyped");
  for (const action of [["list"], ["revoke", "ana"]]) {
    const { status, stderr } = looplab(["user", ...action, "--data", data]);
    assert.deepEqual([status, /no database in .*mistyped/.test(stderr), existsSync(data)], [1, true, false]);
  }
  const first = looplab(["user", "add", "ana", "--admin", "--data", "mistyped"], { cwd: join(data, "..") });
  assert.ok(first.stderr.includes(`WARNING: a NEW database was made in ${data}`), first.stderr);
  assert.match(looplab(["user", "add", "ben", "--data", data]).stderr, /WARNING.*mistyped/);
  const own = await serve(t, { data, workers: 0 });
  assert.equal((await own.as(first.stdout.trim()).read("/v1/session")).name, "ana");
  assert.equal(looplab(["user", "add", "cy", "--data", data]).stderr, "");
});
