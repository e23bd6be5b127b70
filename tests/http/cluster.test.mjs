// Workers that join through a real NATS server: their results, faults on every side, and who is let in.

import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, test } from "node:test";
import { collect } from "./support/client.mjs";
import { lossyWay, startBroker, startWorker } from "./support/cluster.mjs";
import { certificate, operatorSetup } from "./support/credentials.mjs";
import { blowUp, decay, decayModel, endless, ensemble, recorder, slow } from "./support/definitions.mjs";
import { atEnd, looplab, program, serve, sharedServer, temporaryFolder, until } from "./support/server.mjs";

const local = await sharedServer({ workers: 1 });

async function broker(t, settings, jetstream) {
  const started = await startBroker(settings, jetstream);
  atEnd(t, () => started.stop("SIGKILL"));
  return started;
}

function worker(t, options) {
  const started = startWorker(options);
  atEnd(t, () => started.stop());
  return started;
}

/** A broker, and a server that has no workers of its own. */
async function cluster(t, flags = {}, settings = "") {
  const nats = await broker(t, settings);
  return { nats, server: await serve(t, { workers: 0, nats: nats.url, ...flags }) };
}

/** All that a run leaves behind. A number's text gives its bits, so equal text is equal bits. */
async function outcome(server, { id }) {
  const { status, result, warnings, error, samples } = await server.ended(id);
  const { bytes } = await server.get(`/v1/experiments/${id}/series`);
  return {
    status,
    result,
    warnings,
    error,
    samples,
    series: createHash("sha256").update(bytes).digest("hex"),
  };
}

const run = async (server, definition) => outcome(server, await server.submit(definition));
const underWay = (server, { id }) => until(async () => (await server.experiment(id)).samples > 0);
const workers = async (server) => (await server.read("/v1/health")).workers;
const busyNames = async (server) => (await workers(server)).filter((w) => w.busy).map((w) => w.name);
const retries = (server) => server.metric("looplab_retries_total");

const LONG = slow(10_000);
const STUDY = ensemble(3000, 100);
const expected = { long: await run(local, LONG), study: await run(local, STUDY) };
assert.deepEqual([expected.long.status, expected.study.status], ["succeeded", "succeeded"]);

/** Plays a log of 160,000 rows. Its columns and its series are each larger than a message and a window. */
async function playLog(server) {
  const rows = Array.from({ length: 160_000 }, (_, t) => `${t},${(t * 7919) % 1009}\n`);
  const { body } = await server.post("/v1/datasets", `t,flow\n${rows.join("")}`);
  return run(server, recorder(rows.length - 1, { dataset: body.id, column: "flow" }));
}
expected.log = await playLog(local);
assert.equal(expected.log.samples, 160_000);

async function studyOfLog(server) {
  const { body } = await server.post("/v1/datasets", "t,flow\n0,1\n5,3\n20,2\n");
  const plant = { model: { ...decayModel, inputs: { u: { initial: 0 } } } };
  plant.model.states = { x: { initial: 0, rate: "u - k*x" } };
  const inputs = { u: { dataset: body.id, column: "flow" } };
  const all = await run(server, ensemble(3000, 100, { plant, inputs }));
  // The worst run's definition names the dataset, whose id differs from server to server.
  return JSON.parse(JSON.stringify(all).replaceAll(body.id, "log"));
}

/** How a command ends that must not get as far as working. */
async function refused(t, command, flags, cause) {
  if (command === "serve") return assert.rejects(serve(t, flags), cause);
  const started = worker(t, flags);
  assert.equal(await started.exited, 1);
  assert.match(started.log, cause);
  return started.log;
}

