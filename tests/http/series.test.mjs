// Series as JSON and CSV: choosing columns and times, thinning, and runs that are long or wide.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, recorder } from "./support/definitions.mjs";
import { looplab, sharedServer } from "./support/server.mjs";

const server = await sharedServer();

const SPIKES = { 7: 50, 8000: -60, 65432: 70, 99999: -80 };
const spikes = Object.entries(SPIKES).map(([t, height]) => `${height}*(abs(t - ${t}) < 0.5)`);
const long = await server.run(
  recorder(100_000, `sin(t/900) + ${spikes.join(" + ")}`, { sensors: { x: { noise: 1 } } }),
);
const full = await server.series(long.id);
const extremes = (values) =>
  values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);

test("a long run comes back whole and in order", () => {
  assert.deepEqual([full.t.length, full.samples, full.thinned], [100_001, 100_001, false]);
  assert.ok(full.t.every((t, i) => t === i));
  assert.ok(full.series.u.every((u, t) => Math.abs(u - Math.sin(t / 900) - (SPIKES[t] ?? 0)) < 1e-12));
  assert.deepEqual(full.series["u.command"], full.series.u);
});

test("CSV holds the same bits as JSON", async () => {
  const { headers, text } = await server.get(`/v1/experiments/${long.id}/series?format=csv&to=40000`);
  assert.match(headers["content-type"], /^text\/csv/);
  assert.equal(headers["content-disposition"], `attachment; filename="${long.id}.csv"`);
  const [names, ...rows] = text
    .trimEnd()
    .split("\n")
    .map((line) => line.split(","));
  assert.deepEqual(names, ["t", ...Object.keys(full.series)]);
  assert.equal(rows.length, 40_001);
  const columns = [full.t, ...Object.values(full.series)];
  assert.ok(rows.every((row, i) => columns.every((column, c) => Number(row[c]) === column[i])));
});

test("names choose the columns and their order", async () => {
  for (const query of ["names=u,x", "names=u&names=x", "names=t,u,+x,u,"]) {
    const { series, units } = await server.series(long.id, `?to=3&${query}`);
    assert.deepEqual(Object.entries(series), [
      ["u", full.series.u.slice(0, 4)],
      ["x", full.series.x.slice(0, 4)],
    ]);
    assert.deepEqual(Object.keys(units), ["t", "u", "x"]);
  }
  const answer = await server.get(`/v1/experiments/${long.id}/series?names=x.mesured`);
  assertProblem(answer, 422, "unknown_series", /did you mean 'x.measured'/);
});

test("from and to include the samples that they name, despite rounding", async () => {
  const { id } = await server.run(decay());
  const count = async (query) => (await server.series(id, `?${query}`)).t.length;
  assert.equal(await count("from=0.3&to=0.7"), 5);
  assert.equal(await count("from=0.6&to=0.6"), 1);
  assert.equal(await count("from=0.31&to=0.39"), 0);
  assert.equal(await count("from=-5&to=1e+3"), 41);
  assert.equal(await count("from=9"), 0);
  assertProblem(await server.get(`/v1/experiments/${id}/series?from=2&to=1`), 400, "invalid_query");
});

test("thinning keeps the ends, and each bucket's least and greatest value", async () => {
  const cases = [
    [0, 100_000, 50],
    [0, 100_000, 301],
    [777, 90_001, 100],
    [7990, 8200, 200],
    [5, 10, 5],
  ];
  for (const [from, to, points] of cases) {
    const thin = await server.series(long.id, `?from=${from}&to=${to}&points=${points}`);
    assert.deepEqual(
      [thin.t.length, thin.samples, thin.thinned],
      [points - (points % 2), to - from + 1, true],
    );
    assert.deepEqual([thin.t[0], thin.t.at(-1)], [from, to]);
    for (const [name, values] of Object.entries(thin.series)) {
      assert.deepEqual([values[0], values.at(-1)], [full.series[name][from], full.series[name][to]]);
      for (let i = 1; i < thin.t.length - 1; i += 2) {
        assert.equal(thin.t[i], thin.t[i - 1] + 1, "the buckets leave no gap");
        const bucket = full.series[name].slice(thin.t[i], thin.t[i + 1] + 1);
        const inOrder = extremes(bucket).sort((a, b) => bucket.indexOf(a) - bucket.indexOf(b));
        assert.deepEqual(values.slice(i, i + 2), inOrder);
      }
    }
  }
});

test("one thinned series consists of true samples, spikes included", async () => {
  const { t, series } = await server.series(long.id, "?names=u&points=40");
  assert.ok(t.every((time, i) => series.u[i] === full.series.u[time] && (!i || time > t[i - 1])));
  for (const time of Object.keys(SPIKES)) assert.ok(t.includes(Number(time)), time);
  assert.deepEqual((await server.series(long.id, "?names=u&points=2")).t, [65432, 99999]);
});

test("a wide run comes back as `looplab run` gives it", async () => {
  const states = Object.fromEntries(
    Array.from({ length: 400 }, (_, i) => [`x${i}`, { initial: i, rate: i % 5 ? `-x${i}/${i}` : "0" }]),
  );
  const definition = { plant: { model: { states } }, time: { duration: 700, step: 1, substeps: 1 } };
  const stored = await server.series((await server.run(definition)).id);
  const direct = JSON.parse(looplab(["run", "-"], { input: JSON.stringify(definition) }).stdout);
  assert.equal(JSON.stringify([stored.t, stored.series]), JSON.stringify([direct.t, direct.series]));
  assert.ok(Math.abs(stored.series.x399[399] - 399 / Math.E) < 1e-8);
});

test("a download whose run is deleted meanwhile breaks off rather than end short", async () => {
  const { id } = await server.run(recorder(600_000, "sin(t)", { sensors: { x: { noise: 1 } } }));
  const answer = await server.open("GET", `/v1/experiments/${id}/series?format=csv`);
  assert.equal((await server.delete(`/v1/experiments/${id}`)).status, 204);
  await assert.rejects(async () => {
    for await (const _ of answer);
  });
});

test("roles say what each series is", async () => {
  const { roles, series } = await server.series(long.id, "?to=1");
  assert.deepEqual(Object.keys(roles), Object.keys(series));
  assert.deepEqual(roles.x, { role: "value", variable: "x" });
  assert.deepEqual(roles["u.command"], { role: "command", variable: "u" });
  const spread = await server.run({
    plant: { model: { parameters: { c1: 1 }, states: { x: "c1 - x" } } },
    time: { duration: 1, step: 1 },
    uncertainty: { c1: { uniform: [0, 2] } },
    study: { type: "chaos", coefficients: true },
  });
  const studied = (await server.series(spread.id)).roles;
  assert.deepEqual(studied["x.c1"], { role: "coefficient", variable: "x", part: "1" });
  assert.deepEqual(studied["x.sobol.first.c1"], { role: "sobol_first", variable: "x", part: "c1" });
  const beside = await server.run({
    plant: { model: { states: { x: { initial: 1, rate: "-x^3 - x" } } } },
    time: { duration: 1, step: 1 },
    operating_point: { x: 0 },
    study: { type: "approximate", models: { c2: { taylor: 2 } } },
  });
  assert.deepEqual((await server.series(beside.id)).roles["x.c2"], {
    role: "model",
    variable: "x",
    part: "c2",
  });
});
