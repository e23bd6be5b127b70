// Writes each fuzz target's first inputs to FOLDER/TARGET/, and its dictionary to FOLDER/TARGET.dict.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const [folder] = process.argv.slice(2);
const documentsIn = (path) => readdirSync(path).map((name) => JSON.parse(readFileSync(join(path, name))));
const examples = documentsIn("api/examples");
const plants = documentsIn("engine/plants").map(({ replaceable: _, ...model }) => model);
const time = { duration: 10, step: 1 };

const onTheLog = [
  { time, inputs: { F: { dataset: "log", column: "u" } } },
  {
    study: {
      type: "identify",
      fit: { k2: { min: 0 } },
      data: [{ dataset: "log", time: "t", columns: { F: "u", h1: "y" }, rows: [2, 30] }],
    },
  },
].map((rest) => ({ plant: { model: "two_tanks" }, ...rest }));

const kinds = [
  { parameters: { K: 2, T: 3 }, transfer: "K*(1-s)*exp(-T*s)/((10*s+1)^2*(s^2+s+1))" },
  { inputs: { u: 0, d: 1 }, transfer: { y: { expression: "(u - y)/s + d/(s*(s+1))", initial: 2 } } },
  { period: 1, transfer: "0.5*z^-2/(1 - 0.5/z)" },
  {
    parameters: { T: 0.7 },
    inputs: { u: 1 },
    states: { x: "delay(u, T) - sign(x - delay(x, 1)) - m", m: "0" },
    events: { e: { when: "x > 1 and t >= 2", set: { x: "-x/2", m: "1 - m" } } },
  },
  {
    period: 0.5,
    inputs: { u: 1 },
    states: { x: { initial: 1, next: "0.5*x + delay(u, 1)" } },
    events: { e: { when: "x > 1.9", set: { x: 0 } } },
  },
  {
    linear: {
      A: [
        [0, 1],
        ["-1", 0],
      ],
      B: [0, 1],
      C: [[1, 0]],
      D: 0,
      states: ["p", "v"],
    },
    initial: { p: 1 },
  },
  {
    states: { x: { initial: 1, rate: "-a - b" } },
    algebraic: { a: { guess: 1, min: 0, equation: "a^3 + b = x" }, b: "exp(b) - a", c: "2*c = a - c" },
  },
  {
    parameters: { n: 3, k: [1, 2, 3], "w[i=1..n][j=1..2]": "i/j" },
    inputs: { "u[1..2]": 1 },
    states: { "c[i=1..n]": { initial: "i/n", rate: "if(i > 1, c[i-1], u[1]) - k[i]*c[i]" } },
    outputs: { held: "sum(i=1..n, w[i][2]*c[i])" },
  },
];

const definitions = [
  ...examples,
  ...[...plants, ...kinds].map((model) => ({ plant: { model }, time })),
  ...onTheLog,
].map(({ name, description, tags, ...rest }, index) =>
  JSON.stringify(index ? rest : { name, description, tags, ...rest }),
);

/** With the plants' names replaced by those of the target's model. */
const expressions = plants
  .flatMap(({ states, fields, terms, outputs }) =>
    Object.values({ ...states, ...fields, ...terms, ...outputs }),
  )
  .map((variable) => (typeof variable === "string" ? variable : (variable.rate ?? variable.value)))
  .filter((text) => typeof text === "string")
  .map((text) => text.replace(/\b[a-z_]\w*\b(?!\()/gi, (name, at) => "xyupq"[(name.length + at) % 5]))
  .concat("if(x >= 1.5e-3, curve(w), -t**2)", "min(x, y, pi)^-0.5", "p*dzz(x) - dz(x)*zone(0.2, 0.6) + z")
  .concat(
    "not x > 1 and y or sum(i=1..3, if(i > 2, mod(x, i), atan2(y, i)))",
    "clip(erf(x), round(y), hypot(u, p))",
  );

const table = "t,u,y\n0,1,20.5\n1,1,20.75\n2,0,\n3,0,21\n";
const logs = [
  table,
  Buffer.from(`\ufeff${table}`, "utf16le"),
  Buffer.from("Zeit;T (°C)\r\n0;1.234,5\r\n1;2.000,25\r\n", "latin1"),
  "# rig 3\nRate,4\n\nTime (s)   Level [m]\n0 1\n% pause\n1 2e-1\nend of log\n",
  '"Time, s","Level\n(m)",pump\ns,m,\n0,"1,200",on\n1,#N/A,off\n',
  "date\ttime\ty\n31/01/2024\t23:59:59.5\t1 mA\n01/02/2024\t00:00:00.5\t2 mA\n",
  "stamp,y\n2024-03-01T10:00:00+01:00,1\n2024-03-01T09:00:01Z,NaN\n",
  "| t | y |\n|---|---|\n| 10:15 | 1.5 |\n| 10:16 | -2 |\n",
  "?decimal=comma&header=none&bad_rows=skip&separator=semicolon\n0;1,5\n1;x\n2;3\n",
  "?dates=mdy&clock=mm:ss&encoding=latin1&header=1\nday,y\n01/02/2024 1:05 PM,1\n",
  "Tag,Time,Value,Unit,Quality\nA,10:15:01,1,m,Good\nB,10:15:01,on,,Good\nA,10:15:00,x,m,Bad\nB,10:15:02,2,,Good\n",
  "?tags=c2&order=time\n0,a,1\n1,a,2\n0,b,3\n",
  "A Time,A,B Time,B\n10:15:00,1,10:15:01,2\n10:15:02,3,,\n",
  "?bad_rows=pad\nt;u;y\n3;1\n2;;2.5slpm\n1\n",
  "X0\t0\nDelta_X\t0.5\nY_Unit_Label\tV\nX_Value\tu\tComment\n\t1\thi\n\t2\nChannels\t1\n\t3\n",
  "Name;u;Name;y\nSampleTime[ms];10;SampleTime[ms];20\nUnit;V;Unit;(None)\n0;1;0;2\n10;3;20;4\n20;5\nEOF\n",
  "X,CH1,Start,Increment,\nSequence,Volt,-4e-3,2e-3\n0,1,\n1,2,\n",
  "Record Length,3,,0,1\nSource,CH2,,1,2\n,,,2,3\n",
  "# Sample rate: 2 kHz\nu,y\nu: 1 lbs, y: 2\n1,2\n2 probes found\n3,4\n",
];

const words = (text) => text.split(" ");
const functions = "sqrt exp log log10 sin cos tan atan tanh abs sign min max if ssqrt dz dzz zone at curve";
const language = [
  ...words(`${functions} asin acos atan2 sinh cosh erf floor ceil round mod hypot clip sum`).map(
    (name) => `${name}(`,
  ),
  ...words("** <= >= == != pi 1e308 1e-320 (0) and or not .. i=1..3 [i] [1] exp(-s) /(s+1) z^-1"),
];
const cells = words(
  "NaN #N/A inf true off sep=; ``` 1e308 2024-02-29 12:30:00 AM PM Jan UTC +01:00 time (s) [m]",
);

for (const [target, seeds, dictionary] of [
  ["definitions", definitions, [...language, ...words("steady initial /controller/ /plant/ ~1")]],
  ["expressions", expressions, language],
  ["logs", logs, cells],
]) {
  mkdirSync(join(folder, target), { recursive: true });
  for (const [index, seed] of seeds.entries()) writeFileSync(join(folder, target, `${index}`), seed);
  writeFileSync(join(folder, `${target}.dict`), dictionary.map((word) => `"${word}"\n`).join(""));
}
