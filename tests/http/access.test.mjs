// Open and closed servers, tokens and cookies, TLS, and reverse proxies. routes.test.mjs has the rule of each route.

import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { certificate } from "./support/credentials.mjs";
import { decay, decayModel, endless, recorder } from "./support/definitions.mjs";
import { looplab, serve, temporaryFolder, until } from "./support/server.mjs";

test("an open server refuses foreign pages and foreign names", async (t) => {
  const server = await serve(t, { workers: 0 });
  const { port } = new URL(server.url);
  const post = (headers) => server.post("/v1/experiments", decay(), headers);
  for (const origin of [
    "https://other.example",
    "null",
    "http://localhost:1",
    `http://localhost.other.example:${port}`,
  ]) {
    assertProblem(await post({ origin }), 403, "foreign_origin");
  }
  for (const host of ["other.example", `127.0.0.1.other.example:${port}`, "localhost:80@other.example"]) {
    assertProblem(await post({ host, origin: `http://${host}` }), 403, "foreign_host");
    assertProblem(await server.get("/", { host }), 403, "foreign_host");
  }
  assert.deepEqual((await server.read("/v1/experiments")).items, []);
  for (const host of [`127.0.0.1:${port}`, `localhost:${port}`, `[::1]:${port}`]) {
    assert.equal((await post({ host, origin: `http://${host}` })).status, 201);
  }
});

test("the first account closes a running server, and its token is stored only as a hash", async (t) => {
  const server = await serve(t, { workers: 1 });
  const early = await server.run(decay());
  assert.deepEqual(await server.read("/v1/session"), { name: "local", admin: true, accounts: false });
  const ana = server.addUser("ana");
  const refusal = await server.get("/v1/experiments");
  assertProblem(refusal, 401, "unauthorized");
  assert.match(refusal.headers["www-authenticate"], /^Bearer/);
  assert.equal((await server.get("/")).status, 200);
  assert.deepEqual((await server.read("/v1/health")).workers, []);
  assert.equal((await ana.run(decay())).owner, "ana");
  assertProblem(await ana.delete(`/v1/experiments/${early.id}`), 403, "forbidden");
  for (const file of readdirSync(server.data))
    assert.ok(!readFileSync(join(server.data, file)).includes(ana.token), file);
  assert.ok(!server.log.includes(ana.token));
});

test("beyond loopback the first start shows an admin's token, once", async (t) => {
  const server = await serve(t, { host: "0.0.0.0", workers: 0 });
  server.url = server.url.replace("0.0.0.0", "127.0.0.1");
  const admin = server.as(await until(() => /admin token: (\S+)\n/.exec(server.log)?.[1]));
  assertProblem(await server.get("/v1/plants"), 401, "unauthorized");
  await server.stop();
  await server.start({ host: "127.0.0.1" });
  assert.deepEqual(await admin.read("/v1/session"), { name: "admin", admin: true, accounts: true });
  assertProblem(await admin.delete("/v1/users/admin"), 409, "last_admin");
  assert.doesNotMatch(server.log, /token/);
});

test("the command line adds, lists, renews and revokes accounts", async (t) => {
  const server = await serve(t, { workers: 0 });
  const user = (...args) => looplab(["user", ...args], { env: { LOOPLAB_DATA: server.data } });
  const ana = server.addUser("ana");
  assert.match(user("add", "ANA").stderr, /exists already/);
  assert.match(user("revoke", "nobody").stderr, /no account 'nobody'/);
  const renewed = server.as(user("renew", "ana").stdout.trim());
  assert.deepEqual(
    [(await ana.get("/v1/session")).status, (await renewed.get("/v1/session")).status],
    [401, 200],
  );
  assert.equal(user("revoke", "ana").status, 0);
  assert.match(user("list").stdout, /^ana +member +revoked/);
  for (const client of [renewed, server]) assertProblem(await client.get("/v1/session"), 401, "unauthorized");
  assert.equal((await server.addUser("ana", "--admin").read("/v1/session")).admin, true);
});

test("a browser signs in for a cookie, which other sites cannot use and signing out ends", async (t) => {
  const server = await serve(t, { workers: 0 });
  const { token } = server.addUser("ana");
  assertProblem(await server.post("/v1/session", { token: "wrong" }), 401, "unauthorized");
  const [setCookie] = (await server.post("/v1/session", { token })).headers["set-cookie"];
  assert.match(setCookie, /; Path=\/; .*HttpOnly; SameSite=Strict$/);
  assert.ok(!setCookie.includes(token));
  const cookie = setCookie.split(";")[0];
  assert.equal(
    (await server.post("/v1/experiments", decay(), { cookie, origin: server.url })).body.owner,
    "ana",
  );
  assertProblem(
    await server.post("/v1/experiments", decay(), { cookie, origin: "http://127.0.0.1:1" }),
    403,
    "foreign_origin",
  );
  assertProblem(await server.post("/v1/session", { token: cookie.split("=")[1] }), 401, "unauthorized");
  assert.equal((await server.request("DELETE", "/v1/session", undefined, { cookie })).status, 204);
  assertProblem(await server.get("/v1/session", { cookie }), 401, "unauthorized");
  assert.equal((await server.as(token).get("/v1/session")).status, 200);
});

