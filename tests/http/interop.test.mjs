// Living with other programs: SQLite clients, HTTP clients, browsers, and limits that the system sets.

import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { gunzipSync } from "node:zlib";
import { assertProblem } from "./support/client.mjs";
import { decay, decayModel, recorder, slow } from "./support/definitions.mjs";
import { program, serve, sharedServer, sleep, until } from "./support/server.mjs";

const NOTEBOOK = "https://notebook.example";
const server = await sharedServer({ workers: 1, origin: `https://proxy.example,${NOTEBOOK}` });
const long = await server.run(recorder(20_000, "sin(t)"));
const series = `/v1/experiments/${long.id}/series`;

test("a job and a request wait for another program's write lock", async () => {
  const { id } = await server.submit(slow(4000));
  await until(async () => (await server.experiment(id)).status === "running");
  const shell = spawn("sqlite3", ["-cmd", ".timeout 10000", join(server.data, "looplab.db")]);
  shell.stdin.write("BEGIN IMMEDIATE; SELECT 'locked';\n");
  await once(shell.stdout, "data");
  const waiting = server.run(decay());
  await sleep(3000);
  assert.equal((await server.get(series)).status, 200);
  shell.stdin.end("COMMIT;\n");
  await waiting;
  const { status, samples } = await server.ended(id);
  assert.deepEqual([status, samples, await server.metric("looplab_retries_total")], ["succeeded", 4001, 0]);
  assert.match(server.log, /another program has locked the database/);
});

test("HEAD on a streamed answer leaves the next request whole", async () => {
  for (const path of [series, `/v1/experiments/${long.id}/events`]) {
    const head = await server.request("HEAD", path);
    assert.deepEqual([head.status, head.text], [200, ""]);
    assert.equal((await server.get("/v1/health")).body.status, "ok");
  }
  const raw = spawnSync("curl", ["-sI", "--noproxy", "*", server.url + series, server.url + series], {
    encoding: "utf8",
  });
  assert.equal(raw.stdout.match(/^HTTP\/1.. 200/gm).length, 2);
  assert.doesNotMatch(raw.stdout, /chunked/);
});

test("a 304 states the length of the file, and has no body", async () => {
  for (const headers of [{}, { "accept-encoding": "gzip" }]) {
    const file = await server.get("/app.js", headers);
    const known = await server.get("/app.js", { ...headers, "if-none-match": file.headers.etag });
    assert.deepEqual(
      [known.status, known.text, Number(known.headers["content-length"])],
      [304, "", file.bytes.length],
    );
  }
  assert.equal((await server.get("/v1/health")).status, 200);
});

test("a target may be a whole URL, whose host is held to the same rule", async () => {
  assert.equal((await server.read(`${server.url}/v1/experiments?limit=1`)).items.length, 1);
  assert.equal((await server.get(server.url)).text, (await server.get("/")).text);
  assertProblem(await server.get("http://other.example/v1/health"), 403, "foreign_host");
});

test("text is compressed for a client that accepts it, also as it streams", async () => {
  for (const path of [series, `${series}?format=csv`, "/v1/openapi.json", "/app.js"]) {
    const plain = await server.get(path, { "accept-encoding": "br, gzip;q=0" });
    assert.equal(plain.headers["content-encoding"], undefined);
    const answer = await server.open("GET", path, undefined, { "accept-encoding": "deflate, GZIP;q=0.5" });
    const packed = Buffer.concat(await answer.toArray());
    assert.deepEqual(
      [answer.headers["content-encoding"], /Accept-Encoding/.test(answer.headers.vary)],
      ["gzip", true],
    );
    assert.ok(gunzipSync(packed).equals(plain.bytes) && packed.length < 0.55 * plain.bytes.length, path);
  }
  const events = await server.get(`/v1/experiments/${long.id}/events?samples=false`, {
    "accept-encoding": "gzip",
  });
  assert.match(events.text, /event: end/);
});

