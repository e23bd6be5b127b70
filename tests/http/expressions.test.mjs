// The dashboard reads expressions with a parser of its own. It must give the engine's values and share its refusals.

import assert from "node:assert/strict";
import { createRequire } from "node:module";
import { join } from "node:path";
import { test } from "node:test";
import { root, sharedServer } from "./support/server.mjs";

const server = await sharedServer();
const { outputFiles } = createRequire(join(root, "web/package.json"))("esbuild").buildSync({
  entryPoints: [join(root, "web/src/model/model.ts")],
  bundle: true,
  format: "esm",
  write: false,
});
const dashboard = await import(`data:text/javascript,${encodeURIComponent(outputFiles[0].text)}`);

const model = {
  parameters: { a: 2.5, b: -0.75, c: 3, zero: 0, k: [1, 2, 4] },
  states: { x: { initial: 0.4, rate: "0" } },
  terms: { twice: "2*x" },
  tables: { curve: { x: [0, 1, 3], y: [1, 5, 4] } },
};
const definitionOf = (expressions) => ({
  plant: { model: { ...model, outputs: Object.fromEntries(expressions.map((text, i) => [`y${i}`, text])) } },
  time: { duration: 1, step: 1 },
});
const inBrowser = (text) =>
  dashboard.calculate(
    text,
    dashboard.scopeOf(model, () => undefined),
  );

const WRITTEN = `-a^2; a^b^c; 2^-1^2; a**-b*c; -a*-b; a - b - c; a/b/c; +-+a; 1.; .5e1; 1.e-2; 2E+1; pi*twice;
  a < c; a + 1 > c; (a < c) < x; a == 2.5; a != b; a ~= b; a <= a; b >= a; 0^zero; b^c; sqrt(b); ssqrt(b); ssqrt(1e-5);
  log(a) + log10(a) + exp(b); sin(a)*cos(b)/tan(x); atan(b) + tanh(b); abs(b)*sign(b) + sign(zero);
  min(a, b, c) + max(a, b, c); if(zero, a, b); if(b, a, c); asin(x) + acos(b); atan2(b, -a); atan2(zero, b);
  sinh(b)*cosh(b); erf(b) + erf(c); floor(b) + ceil(a); round(a); round(-a); mod(b, a); mod(a, b); hypot(a, b, c);
  clip(a, b, x); a and zero; zero or b; not a; not not a; not a < b; not zero and zero; a or zero and zero;
  curve(x) + curve(-1) + curve(9) + curve(1); k[2] + k[1 + 2]; sum(i=1..3, k[i]*i); sum(i=1..c, sum(j=1..i, j))`;

/** Seeded, so that a failure can be repeated. Every value stays finite. */
function randomExpressions(count) {
  let seed = 1;
  const pick = (items) => {
    seed = (seed * 48271) % 2147483647;
    return items[seed % items.length];
  };
  const atom = () => pick(["a", "b", "x", "2", "0.7", "twice", "k[2]"]);
  const forms = [
    (next) => `${next()} ${pick(["+", "-", "*"])} ${next()}`,
    (next) => `${next()}/${atom()}^${pick(["2", "-1"])}`,
    (next) => `-${next()}`,
    (next) => `(${next()} ${pick(["<", ">=", "and", "or"])} ${next()})`,
    (next) => `${pick(["sin", "atan", "abs", "curve", ""])}(${next()})`,
    (next) => `${pick(["min", "max"])}(${next()}, ${next()})`,
  ];
  const build = (depth) => (depth ? pick(forms)(() => build(depth - 1)) : atom());
  return Array.from({ length: count }, () => build(3));
}

test("both give the same values", async () => {
  const expressions = [...WRITTEN.split(/;\s+/), ...randomExpressions(200)];
  const { series } = await server.series((await server.run(definitionOf(expressions))).id);
  const differing = expressions.filter((text, i) => {
    const [expected] = series[`y${i}`];
    return (
      expected === null || !(Math.abs(inBrowser(text) - expected) <= 1e-12 * Math.max(1, Math.abs(expected)))
    );
  });
  assert.deepEqual(differing, []);
});

const WRONG = `a +; * a; a b; 2a; 2(a); (a; a); (); a,b; 1,5; 1..2; 0x10; 1e; 1e999; a = b; a && b; a % b; !a; [a]; a^; α;
  a\u00a0+ b; a < b < c; a == b != c; sin(); sin(a, b); min(a); if(a, b); clip(a, b); atan2(a); curve(a, b); nothing;
  nothing(a); sin; k[4]; k[1.5]; a and; a + not b; sum(i=1..3)`;

test("what the engine refuses has no value in the dashboard", async () => {
  const accepted = [];
  for (const text of WRONG.split(/;[ \n]+/)) {
    assert.equal((await server.post("/v1/experiments", definitionOf([text]))).status, 422, text);
    if (!Number.isNaN(inBrowser(text))) accepted.push(text);
  }
  assert.deepEqual(accepted, []);
});
