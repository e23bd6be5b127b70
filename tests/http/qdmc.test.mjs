// QDMC on the toluene reactor, against an independent prototype. Each design excites 300 states for 600
// samples, so these run on the optimised program; tests/unit/test_qdmc.c has the small plants.

import assert from "node:assert/strict";
import { test } from "node:test";
import { ownDefinition } from "./support/definitions.mjs";
import { sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const example = ownDefinition("hda-hot-rich-feed");
const validation = ownDefinition("hda-model-validation");

const SENSORS = ["T1", "T2", "T3", "T4", "T5"];
const QUENCHES = ["u1", "u2", "u3"];
const [E1, E2, E3] = [{ thf: 1.05 }, { cf: 1.05 }, { F: 0.97 }];
const each = (names, value) => Object.fromEntries(names.map((name) => [name, value]));
const limits = (bounds) => SENSORS.map((of) => ({ of, weight: 1e4, ...bounds }));
const moveWeights = (lambda) => each(QUENCHES, (lambda / 10) ** 2);

function near(actual, expected, tolerance) {
  const [values, wanted] = [[actual].flat(), [expected].flat()];
  const close = wanted.every((value, i) => Math.abs(values[i] - value) <= tolerance);
  assert.ok(close, `${values} is not within ${tolerance} of ${wanted}`);
}

/** `controller` and `kernel` change the example's; a null controller opens the loop. */
async function loop(changes, { controller = {}, kernel, ...rest } = {}) {
  const own = controller && {
    ...example.controller,
    kernel: { ...example.controller.kernel, ...kernel },
    ...controller,
  };
  const { id, result, warnings } = await server.run({ ...example, changes, controller: own, ...rest });
  const { series } = await server.series(id);
  const errors = SENSORS.flatMap((name) => series[name].slice(1).map((value) => value - series[name][0]));
  return {
    series,
    design: result.design,
    codes: warnings.map(({ code }) => code),
    rms: Math.hypot(...errors) / Math.sqrt(errors.length),
    peak: Math.max(...SENSORS.flatMap((name) => series[name])),
    last: QUENCHES.map((name) => series[name].at(-2)),
  };
}

const tank = { model: { cells: 1 } };
const ONE_TANK = [
  { ...tank, kernel: { source: "linear", lags: 100 } },
  { ...tank, kernel: { source: "relinearised" } },
  { ...tank, type: "nmpc", feedback: "parallel", kernel: undefined },
];

// The rms in °F: open loop, SVD-KL, then the three on one tank. Then SVD-KL's last inputs, peak and benzene.
const TABLE = {
  "a hot feed": [E1, [129.89, 26.59, 48.0, 48.062, 48.091], [107.7, 2.86, 4.65], 1309.0, 0.7364],
  "a rich feed": [E2, [3.4758, 0.5907, 0.6293, 0.6309, 0.6309], [10.8, 11.39, 11.13], 1209.8, 0.733],
  "a slow feed": [E3, [0.6925, 0.0667, 0.2208, 0.2214, 0.2214], [10.23, 10.34, 9.67], 1205.7, 0.7085],
  "a hot, rich feed": [
    { ...E1, ...E2 },
    [134.12, 27.184, 48.814, 48.845, 48.873],
    [110.69, 3.86, 5.49],
    1313.6,
    0.771,
  ],
  "a hot, slow feed": [
    { ...E1, ...E3 },
    [129.75, 26.505, 48.439, 48.521, 48.549],
    [105.42, 3.08, 4.33],
    1307.5,
    0.7442,
  ],
};

function assertHotFeed(open, ours, linear) {
  near(Math.max(...SENSORS.map((name) => open.series[name].at(-1))), 1325.2, 0.2);
  assert.ok(SENSORS.every((name) => Math.max(...ours.series[name].slice(10)) < 1300));
  near(linear.last, [63.33, 63.33, 63.33], 0.05);
  near(
    ["T1", "T5"].map((name) => linear.series[name].at(-1) - linear.series[name][0]),
    [59.5, -68.6],
    0.2,
  );
}

for (const [name, [changes, rms, last, peak, benzene]] of Object.entries(TABLE)) {
  test(`SVD-KL beats every one-tank controller on ${name}`, async () => {
    const runs = await Promise.all(
      [null, {}, ...ONE_TANK].map((controller) => loop(changes, { controller })),
    );
    near(
      runs.map((run, i) => run.rms / rms[i]),
      [1, 1, 1, 1, 1],
      0.01,
    );
    const ours = runs[1];
    near(ours.last, last, 0.05);
    near(ours.peak, peak, 0.2);
    near(ours.series.benzene.at(-1), benzene, 0.001);
    for (const sensor of SENSORS) near(ours.series[sensor].at(-1), ours.series[sensor][0], 0.25);
    assert.equal(runs[2].design.stability, "marginal");
    if (changes === E1) assertHotFeed(...runs);
    if (changes === E3)
      near(
        QUENCHES.map((input) => ours.series[input][0]),
        [10.137, 10.219, 10.034],
        0.002,
      );
  });
}

test("feedforward helps, and a measured feed temperature keeps the peak within its limit", async () => {
  near((await loop(E3, { controller: { feedforward: [] } })).rms, 0.1181, 0.0012);
  const { excite } = example.controller.kernel;
  const kernel = { excite: { ...excite, amplitudes: { ...excite.amplitudes, thf: 0.005 } } };
  const { rms, peak } = await loop(E1, { kernel, controller: { feedforward: ["F", "thf"] } });
  near(rms, 11.25, 0.11);
  near(peak, 1254.4, 0.2);
});

test("limits on inputs, moves and outputs hold", async () => {
  const [bounded, slow, capped, banded] = await Promise.all([
    loop(E1, { actuators: each(QUENCHES, { rate_limit: 100, max: 80 }) }),
    loop(E1, { actuators: each(QUENCHES, { rate_limit: 30 }) }),
    loop({}, { controller: { soft_limits: limits({ max: 1195 }) } }),
    loop(E1, { controller: { soft_limits: limits({ min: 1150, max: 1300 }) } }),
  ]);
  near([bounded.rms / 31.89, slow.rms / 37.37, banded.rms / 27.18], [1, 1, 1], 0.01);
  near(bounded.last, [80, 43.95, 0], 0.05);
  near(slow.peak, 1315.3, 0.2);
  near(slow.series["u1.command"], slow.series.u1, 1e-9);
  near(capped.series.T5.at(-1), 1195.02, 0.2);
  near(capped.last, [10.32, 8.18, 20.55], 0.05);
});

const RADII = {
  5: [0.8147, 0.789, 0.7694, 0.8382, 0.9464, 0.9957],
  2: [1.0177, 0.9903, 0.9643, 0.8974, 0.9553, 0.9964],
  1: [1.1243, 1.0806, 1.0188, 0.8918, 0.9273, 0.9952],
};

for (const [rank, radii] of Object.entries(RADII)) {
  test(`the spectral radius follows the move weight at rank ${rank}`, async () => {
    const time = { duration: 0.1, step: 0.1 };
    const runs = await Promise.all(
      [1, 5, 10, 40, 100, 400].map((lambda) =>
        loop({}, { time, kernel: { rank: Number(rank) }, controller: { move_weights: moveWeights(lambda) } }),
      ),
    );
    near(
      runs.map(({ design }) => design.spectral_radius),
      radii,
      0.002,
    );
    assert.deepEqual(
      runs.map(({ codes }) => codes.includes("unstable_loop")),
      radii.map((radius) => radius > 1),
    );
    if (rank !== "5") return;
    const { clamped, limited } = runs[3].design;
    assert.deepEqual(
      clamped.map(({ inputs }) => inputs.join("")),
      ["u1", "u2", "u3", "u1u2", "u1u3", "u2u3", "u1u2u3"],
    );
    near(
      clamped.map((set) => set.spectral_radius),
      [0.7625, 0.7589, 0.7942, 0.7871, 0.6913, 0.6927],
      0.002,
    );
    assert.ok(clamped[6].spectral_radius < 0.3);
    near(limited.find(({ of }) => of === "T3").spectral_radius, 0.9228, 0.002);
  });
}

test("the nonlinear plant diverges at the rate that the radius gives", async () => {
  for (const [lambda, samples] of [
    [1, 100],
    [5, 150],
    [10, 400],
  ]) {
    const { series, design } = await loop(
      { thf: 1 + 1e-8 },
      {
        time: { duration: samples / 10, step: 0.1, substeps: 10 },
        actuators: each(QUENCHES, { min: -1e9, max: 1e9 }),
        kernel: { rank: 1 },
        controller: { move_weights: moveWeights(lambda), soft_limits: [] },
      },
    );
    const moves = (end) =>
      Math.hypot(
        ...QUENCHES.flatMap((name) =>
          series[name].slice(end - 30, end).map((u, k) => u - series[name][end - 31 + k]),
        ),
      );
    near((moves(samples) / moves(samples / 2)) ** (2 / samples), design.spectral_radius, 0.005);
  }
});

test("within its limits, an unstable tuning keeps swinging and a stable one comes to rest", async () => {
  const swings = async (lambda) => {
    const options = { kernel: { rank: 1 }, controller: { move_weights: moveWeights(lambda) } };
    const { series } = await loop(E2, { time: { duration: 20, step: 0.1 }, ...options });
    return QUENCHES.map(
      (name) => Math.max(...series[name].slice(171)) - Math.min(...series[name].slice(171)),
    );
  };
  assert.ok(Math.min(...(await swings(1))) > 20);
  near(await swings(40), [0, 0, 0], 1e-3);
});

test("the model's exit errors grow with the amplitude", async () => {
  for (const [times, temperature, toluene] of [
    [2, 0.078, 8.7],
    [3, 0.19, 45],
  ]) {
    const amplitudes = { ...each(QUENCHES, 8 * times), F: 0.03 * times };
    const { result } = await server.run({
      ...validation,
      study: { ...validation.study, validate: { amplitudes } },
    });
    near(
      [result.validation.T5.percent.model / temperature, result.validation.toluene.percent.model / toluene],
      [1, 1],
      0.03,
    );
  }
});

test("a mirrored excitation brings the gain of the feed flow near the linearisation's", async () => {
  const { kernel } = validation.study;
  const study = { ...validation.study, kernel: { ...kernel, excite: { ...kernel.excite, mirrored: true } } };
  const { result } = await server.run({ ...validation, study });
  near(Math.abs(result.gain[4][3] + 22.38), 0.42, 0.03);
});