test("pages of a named origin may call the API with a token, and no others", async (t) => {
  const own = await serve(t, { workers: 0, origin: `https://proxy.example, ${NOTEBOOK}/` });
  const ana = own.addUser("ana");
  const ask = (origin) =>
    own.request("OPTIONS", "/v1/experiments", undefined, { origin, "access-control-request-method": "POST" });
  const { status, headers } = await ask(NOTEBOOK);
  assert.deepEqual([status, headers["access-control-allow-origin"]], [204, NOTEBOOK]);
  assert.match(headers["access-control-allow-headers"], /Authorization, Content-Type, Idempotency-Key/);
  assert.equal(headers["access-control-allow-credentials"], undefined);
  for (const [client, expected] of [
    [ana, 201],
    [own, 401],
  ]) {
    const answer = await client.post("/v1/experiments", decay(), { origin: NOTEBOOK });
    assert.deepEqual([answer.status, answer.headers["access-control-allow-origin"]], [expected, NOTEBOOK]);
    assert.match(answer.headers["access-control-expose-headers"], /Location/);
  }
  const foreign = await ask("https://other.example");
  assertProblem(foreign, 403, "foreign_origin", /--origin/);
  assert.equal(foreign.headers["access-control-allow-origin"], undefined);
});

test("two servers on one host keep their sessions apart, across restarts too", async (t) => {
  const labs = [await serve(t, { workers: 0 }), await serve(t, { workers: 0 })];
  const jar = new Map();
  for (const [i, lab] of labs.entries()) {
    const { headers } = await lab.post("/v1/session", { token: lab.addUser(`user${i}`).token });
    jar.set(...headers["set-cookie"][0].split(";")[0].split("="));
  }
  await labs[0].stop();
  await labs[0].start();
  const cookie = [...jar].map((pair) => pair.join("=")).join("; ");
  for (const [i, lab] of labs.entries())
    assert.equal((await lab.get("/v1/session", { cookie })).body.name, `user${i}`);
  const earlier = `looplab_session=${[...jar.values()][0]}`;
  assert.equal((await labs[0].get("/v1/session", { cookie: earlier })).body.name, "user0");
});

test("plants and datasets come in pages if asked, and otherwise all at once", async () => {
  for (let i = 0; i < 45; i++) await server.post(`/v1/datasets?name=log${i}`, "t,u\n0,1\n1,2\n");
  for (let i = 0; i < 5; i++) await server.post(`/v1/plants?name=b${i}`, decayModel);
  for (const [path, last] of [
    ["/v1/datasets", "log0"],
    ["/v1/plants", "b4"],
  ]) {
    const all = await server.read(path);
    assert.deepEqual([all.next, all.items.at(-1).name], [null, last]);
    for (const limit of [3, 20, all.items.length]) {
      const pages = [];
      for (let cursor = ""; cursor !== null; cursor = pages.at(-1).next)
        pages.push(await server.read(`${path}?limit=${limit}&cursor=${cursor}`));
      assert.deepEqual(
        [pages.length, pages.flatMap((page) => page.items)],
        [Math.ceil(all.items.length / limit), all.items],
      );
    }
    assertProblem(await server.get(`${path}?cursor=wrong`), 400, "invalid_query");
  }
});

// The sanitizers reserve terabytes of address space.
test("under a limit on address space the program works, or says why not", {
  skip: /sanitize|threads/.test(program),
}, () => {
  const input = JSON.stringify({ plant: { model: "four_tanks" }, study: { type: "analyze" } });
  const under = (megabytes, ...args) =>
    spawnSync("prlimit", [`--as=${megabytes << 20}`, program, ...args], {
      input,
      encoding: "utf8",
      timeout: 20_000,
      killSignal: "SIGKILL",
      env: { ...process.env, OPENBLAS_NUM_THREADS: "8" },
    });
  assert.match(under(160, "--version").stdout, /^looplab \d/);
  const refused = under(160, "run", "-");
  assert.deepEqual([refused.status, /ulimit -v/.test(refused.stderr)], [1, true]);
  assert.equal(JSON.parse(under(330, "run", "-").stdout).status, "succeeded");
});

test("the default number of workers follows the affinity, which the workers keep", async (t) => {
  const allowed = (pid) => /Cpus_allowed_list:\s*(\S+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1];
  const own = await serve(t, {
    workers: undefined,
    launcher: ["taskset", "-c", String(Number.parseInt(allowed("self"), 10))],
  });
  assert.equal((await own.read("/v1/health")).workers.length, 1);
  const [{ pid }] = (await server.read("/v1/health")).workers;
  assert.deepEqual([allowed(server.pid), allowed(pid)], [allowed("self"), allowed("self")]);
});
