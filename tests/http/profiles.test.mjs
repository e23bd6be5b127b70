// A distributed plant's fields over space and time: stored with the run, and served whole or thinned.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { looplab, sharedServer } from "./support/server.mjs";

const server = await sharedServer();

// a = z*t and b = 7 - z, whatever the grid.
const sheets = (cells, duration) => ({
  plant: {
    model: {
      grid: { cells, length: 2 },
      fields: { a: { rate: "z", unit: "K" }, b: { rate: 0, initial: "7 - z" } },
      outputs: { y: "mean(a)" },
    },
  },
  time: { duration, step: 1 },
});
const small = await server.run(sheets(4, 10));
const profiles = (id, query = "") => server.read(`/v1/experiments/${id}/profiles${query}`);

function assertSheets({ t, z, profiles: { a, b } }) {
  assert.deepEqual([a.length, b.length, a[0].length], [t.length, t.length, z.length]);
  for (const [k, time] of t.entries()) {
    const wrong = z.findIndex(
      (at, i) => !(Math.abs(a[k][i] - at * time) < 1e-7 && Math.abs(b[k][i] - 7 + at) < 1e-10),
    );
    assert.equal(wrong, -1, `at t = ${time}`);
  }
}

test("every field comes back at every time and position", async () => {
  const all = await profiles(small.id);
  assert.deepEqual(all.z, [0.25, 0.75, 1.25, 1.75]);
  assert.deepEqual([all.t.length, all.samples, all.cells, all.thinned], [11, 11, 4, false]);
  assert.deepEqual(all.units, { t: "s", a: "K", b: "" });
  assertSheets(all);
});

test("the series leave the profiles out unless one is named", async () => {
  assert.deepEqual(Object.keys((await server.series(small.id)).series), ["y", "y.measured"]);
  const { series } = await server.series(small.id, `?names=${encodeURIComponent("b[z=0.75]")}`);
  assert.equal(series["b[z=0.75]"][3], 6.25);
});

test("thinning keeps the ends of the range, in time and in space", async () => {
  const thin = await profiles(small.id, "?from=2&to=8&points=3&cells=2");
  assert.deepEqual([thin.t, thin.z, thin.samples, thin.thinned], [[2, 5, 8], [0.25, 1.75], 7, true]);
  assertSheets(thin);
  const last = await profiles(small.id, "?points=1&names=b");
  assert.deepEqual([last.t, Object.keys(last.profiles)], [[10], ["b"]]);
  assert.deepEqual((await profiles(small.id, "?from=50")).profiles, { a: [], b: [] });
});

test("CSV has a line for each time and position, from the server and the command line alike", async () => {
  const csv = await profiles(small.id, "?format=csv");
  const lines = csv.trimEnd().split("\n");
  assert.deepEqual([lines.length, lines[0], lines[2]], [45, "t,z,a,b", "0,0.75,0,6.25"]);
  const input = JSON.stringify(sheets(4, 10));
  assert.equal((await looplab(["run", "-", "--format", "profiles"], { input })).stdout, csv);
  assert.match((await looplab(["run", "-", "--format", "csv"], { input })).stdout, /^t,y,y.measured\n/);
});

test("a large run stores fewer cells, and says so", async () => {
  const large = await server.run(sheets(3500, 100));
  assert.match(large.warnings.find(({ code }) => code === "profiles_thinned").message, /3000 of the 3500/);
  const stored = await profiles(large.id, "?points=40");
  assert.deepEqual([stored.cells, stored.t.length], [3000, 40]);
  assert.ok(stored.z[0] < 0.001 && stored.z.at(-1) > 1.999);
  assertSheets(stored);
});

test("a lumped plant has none, and a wrong name is refused", async () => {
  const tanks = await server.run({ plant: { model: "two_tanks" }, time: { duration: 1, step: 1 } });
  const none = await profiles(tanks.id);
  assert.deepEqual([none.t, none.z, none.profiles], [[], [], {}]);
  assertProblem(await server.get(`/v1/experiments/${small.id}/profiles?names=A`), 422, "unknown_series");
  assertProblem(await server.get(`/v1/experiments/${small.id}/profiles?from=3&to=1`), 400, "invalid_query");
  assertProblem(await server.get("/v1/experiments/nothing/profiles"), 404, "not_found");
});
