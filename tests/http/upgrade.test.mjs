// Data folders of every released schema still open, answer as they did, and finish what was queued.

import assert from "node:assert/strict";
import { copyFileSync, readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { looplab, root, serve, sql, temporaryFolder, until } from "./support/server.mjs";

const fixtures = join(root, "tests/http/fixtures");
const names = readdirSync(fixtures).filter((name) => name.startsWith("schema-"));
const SCHEMA = "SELECT name, sql FROM sqlite_schema ORDER BY name";

/** `value` without the members that `earlier` lacks: a later version may add some. */
function asFarAs(earlier, value) {
  if (Array.isArray(value)) return value.map((item, i) => asFarAs(earlier?.[i], item));
  if (!earlier || !value || typeof value !== "object") return value;
  return Object.fromEntries(Object.keys(earlier).map((key) => [key, asFarAs(earlier[key], value[key])]));
}

const fresh = temporaryFolder();
looplab(["user", "add", "ana", "--data", fresh]);

test("there is a data folder of the present schema", () => {
  assert.ok(
    names.includes(`schema-${sql(fresh, "PRAGMA user_version")}`),
    "run tests/http/fixtures/make.mjs",
  );
});

for (const name of names) {
  test(`${name} is brought up to date, and loses nothing`, async (t) => {
    const { tokens, keyed, unfinished, answers } = JSON.parse(
      readFileSync(join(fixtures, name, "expected.json")),
    );
    const data = temporaryFolder();
    copyFileSync(join(fixtures, name, "looplab.db"), join(data, "looplab.db"));
    const server = await serve(t, { data });
    const owner = server.as(tokens.active);
    for (const [path, answer] of Object.entries(answers)) {
      assert.deepEqual(asFarAs(answer, await owner.read(path)), answer, path);
    }
    for (const [path, { result }] of Object.entries(answers).filter(
      ([, answer]) => answer.study === "sweep",
    )) {
      assert.deepEqual((await owner.read(path)).result, result);
      assert.deepEqual((await owner.read(`${path}/runs`)).items, result.runs);
    }
    for (const id of unfinished) assert.equal((await owner.ended(id)).status, "succeeded");
    const repeated = await owner.post("/v1/experiments", keyed.definition, { "idempotency-key": keyed.key });
    assert.equal(repeated.body.id, keyed.id);
    assert.equal(repeated.body.resolved.private, true);
    assert.equal((await server.as(tokens.revoked).get("/v1/session")).status, 401);
    // The account of each owner's storage must come out even.
    const admin = server.addUser("inspector", "--admin");
    const { items } = await admin.read("/v1/experiments");
    await admin.post("/v1/experiments/delete", { ids: items.map(({ id }) => id) });
    await admin.delete(Object.keys(answers).find((path) => path.startsWith("/v1/datasets/")));
    await admin.delete("/v1/plants/leak");
    await until(() => sql(data, "SELECT count(*) FROM series") === "0");
    assert.equal(sql(data, "SELECT max(abs(bytes)) FROM usage; SELECT count(*) FROM entries"), "0\n0");
    await server.stop();
    assert.equal(sql(data, SCHEMA), sql(fresh, SCHEMA), "a released migration must not be edited");
  });
}