// Most of these tests wait for a timeout or a heartbeat, so they run side by side.
describe("a cluster", { concurrency: 3 }, () => {
  test("gives the bits of a local run, for runs, failures, datasets and sharded studies", async (t) => {
    const { nats, server } = await cluster(t, {}, "max_payload: 16384");
    const early = await server.submit(decay());
    assert.deepEqual(await workers(server), []);
    assert.equal((await server.experiment(early.id)).status, "queued");

    await worker(t, { nats: nats.url, name: "a", workers: 2 }).joined();
    await worker(t, { env: { LOOPLAB_NATS: nats.url }, name: "b" }).joined();
    assert.deepEqual(await outcome(server, early), await run(local, decay()));
    const sweep = decay({
      study: { type: "sweep", vary: { "/plant/model/parameters/k": [1, 2, 3] }, series: ["x"] },
    });
    for (const definition of [blowUp, sweep])
      assert.deepEqual(await run(server, definition), await run(local, definition));
    assert.deepEqual(await playLog(server), expected.log);
    const [here, there] = [await studyOfLog(local), await studyOfLog(server)];
    assert.deepEqual([there, here.status], [here, "succeeded"]);
    assert.deepEqual(await run(server, STUDY), expected.study);
    assert.ok(new Set(server.log.match(/(?<=kind=shard .*worker=)\S+/g)).size > 1, server.log);

    const listed = ["a/1", "a/2", "b/1"].map((name) => ({ name, transport: "nats", pid: null, busy: false }));
    assert.deepEqual(await workers(server), listed);
    const stream = () => nats.ask("$JS.API.STREAM.INFO.looplab-default");
    const { config, state } = await stream();
    assert.equal(config.retention, "workqueue");
    assert.ok(state.last_seq >= server.log.match(/ job /g).length);
    await until(async () => (await stream()).state.messages === 0);
  });

  test("sends again what is lost on the way, without starting over", async (t) => {
    const { nats, server } = await cluster(t);
    const seen = { server: 0, worker: 0, jobs: 0 };
    const doomed = { server: [1, 2, 9], worker: [2, 3, 20], jobs: [1] };
    const way = await lossyWay(t, nats, (subject, size) => {
      const topic = subject.split(".")[2];
      return size > 100 && topic in seen && doomed[topic].includes(++seen[topic]);
    });
    await worker(t, { nats: way }).joined();
    assert.deepEqual(await run(server, decay()), await run(local, decay()));
    assert.deepEqual(await playLog(server), expected.log);
    for (const topic in seen) assert.ok(seen[topic] > doomed[topic].at(-1), topic);
    assert.equal(await retries(server), 0);
  });

  test("runs a killed worker's job again elsewhere", async (t) => {
    const { nats, server } = await cluster(t, { "worker-timeout": 3 });
    const first = await worker(t, { nats: nats.url, name: "first" }).joined();
    const experiment = await server.submit(LONG);
    await underWay(server, experiment);
    await first.stop("SIGKILL");
    worker(t, { nats: nats.url, name: "second" });
    assert.deepEqual(await outcome(server, experiment), expected.long);
    assert.match(server.log, /worker=first\/1 outcome=lost.*fell silent[\s\S]*worker=second\/1 outcome=succ/);
    assert.deepEqual(
      (await workers(server)).map((w) => w.name),
      ["second/1"],
    );
  });

  test("ignores a worker that comes back after its job was given away", async (t) => {
    const { nats, server } = await cluster(t, { "worker-timeout": 3 });
    const sleeper = await worker(t, { nats: nats.url, name: "sleeper" }).joined();
    const experiment = await server.submit(LONG);
    await underWay(server, experiment);
    sleeper.child.kill("SIGSTOP");
    await worker(t, { nats: nats.url, name: "stand-in" }).says(/joined/);
    await until(async () => (await busyNames(server)).includes("stand-in/1"));
    sleeper.child.kill("SIGCONT");
    assert.deepEqual(await outcome(server, experiment), expected.long);
    assert.deepEqual(server.log.match(/\S+ outcome=succeeded/g), ["worker=stand-in/1 outcome=succeeded"]);
    await sleeper.says(/outcome=stopped/);
    await until(async () => (await workers(server)).length === 2);
  });

  test("carries on through a restart of the broker", async (t) => {
    const { nats, server } = await cluster(t);
    await worker(t, { nats: nats.url }).joined();
    const [running, waiting] = [await server.submit(LONG), await server.submit(STUDY)];
    await underWay(server, running);
    await nats.stop("SIGKILL");
    await until(() => /broker event=disconnected/.test(server.log));
    const meanwhile = await server.submit(decay());
    await nats.start();
    assert.deepEqual(await outcome(server, running), expected.long);
    assert.deepEqual(await outcome(server, waiting), expected.study);
    assert.equal((await server.ended(meanwhile.id)).status, "succeeded");
    assert.equal(server.log.split(`job experiment=${running.id}`).length - 1, 1, "it was not begun again");
  });

  test("loses nothing when the server is killed, and its workers stay", async (t) => {
    const { nats, server } = await cluster(t);
    const remote = await worker(t, { nats: nats.url }).joined();
    const experiment = await server.submit(LONG);
    await underWay(server, experiment);
    await server.stop("SIGKILL");
    await server.start();
    assert.deepEqual(await outcome(server, experiment), expected.long);
    assert.match(remote.log, /outcome=stopped/);
  });

  test("leaves the work to the server's own workers while the broker is away", async (t) => {
    const nats = await broker(t);
    const server = await serve(t, { workers: 1, env: { LOOPLAB_NATS: nats.url } });
    await worker(t, { nats: nats.url, workers: 2 }).joined();
    assert.deepEqual(
      (await workers(server)).map((w) => w.transport),
      ["local", "nats", "nats"],
    );
    await nats.stop("SIGKILL");
    assert.deepEqual(await run(server, STUDY), expected.study);
    assert.equal(await server.stop(), 0);
  });

  test("shows progress and who is busy, and cancelling ends the worker's process", async (t) => {
    const { nats, server } = await cluster(t);
    const remote = await worker(t, { nats: nats.url, name: "w", workers: 3 }).joined();
    const { id } = await server.submit(endless());
    const events = collect(server.events(id));
    await until(async () => (await server.experiment(id)).progress > 0);
    await underWay(server, { id });
    const [busy, ...others] = await busyNames(server);
    assert.deepEqual(others, []);
    const before = remote.processes();
    assert.equal((await server.post(`/v1/experiments/${id}/cancel`)).status, 200);
    await remote.says(new RegExp(`worker=${busy} outcome=stopped`));
    assert.equal(before.filter((pid) => !remote.processes().includes(pid)).length, 1);
    assert.deepEqual((await events).at(-1).data, { status: "cancelled" });
    assert.ok((await events).some(({ event }) => event === "samples"));
  });

  test("puts a short run ahead of the rest of another account's study", async (t) => {
    const { nats, server } = await cluster(t);
    const [ana, ben] = [server.addUser("ana"), server.addUser("ben")];
    await worker(t, { nats: nats.url }).joined();
    const { id } = await ana.submit(ensemble(200_000, 400));
    await until(() => /kind=shard/.test(server.log));
    await ben.run(decay());
    const { status, progress } = await ana.experiment(id);
    assert.ok(status === "running" && progress < 0.5, `${status} at ${progress}`);
  });

  test("holds jobs to the server's limits, and tells of a crash", async (t) => {
    const { nats, server } = await cluster(t, { "job-seconds": 0.5 });
    const remote = await worker(t, { nats: nats.url }).joined();
    const experiment = await server.submit(endless());
    await until(async () => (await server.experiment(experiment.id)).progress > 0);
    process.kill(remote.processes()[0], "SIGKILL");
    assert.equal((await outcome(server, experiment)).error.code, "cpu_limit");
    assert.match(server.log, /outcome=lost .*signal 9/);
    await server.run(decay());
  });

  test("takes back the job of a worker that is told to stop, without waiting for it", async (t) => {
    const { nats, server } = await cluster(t, { "worker-timeout": 3600 });
    const leaver = await worker(t, { nats: nats.url }).joined();
    const experiment = await server.submit(LONG);
    await underWay(server, experiment);
    assert.equal(await leaver.stop(), 0);
    await until(async () => (await workers(server)).length === 0);
    assert.match(server.log, /outcome=withdrawn/);
    const temporary = worker(t, { nats: nats.url, "idle-seconds": 2 });
    assert.deepEqual(await outcome(server, experiment), expected.long);
    assert.equal(await temporary.exited, 0);
  });

  test("turns away a worker of another version", async (t) => {
    const { nats, server } = await cluster(t);
    const { version } = await server.read("/v1/health");
    const other = version.replace(/\d/g, "9");
    const binary = join(temporaryFolder(), "looplab");
    const bytes = readFileSync(program, "latin1").replaceAll(`${version}\0`, `${other}\0`);
    writeFileSync(binary, bytes, { encoding: "latin1", mode: 0o755 });
    const { id } = await server.submit(decay());
    const cause = new RegExp(`turned away: the server is looplab ${version} .* this worker ${other}`);
    await refused(t, "worker", { binary, nats: nats.url, name: "old" }, cause);
    await until(() => /name=old event=turned_away/.test(server.log));
    const hello = { version, protocol: 2, worker: 1, name: "two\nlines", slots: 1 };
    assert.match((await nats.ask("looplab.default.hello", JSON.stringify(hello))).refusal, /plain name/);
    assert.deepEqual([await workers(server), (await server.experiment(id)).status], [[], "queued"]);
  });

  test("has one server, and shares a broker with other clusters", async (t) => {
    const { nats, server } = await cluster(t);
    await refused(t, "serve", { nats: nats.url }, /has a server already.*--cluster/);
    const early = worker(t, { nats: nats.url, cluster: "other" });
    await early.says(/waiting_for_server/);
    const other = await serve(t, { workers: 0, nats: nats.url, cluster: "other" });
    await other.run(decay());
    assert.deepEqual(await workers(server), []);
  });

  test("signs in with a password over TLS, and checks both certificates", async (t) => {
    const [ours, client, stranger] = ["IP:127.0.0.1", "DNS:worker", "IP:127.0.0.1"].map(certificate);
    const tls = ({ cert, key }) => `tls { cert_file: "${cert}", key_file: "${key}", verify: true, timeout: 60
      ca_file: "${client.cert}" }`;
    const nats = await broker(
      t,
      `${tls(ours)}\nauthorization { user: lab, password: opensesame, timeout: 60 }`,
    );
    const url = (password) => `tls://lab:${password}@127.0.0.1:${nats.port}`;
    const shown = { "nats-cert": client.cert, "nats-key": client.key };
    const flags = { nats: url("opensesame"), "nats-ca": ours.cert, ...shown };
    const server = await serve(t, { workers: 0, ...flags });
    const remote = await worker(t, flags).joined();
    assert.deepEqual(await playLog(server), expected.log);

    const log = await refused(t, "worker", { ...flags, nats: url("opensimsim") }, /refuses the credentials/);
    assert.doesNotMatch(log + remote.log + server.log, /opens/);
    await refused(t, "worker", { ...flags, "nats-ca": stranger.cert }, /cannot connect.*certificate/);
    await refused(t, "worker", { nats: flags.nats, "nats-ca": ours.cert }, /cannot connect/);
    const misnamed = await broker(t, tls(client));
    const wrongName = { ...flags, nats: `tls://127.0.0.1:${misnamed.port}`, "nats-ca": client.cert };
    await refused(t, "worker", wrongName, /cannot connect.*mismatch/);
  });

  test("signs in with a credentials file", async (t) => {
    const { settings, file } = operatorSetup();
    const { nats, server } = await cluster(t, { "nats-creds": file }, settings);
    await worker(t, { nats: nats.url, "nats-creds": file }).joined();
    await server.run(decay());
    await refused(t, "worker", { nats: nats.url }, /refuses the credentials/);
  });

  test("says why a broker or a flag cannot be used", async (t) => {
    const plain = await broker(t, "", false);
    await refused(t, "serve", { nats: plain.url }, /JetStream/);
    await refused(t, "worker", { nats: plain.url.replace("nats:", "tls:") }, /does not offer TLS/);
    await plain.stop();
    await refused(t, "serve", { nats: plain.url }, /127\.0\.0\.1:\d+: nothing answers/);
    for (const [flags, cause] of [
      [["--nats", "127.0.0.1"], /must be like nats:/],
      [["--nats", plain.url, "--workers", "0"], /1 or more/],
      [["--nats", plain.url, "--cluster", "a.>"], /--cluster takes/],
      [["--nats", plain.url, "--name", "a b"], /--name takes/],
      [["--nats", plain.url, "--nats-ca", "no-such-file"], /no-such-file: No such file/],
      [["--nats", plain.url, "--nats-key", program], /go together/],
    ]) {
      const { status, stderr } = looplab(["worker", ...flags]);
      assert.equal(status, 2);
      assert.match(stderr, cause);
    }
  });
});
