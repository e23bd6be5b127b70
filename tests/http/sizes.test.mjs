// Definitions that are too large are refused with their limit, and no check can hold the server up.

import assert from "node:assert/strict";
import { test } from "node:test";
import { assertProblem } from "./support/client.mjs";
import { decay, decayModel } from "./support/definitions.mjs";
import { CHECKER, childrenOf, processOf, serve, sharedServer, until } from "./support/server.mjs";

const server = await sharedServer({ workers: 0 });

const list = (count, item) => Array.from({ length: count }, (_, i) => item(i));
const named = (count, prefix, item) => Object.fromEntries(list(count, (i) => [`${prefix}${i}`, item(i)]));
const withModel = (changes) => decay({ plant: { model: { ...decayModel, ...changes } } });
const withRate = (rate) => withModel({ states: { x: { initial: 1, rate } } });
const tube = (cells) => decay({ plant: { model: "heat_exchanger", cells } });
const tanks = (changes) => ({ plant: { model: "two_tanks" }, time: { duration: 10, step: 1 }, ...changes });
const controlled = (controller, changes) => tanks({ setpoints: { h2: 10 }, controller, ...changes });
const uncertain = (study, changes) => tanks({ uncertainty: { k2: { uniform: [2, 4] } }, study, ...changes });
const chain = (states, changes) =>
  decay({
    plant: {
      model: {
        inputs: { u: { initial: 0 } },
        states: named(states, "x", (i) => ({ initial: 0, rate: `${i ? `x${i - 1}` : "u"} - x${i}` })),
      },
    },
    setpoints: { x0: 1 },
    ...changes,
  });
const HUGE = 1e15;

const TOO_LARGE = [
  ["/plant/model/states/x/rate", 20_000, withRate(`x${"+x".repeat(10_000)}`)],
  ["/plant/model/states/x/rate", 100, withRate(`${"(".repeat(5000)}x${")".repeat(5000)}`)],
  ["/plant/model/states/x/rate", 64, withRate("x".repeat(65))],
  ["/plant/model/states", 1000, chain(1001)],
  ["/plant/model/inputs", 200, withModel({ inputs: named(201, "u", () => 0) })],
  ["/plant/model/outputs", 1000, withModel({ outputs: named(1001, "y", () => "x") })],
  ["/plant/model/terms", 5000, withModel({ terms: named(5001, "w", () => "x") })],
  ["/plant/model/parameters", 5000, withModel({ parameters: named(5001, "p", () => 1) })],
  ["/plant/cells", 200_000, tube(HUGE)],
  ["/time", 100_000_000, decay({ time: { duration: HUGE, step: 1 } })],
  ["/time/substeps", 100_000, decay({ time: { duration: 1, step: 1, substeps: HUGE } })],
  ["/inputs/F/steps", 100_000, tanks({ inputs: { F: { steps: list(100_001, (i) => [i, 1]) } } })],
  [
    "/sensors/h1/delay",
    1_000_000,
    tanks({ time: { duration: 1e7, step: 1 }, sensors: { h1: { delay: HUGE } } }),
  ],
  ["/controller/horizon", 2000, controlled({ type: "nmpc", horizon: HUGE })],
  ["/controller/horizon", 2000, controlled({ type: "qdmc", horizon: HUGE })],
  ["/controller/kernel/lags", 5000, controlled({ type: "qdmc", kernel: { lags: HUGE } })],
  ["/controller", 400, chain(401, { controller: { type: "nmpc" } })],
  ["/controller", 400, chain(401, { controller: { type: "lqr" } })],
  ["/study", 400, chain(401, { study: { type: "analyze" } })],
  ["/study/runs", 10_000_000, uncertain({ type: "monte_carlo", runs: HUGE })],
  ["/study", 1_000_000, uncertain({ type: "monte_carlo" }, { time: { duration: 1e7, step: 1 } })],
  ["/study/order", 20, uncertain({ type: "chaos", order: HUGE })],
  [
    "/study/vary",
    10_000,
    tanks({
      study: {
        type: "sweep",
        vary: { "/seed": list(101, Number), "/plant/parameters/k2": list(100, Number) },
      },
    }),
  ],
];

test("each size beyond its limit is refused at its place, with the limit", async () => {
  for (const [pointer, limit, definition] of TOO_LARGE) {
    const { errors } = assertProblem(
      await server.post("/v1/validate", definition),
      422,
      "invalid_definition",
    );
    const told = (error) => error.pointer.startsWith(pointer) && RegExp(`\\b${limit}\\b`).test(error.message);
    assert.ok(errors.some(told), `${pointer} ${limit}: ${JSON.stringify(errors).slice(0, 500)}`);
  }
});

test("a body of too many values is refused before it is parsed", async () => {
  const body = `[${"{},".repeat(1_000_000)}{}]`;
  assertProblem(await server.post("/v1/validate", body), 400, "invalid_json", /limit of 1000000 values/);
});

/** Each of its 10,000 runs is checked, which takes seconds. */
const slowToCheck = chain(300, {
  study: { type: "sweep", vary: { "/plant/model/states/x0/initial": list(10_000, Number) } },
});

test("a check that takes too long is ended, and the next one is not affected", async (t) => {
  const strict = await serve(t, { workers: 0, "check-seconds": 0.2 });
  for (const path of ["/v1/validate", "/v1/experiments"])
    assertProblem(await strict.post(path, slowToCheck), 422, "invalid_definition", /0\.2 s.*--check-seconds/);
  await strict.submit(decay());
});

/** Waits for a process to be at a check of `slowToCheck`, which shows in its CPU time. */
const nextChecker = (lab, known) =>
  until(() =>
    childrenOf(lab.pid, CHECKER).find((pid) => !known.includes(pid) && processOf(pid).seconds > 0.1),
  );

test("one account's checks hold up nobody else, and cannot pile up", async (t) => {
  const lab = await serve(t, { workers: 0, "max-connections": 8 });
  const [ana, ben] = [lab.addUser("ana"), lab.addUser("ben")];
  const [answers, stopped] = [[], []];
  while (stopped.length < 3) {
    answers.push(ana.post("/v1/validate", slowToCheck));
    stopped.push(await nextChecker(lab, stopped));
    process.kill(stopped.at(-1), "SIGSTOP");
  }
  const waiting = [ana.post("/v1/validate", decay()), ana.post("/v1/validate", decay())];
  await until(async () => (await ben.metric("looplab_streams")) === 2);
  assertProblem(await ana.post("/v1/validate", decay()), 429, "too_many_streams");
  await ben.submit(decay());

  lab.child.kill("SIGTERM");
  for (const answer of answers) assertProblem(await answer, 503, "check_failed", /stopping/);
  await Promise.allSettled(waiting);
  assert.equal(await lab.exited, 0);
});

test("a check that crashes costs one request, and one that is killed is tried again", async (t) => {
  const lab = await serve(t, { workers: 0, launcher: ["prlimit", "--core=0"] });
  const answer = lab.post("/v1/validate", slowToCheck);
  const first = await nextChecker(lab, []);
  process.kill(first, "SIGKILL");
  process.kill(await nextChecker(lab, [first]), "SIGABRT");
  assertProblem(await answer, 503, "check_failed", /Aborted/);
  await lab.submit(decay());
});