test("an open stream ends when its token is revoked, or its run is made private", async (t) => {
  const server = await serve(t, { workers: 1 });
  const [admin, ana, ben] = [server.addUser("root", "--admin"), server.addUser("ana"), server.addUser("ben")];
  const { id } = await ana.submit(endless());
  async function endsAfter(client, change) {
    let changed;
    for await (const _ of client.events(id, "?samples=false")) changed ??= await change();
    assert.ok(changed.status < 300);
  }
  await endsAfter(ben, () => ana.patch(`/v1/experiments/${id}`, { private: true }));
  await endsAfter(ana, () => admin.delete("/v1/users/ana"));
  assert.equal((await admin.experiment(id)).status, "cancelled");
});

test("what is private or keyed to one account is of no use to another", async (t) => {
  const server = await serve(t, { workers: 0 });
  const [ana, ben] = [server.addUser("ana"), server.addUser("ben")];
  await ana.post("/v1/plants?name=secret&private", decayModel);
  await ana.post("/v1/plants", { name: "shared", model: decayModel });
  const use = (client, model) => client.post("/v1/validate", decay({ plant: { model } }));
  assert.deepEqual([(await use(ana, "secret")).status, (await use(ben, "secret")).status], [200, 422]);
  assert.doesNotMatch((await use(ben, "secrett")).text, /'secret'/);
  assert.doesNotMatch((await ben.get("/v1/plants/secrett")).text, /'secret'/);
  const { id } = (await ana.post("/v1/datasets?private", "t,u\n0,1\n5,2\n")).body;
  const playing = recorder(5, { dataset: id, column: "u" });
  await ana.submit(playing);
  for (const path of ["/v1/validate", "/v1/experiments", "/v1/rigs"])
    assertProblem(await ben.post(path, playing), 422, "invalid_definition", /no dataset/);
  assertProblem(await ben.post("/v1/plants", { name: "secret", model: decayModel }), 409, "name_taken");
  assertProblem(await ben.post("/v1/plants", { name: "shared", model: decayModel }), 403, "forbidden");
  const keyed = async (client) =>
    (await client.post("/v1/experiments", decay(), { "idempotency-key": "k" })).body.owner;
  assert.deepEqual([await keyed(ana), await keyed(ben)], ["ana", "ben"]);
});

test("with a certificate it serves HTTPS, and marks the cookie as secure", async (t) => {
  const { cert, key } = certificate("IP:127.0.0.1");
  const server = await serve(t, { workers: 1, "tls-cert": cert, "tls-key": key });
  server.certificate = readFileSync(cert);
  assert.match(server.url, /^https:/);
  const ana = server.addUser("ana");
  assert.equal((await ana.series((await ana.run(decay())).id)).t.length, 41);
  assert.match(
    (await server.post("/v1/session", { token: ana.token })).headers["set-cookie"][0],
    /; Secure$/,
  );
  const swapped = looplab([
    "serve",
    "--port",
    "0",
    "--data",
    temporaryFolder(),
    "--tls-cert",
    key,
    "--tls-key",
    cert,
  ]);
  assert.deepEqual([swapped.status, /matching PEM pair/.test(swapped.stderr)], [1, true]);
});

test("under a prefix, a proxy may pass it on or strip it", async (t) => {
  const server = await serve(t, { workers: 0, prefix: "/lab/", origin: "https://control.example" });
  const ana = server.addUser("ana");
  const redirect = await server.get("/lab");
  assert.deepEqual([redirect.status, redirect.headers.location], [308, "/lab/"]);
  assert.equal((await server.get("/lab/app.js")).status, 200);
  assert.doesNotMatch(await server.read("/lab/"), /(src|href)="\//);
  for (const path of ["/lab/v1/experiments", "/v1/experiments"]) {
    const { headers, body } = await ana.post(path, decay());
    assert.equal(headers.location, `/lab/v1/experiments/${body.id}`);
  }
  assert.deepEqual((await ana.read("/lab/v1/openapi.json")).servers, [{ url: "/lab" }]);
  const signIn = (headers) => server.post("/lab/v1/session", { token: ana.token }, headers);
  assert.match(
    (await signIn({ origin: "https://control.example" })).headers["set-cookie"][0],
    /Path=\/lab\/;.*Secure/,
  );
  assert.equal((await signIn({ origin: "http://b.example", "x-forwarded-host": "b.example" })).status, 200);
  assert.equal((await signIn({ origin: "http://b.example" })).status, 403);
});
