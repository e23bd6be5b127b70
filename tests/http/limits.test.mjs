// Limits on bodies, accounts, streams and connections, and clients that are slow or gone.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, recorder } from "./support/definitions.mjs";
import { serve, until } from "./support/server.mjs";

const MIB = 1 << 20;

/** A raw connection that has sent `text`. `closed` resolves when the server hangs up. */
async function dial(server, text) {
  const socket = connect(new URL(server.url).port, "127.0.0.1").on("error", () => {});
  await once(socket, "connect");
  socket.write(text);
  return Object.assign(socket, { hungUp: new Promise((resolve) => socket.on("close", resolve)) });
}

test("a body that is too large or too deep is refused, with the limit", async (t) => {
  const server = await serve(t, { workers: 0 });
  const padded = (size) => JSON.stringify(decay()).padEnd(size);
  assert.equal((await server.post("/v1/validate", padded(8 * MIB))).status, 200);
  for (const headers of [{}, { "transfer-encoding": "chunked" }]) {
    assertProblem(
      await server.post("/v1/validate", padded(8 * MIB + 1), headers),
      413,
      "body_too_large",
      /8388608/,
    );
  }
  const announced = await dial(
    server,
    "POST /v1/validate HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n",
  );
  assert.match(String(await once(announced, "data")), /^HTTP\/1.1 413/);
  assertProblem(await server.post("/v1/session", padded(5000)), 413, "body_too_large");
  assertProblem(
    await server.post("/v1/validate", "[".repeat(100_000)),
    400,
    "invalid_json",
    /column 65.*64 levels/,
  );
  assert.equal((await server.post("/v1/validate", decay({ name: `\\"${"[".repeat(99)}` }))).status, 200);
  assertProblem(
    await server.post("/v1/validate", decay({ name: "n".repeat(1001) })),
    422,
    "invalid_definition",
    /\/name/,
  );
  assertProblem(await server.get(`/v1/health?${"a=1&".repeat(300)}`), 400, "invalid_query", /256/);
});

test("an account's queue is capped, and others are not affected", async (t) => {
  const server = await serve(t, { workers: 0, "max-queued": 3 });
  const [ana, ben] = [server.addUser("ana"), server.addUser("ben")];
  const answers = await Promise.all(Array.from({ length: 20 }, () => ana.post("/v1/experiments", decay())));
  const accepted = answers.filter(({ status }) => status === 201);
  assert.equal(accepted.length, 3);
  const refused = answers.find(({ status }) => status !== 201);
  assertProblem(refused, 429, "queue_limit", /3 unfinished.*--max-queued/);
  assert.ok(Number(refused.headers["retry-after"]) > 0);
  await ben.submit(decay());
  await ana.post(`${accepted[0].headers.location}/cancel`);
  await ana.submit(decay());
});

test("an account's storage is capped, also within a run, until something is deleted", async (t) => {
  const server = await serve(t, { workers: 1, "max-storage": 1 });
  const [ana, ben] = [server.addUser("ana", "--admin"), server.addUser("ben")];
  const large = await ana.submit(recorder(200_000, "sin(t)"), "?wait=60");
  assert.deepEqual([large.status, large.error.code], ["failed", "storage_limit"]);
  const refused = await ana.post("/v1/experiments", decay());
  assertProblem(refused, 429, "storage_limit", /--max-storage/);
  assert.equal(refused.headers["retry-after"], undefined);
  await ben.run(decay());
  await ana.delete(`/v1/experiments/${large.id}`);
  assert.equal((await ana.read("/v1/users")).items[0].stored_bytes, 0);
  await ana.run(decay());
});

test("streams and waits are capped, so that short requests still get through", async (t) => {
  const server = await serve(t, { workers: 0, "max-connections": 8 });
  const [ana, ben, cy] = ["ana", "ben", "cy"].map((name) => server.addUser(name));
  const path = `/v1/experiments/${(await ana.submit(decay())).id}`;
  const streams = [];
  for (const client of [ana, ana]) streams.push(await client.open("GET", `${path}/events`));
  assertProblem(await ana.get(`${path}?wait=9`), 429, "too_many_streams", /limit of 2/);
  for (const client of [ben, ben]) streams.push(await client.open("GET", `${path}/events`));
  assertProblem(await cy.get(`${path}/events`), 503, "too_many_streams", /limit of 4/);
  assert.equal((await cy.get(path)).status, 200);
  for (const stream of streams) stream.destroy();
  await until(async () => (await cy.get(`${path}?wait=0.01`)).status === 200);
});

test("clients that stall, trickle or stop reading are hung up on, but not one that waits for us", async (t) => {
  const server = await serve(t, { workers: 1 });
  const { id } = await server.run(recorder(400_000, "sin(t)"));
  await server.stop();
  await server.start({ workers: 0, "client-timeout": 1 });
  const waiting = server.post("/v1/experiments?wait=1.5", decay());
  const silent = await dial(server, "");
  const headers = await dial(server, "GET /v1/health HTTP/1.1\r\nX: ");
  const body = await dial(
    server,
    "POST /v1/validate HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999\r\n\r\n",
  );
  const deaf = await dial(server, `GET /v1/experiments/${id}/series HTTP/1.1\r\nHost: localhost\r\n\r\n`);
  const trickle = setInterval(() => headers.write("x") + body.write(" "), 50);
  await Promise.all([silent, headers, body].map((socket) => socket.resume().hungUp));
  clearInterval(trickle);
  assert.equal((await waiting).status, 201);
  await until(() => /broken=true line="GET \S+series"/.test(server.log));
  deaf.destroy();
});

test("idle connections cannot shut a new client out, and leave nothing behind", async (t) => {
  const server = await serve(t, { workers: 0, "max-connections": 10 });
  const descriptors = await server.metric("process_open_fds");
  server.close();
  const idle = [];
  for (let i = 0; i < 150; i++) idle.push((await dial(server, "GET /")).resume());
  assert.equal((await server.get("/v1/health")).status, 200);
  await idle[0].hungUp;
  for (const socket of idle) socket.destroy();
  await until(async () => (await server.metric("process_open_fds")) <= descriptors);
});
