// Looking after a server: logs, metrics, backups, space, retention, a full disk, and other versions' data.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import { copyFileSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, endless, recorder } from "./support/definitions.mjs";
import { looplab, processOf, serve, sql, temporaryFolder, until } from "./support/server.mjs";

const folderBytes = (folder) =>
  readdirSync(folder).reduce((sum, file) => sum + statSync(join(folder, file)).size, 0);
const noisy = (samples) => recorder(samples, "sin(t)", { sensors: { x: { noise: 1 } } });

test("requests and jobs are logged, one line each, and counted", async (t) => {
  const server = await serve(t, { workers: 1 });
  const { id } = await server.run(decay());
  await server.get("/a%0Aforged%1B?token=hush");
  await until(() => server.log.includes("status=404") && server.log.includes("status=201"));
  assert.match(
    server.log,
    new RegExp(`^\\S+Z job experiment=${id} owner=local kind=run .*outcome=succeeded`, "m"),
  );
  assert.match(
    server.log,
    /request client=127.0.0.1 user=local status=201 ms=\S+ line="POST \/v1\/experiments"/,
  );
  assert.ok(server.log.includes(String.raw`line="GET /a\nforged\u001b"`) && !server.log.includes("hush"));

  const submissions = 'looplab_requests_total{method="POST",route="/v1/experiments",status="2xx"}';
  await until(async () => (await server.metric(submissions)) === 1);
  for (const line of (await server.read("/metrics")).trimEnd().split("\n")) {
    assert.match(line, /^(# (HELP|TYPE) \w+ .+|\w+(\{(\w+="[^"]*",?)+\})? [\d.e+-]+)$/);
  }
});

test("a log that nobody reads does not stop the server", async (t) => {
  const server = await serve(t, { workers: 0 });
  server.child.stderr.pause();
  for (let i = 0; i < 400; i++) await server.get(`/${"%01".repeat(300)}`);
  server.child.stderr.resume();
  await until(async () => (await server.get("/v1/health")) && /lines_dropped=\d+/.test(server.log));
});

test("a backup of a busy server restores its runs, its accounts and its queue", async (t) => {
  const server = await serve(t, { workers: 1 });
  const ana = server.addUser("ana");
  const done = await ana.run(noisy(20_000));
  const running = await ana.submit(endless());
  const queued = await ana.submit(decay());
  await until(async () => (await ana.experiment(running.id)).samples > 0);
  const file = join(temporaryFolder(), "it's a backup.db");
  const backUp = (data) => looplab(["backup", file, "--data", data]);
  assert.match(backUp(temporaryFolder()).stderr, /no database/);
  assert.equal(backUp(server.data).status, 0);
  assert.match(backUp(server.data).stderr, /exists already/);
  await ana.delete(`/v1/experiments/${running.id}`);

  const data = temporaryFolder();
  copyFileSync(file, join(data, "looplab.db"));
  const restored = (await serve(t, { data })).as(ana.token);
  assert.deepEqual(await restored.experiment(done.id), done);
  assert.deepEqual(await restored.series(done.id), await ana.series(done.id));
  assert.equal((await restored.ended(queued.id)).status, "succeeded");
  assert.equal((await restored.experiment(running.id)).status, "running");
  assert.equal(sql(data, "PRAGMA auto_vacuum; PRAGMA journal_mode"), "2\nwal");
});

test("deleting gives the space back, and spares the neighbours", async (t) => {
  const server = await serve(t, { workers: 1 });
  const large = await server.run(noisy(400_000));
  const small = await server.run(noisy(3000));
  const series = await server.series(small.id);
  assert.ok(folderBytes(server.data) > 12e6);
  await server.delete(`/v1/experiments/${large.id}`);
  await until(() => folderBytes(server.data) < 1.5e6);
  assert.deepEqual(await server.series(small.id), series);
});

test("retention deletes what ended long enough ago, and nothing else", async (t) => {
  const server = await serve(t, { workers: 1 });
  const [old, recent] = [await server.run(decay()), await server.run(decay())];
  const waiting = await server.submit(endless());
  await server.stop();
  const days = (count) => count * 86_400_000;
  sql(
    server.data,
    `UPDATE experiments SET created_at = 1, finished_at = finished_at - iif(id = '${old.id}', ${days(31)}, ${days(29)})`,
  );
  await server.start({ workers: 0, "retain-days": 30 });
  await until(async () => (await server.get(`/v1/experiments/${old.id}`)).status === 404);
  assert.deepEqual(
    (await server.read("/v1/experiments")).items.map(({ id }) => id),
    [waiting.id, recent.id],
  );
});

test("while writes fail new work is refused, and afterwards all goes on", async (t) => {
  const server = await serve(t, { workers: 1 });
  const kept = await server.run(decay());
  const limitFiles = (bytes) => execFileSync("prlimit", ["--pid", String(server.pid), `--fsize=${bytes}:`]);
  limitFiles(1);
  const refused = await server.post("/v1/experiments", decay());
  assertProblem(refused, 503, "storage_full");
  assert.ok(refused.headers["retry-after"]);
  assert.deepEqual(await server.experiment(kept.id), kept);
  limitFiles(3e6);
  const { status, error } = await server.submit(noisy(200_000), "?wait=60");
  assert.deepEqual([status, error.code], ["failed", "storage_full"]);
  limitFiles("unlimited");
  assert.equal((await server.run(noisy(200_000))).samples, 200_001);
  assert.equal((await server.read("/v1/experiments")).items.length, 3);
  await server.stop();
  assert.equal(sql(server.data, "PRAGMA integrity_check"), "ok");
});

const mayMount =
  spawnSync("unshare", ["-rm", "mount", "-t", "tmpfs", "none", temporaryFolder()]).status === 0;

test("a disk that fills up loses nothing, and recovers", {
  skip: !mayMount && "cannot mount a small disk",
}, async (t) => {
  const data = temporaryFolder();
  const launcher = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=24m none "$0" && exec "$@"', data];
  const server = await serve(t, { workers: 1, data, launcher });
  const kept = await server.run(noisy(20_000));
  const series = await server.series(kept.id);
  const tooLarge = await server.submit(noisy(1_000_000), "?wait=60");
  assert.deepEqual([tooLarge.status, tooLarge.error.code], ["failed", "storage_full"]);

  await until(async () => (await server.metric("looplab_database_bytes")) < 2e6);
  const running = await server.submit(endless());
  const queued = await server.submit(decay());
  const ballast = `/proc/${server.pid}/root${data}/ballast`;
  server.child.kill("SIGSTOP");
  await until(() => processOf(server.pid).state === "T");
  assert.throws(() => writeFileSync(ballast, Buffer.alloc(30e6)), { code: "ENOSPC" });
  server.child.kill("SIGCONT");
  assertProblem(await server.post("/v1/experiments", decay()), 503, "storage_full");
  assert.equal((await server.read("/v1/health")).status, "storage_full");
  assert.deepEqual(await server.series(kept.id), series);
  assert.equal((await server.delete(`/v1/experiments/${running.id}`)).status, 204);

  rmSync(ballast);
  assert.equal((await server.ended(queued.id)).status, "succeeded");
  await server.run(decay());
  assert.deepEqual(await server.series(kept.id), series);
});

test("a database from a newer version, or of another program, is refused untouched", async (t) => {
  const server = await serve(t, { workers: 0 });
  await server.stop();
  sql(server.data, "PRAGMA user_version = 999");
  const [foreign, garbage] = [temporaryFolder(), temporaryFolder()];
  sql(foreign, "CREATE TABLE notes (text)");
  writeFileSync(join(garbage, "looplab.db"), "not a database, ".repeat(100));
  for (const [data, cause] of [
    [server.data, /newer looplab/],
    [foreign, /not a looplab/],
    [garbage, /not a database/],
  ]) {
    const before = readFileSync(join(data, "looplab.db"));
    for (const command of [
      ["serve", "--port", "0"],
      ["user", "add", "ana"],
    ]) {
      const { status, stderr } = looplab([...command, "--data", data]);
      assert.equal(status, 1);
      assert.match(stderr, cause);
    }
    assert.deepEqual(readFileSync(join(data, "looplab.db")), before);
  }
});
