import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatAdvice } from "../../../core/input/advice.ts";
import { checkExpression } from "../../../drivers/computed/check_expression.ts";
import { Mistake } from "../../../drivers/computed/syntax.ts";
import { Point } from "../../../core/pipeline/points/point.ts";
import { loadConfig } from "../../../core/gateway/config/load.ts";
import { REGISTRIES } from "../../../cli/registries.ts";
import { SEEDED, tempDirectory, until } from "../../support/basics.ts";
import { handClocks, manualPlant, seededRandom } from "../../support/manual_plant.ts";

const computed = (expressions, more = {}) => ({
  driver: "computed",
  points: Object.fromEntries(Object.entries(expressions).map(([name, expr]) => [name, { expr }])),
  ...more,
});

Deno.test("operators and functions give what they should", async () => {
  const cases = [
    ["m.x * m.y + 1", 13],
    ["2 ** 3 ** 2", 512],
    ["-m.x % 2", -1],
    ["m.x > 2 and not m.off or false", true],
    ["m.mode == 'run' ? 'go' : 'halt'", "go"],
    ["IF(m.off, 1, 2)", 2],
    ["(0xFFFFFFFF & 0x80000001) >> 31", 1],
    ["1 << 40 | 0b11", 2 ** 40 + 3],
    ["xor(5, ~0 & 7)", 2],
    ["bit(m.word, 63) && !bit(m.word, 1)", true],
    ["m.word + 1", "m.word is beyond 2^53, and so cannot be computed with exactly"],
    ["round(2.675, 2) + clamp(9, 0, 5)", 7.68],
    ["hypot(m.x, m.y)", 5],
    ["sum('phase-*'.p, 100)", 130],
    ["mean('phase-*'['p*'])", 11],
    ["count(m.off, m.x > 0, true)", 2],
    ["'phase-1'.p / (m.x - 3)", "it divides by zero"],
    ["sqrt(-m.x) > 0", '"sqrt" gives no finite number'],
    ["1 / (1 / (m.x - 3))", "it divides by zero"],
    ["m.dead * 0", "m.dead: no answer"],
    ["m.off ? m.dead : 1", 1],
    ["m.dead > 0 && m.off", false],
    ["m.dead > 0 || m.off", "m.dead: no answer"],
    ["m.dead ?? 7", 7],
    ["good(m.dead)", false],
    ["p0 * PI", 13 * Math.PI],
  ];
  const [number, bool] = ["float64", "bool"];
  await using plant = await manualPlant({
    m: { x: number, y: number, off: bool, mode: "string", word: "uint64", dead: number },
    "phase-1": { p: number, peak: number },
    "phase-2": { p: number },
  }, { devices: { c: computed(Object.fromEntries(cases.map(([expr], index) => [`p${index}`, expr]))) } });
  plant.poll("m", { x: 3, y: 4, off: false, mode: "run", word: 2n ** 63n + 1n, dead: null });
  plant.poll("phase-1", { p: 10, peak: 3 });
  plant.poll("phase-2", { p: 20 });
  assert.deepEqual(cases.map(([expr], index) => [expr, plant.shown("c", `p${index}`)]), cases);
  const specs = (await plant.api("GET", "/api/devices/c/specs")).body;
  assert.deepEqual([specs.p0.type, specs.p3.type, specs.p4.type], ["float64", "bool", "string"]);
  assert.equal(plant.deviceStatus("c").state, "degraded");
});

Deno.test("seeded expressions agree with JavaScript's own evaluation, through bad inputs", async () => {
  const random = seededRandom(19);
  const pick = (choices) => choices[Math.floor(random() * choices.length)];
  const make = (depth) =>
    depth === 0 ? pick(["a.x", "a.y", "b.z", "2", "0.5"]) : pick([
      () => `${make(depth - 1)} ${pick(["+", "-", "*"])} ${make(depth - 1)}`,
      () => `(${make(depth - 1)}) / (1 + abs(${make(depth - 1)}))`,
      () => `${pick(["min", "max"])}(${make(depth - 1)}, ${make(depth - 1)})`,
      () => `(${make(depth - 1)} ${pick(["<", ">=", "=="])} ${make(depth - 1)} ? ${make(depth - 1)} : -${make(0)})`,
    ])();
  const texts = Array.from({ length: 60 }, (_, index) => make(1 + index % 3));
  await using plant = await manualPlant({ a: { x: "float64", y: "int16" }, b: { z: "float64" } }, {
    devices: { c: computed({ ...texts }, { report: { when: "never" } }) },
  });
  const references = texts.map((text) => new Function("a", "b", `const { abs, min, max } = Math; return ${text}`));
  const latest = { a: { x: 1, y: 1 }, b: { z: 1 } };
  const guarded = (values) => new Proxy(values, { get: (values, name) => values[name] ?? assert.fail("bad") });
  for (const device of ["a", "b"]) plant.poll(device, latest[device]);
  let badCount = 0;
  for (let turn = 0; turn < 200; turn++) {
    const device = pick(["a", "b"]);
    for (const name in latest[device]) latest[device][name] = random() < 0.1 ? null : Math.round(random() * 40 - 20);
    plant.poll(device, latest[device]);
    for (const [index, reference] of references.entries()) {
      const shown = plant.shown("c", `${index}`);
      const expected = await Promise.try(reference, guarded(latest.a), guarded(latest.b)).catch(() => undefined);
      if (expected !== undefined) assert(shown === expected, `${texts[index]}: ${shown} and ${expected}`);
      else assert.match(shown, /^[ab]\.[xyz]: no answer$/), badCount++;
    }
  }
  assert(badCount > 500 && badCount < 6000);
  assert.deepEqual(plant.sentOn("c/data"), []);
});

Deno.test("a result is evaluated once for a poll, after all that it reads, and never from half of one", async () => {
  await using plant = await manualPlant({ a: { x: "int16", y: "int16" }, b: { z: "int16" } }, {
    devices: {
      top: computed({ zero: "mid.twice - 2 * a.x", all: "a.x + a.y + b.z" }),
      mid: computed({ twice: "a.x * 2" }),
    },
  });
  plant.poll("a", { x: 1, y: 10 });
  plant.contexts.get("a").points.get("x").setGood(2, Date.now());
  plant.poll("b", { z: 100 });
  plant.poll("a", { x: 2, y: 20 });
  assert.deepEqual(plant.sentOn("top/data").map(({ metrics }) => metrics), [
    { zero: 0 },
    { all: 111 },
    { zero: 0, all: 122 },
  ]);
});

Deno.test("an input goes stale, a disabled device is bad, and a point that is found late is used", async () => {
  await using plant = await manualPlant({ a: { x: "int16" }, off: { x: "int16" }, late: {} }, {
    devices: { off: { enabled: false }, c: computed({ x: "a.x", off: "off.x", w: "late.w + 1" }, { maxAgeMs: 50 }) },
  });
  plant.poll("a", { x: 1 });
  assert.deepEqual([plant.shown("c", "x"), plant.shown("c", "off")], [1, 'off.x: the device has "enabled: false"']);
  await until("staleness", () => /^a.x: stale/.test(plant.shown("c", "x")) && /stale/.test(plant.shown("c", "w")));
  const number = new Point({ name: "w", type: "float64" }, 0);
  plant.contexts.get("late").changePoints([number]);
  plant.poll("late", { w: 4 });
  assert.equal(plant.shown("c", "w"), 5);
  plant.contexts.get("late").changePoints([new Point({ name: "w", type: "string" }, 0)], [number]);
  plant.poll("late", { w: "text" });
  assert.equal(plant.shown("c", "w"), "late.w is not a number");
});

Deno.test("rates, integrals and increases hold through bad inputs, wraps, resets and steps of the clock", async () => {
  const points = { rate: "rate(a.w) + 0 * b.z", joules: "integral(a.w)", pulses: "increase(a.n)" };
  await using plant = await manualPlant({ a: { w: "float64", n: "uint16" }, b: { z: "int16" } }, {
    devices: { c: computed(points) },
  });
  using clocks = handClocks();
  const random = seededRandom(7);
  let [joules, pulses, counter, before, wraps] = [0, 0, 0, null, 0];
  let [pulsesBefore, exact] = [0, 0];
  plant.poll("a", { n: 0 });
  for (let turn = 0; turn < 1000; turn++) {
    const passedMs = 50 + Math.floor(random() * 100);
    clocks.pass(passedMs);
    if (random() < 0.02) clocks.wallMs += (random() < 0.5 ? -1 : 1) * 3_600_000;
    const [watts, step] = [random() < 0.1 ? null : random() * 1000, Math.floor(random() * 2000)];
    const isReset = before !== null && watts !== null && counter > 10_000 && counter < 40_000 && random() < 0.02;
    wraps += Number(counter + step > 65535);
    [counter, pulses] = [((isReset ? 0 : counter) + step) % 65536, pulses + step];
    plant.poll("a", { w: watts, n: watts === null ? null : counter });
    plant.poll("b", { z: 1 });
    const shown = Object.keys(points).map((name) => plant.shown("c", name));
    if (watts === null) assert.deepEqual(shown, ["a.w: no answer", "a.w: no answer", "a.n: no answer"]);
    else {
      if (before !== null) joules += (before + watts) * passedMs / 2000;
      if (before === null) assert.equal(shown[0], "a rate needs two readings");
      else assert(Math.abs(shown[0] - (watts - before) * 1000 / passedMs) < 1e-6);
      assert(Math.abs(shown[1] - joules) < 1e-6);
      // An unusual reading is counted once the next has confirmed it.
      const total = before === null && /waiting for the next reading/.test(shown[2]) ? pulsesBefore : shown[2];
      assert(total === pulses || (total < pulses && total >= pulsesBefore), `${total} of ${pulses}`);
      [pulsesBefore, exact] = [total, exact + Number(total === pulses)];
    }
    before = watts;
  }
  assert(wraps > 3 && exact > 850, `${wraps} wraps, and ${exact} exact totals`);
});

Deno.test("the rate of an increase has no peak after an outage", async () => {
  await using plant = await manualPlant({ a: { n: "uint16" } }, {
    devices: { c: computed({ pace: "rate(increase(a.n))" }) },
  });
  using clocks = handClocks();
  const rates = new Set();
  for (let second = 0; second < 60; second++) {
    clocks.pass(1000);
    plant.poll("a", { n: second >= 20 && second < 40 ? null : 1000 + 10 * second });
    if (typeof plant.shown("c", "pace") === "number") rates.add(Math.round(plant.shown("c", "pace")));
  }
  assert.deepEqual([...rates], [10]);
});

Deno.test("the check names each mistake with its place", async () => {
  const cases = [
    ["metre.v", /no device "metre". Fix: did you mean "meter"/],
    ["meter.volts", /meter has no point "volts"/],
    ["meter.on + 1", /"\+" needs a number, but meter.on is true or false/],
    ["meter.v == 'x'", /needs a number, but "x" is text/],
    ["p5", undefined],
    ["p4 + 1", /circle: c.p4 needs c.p5 needs c.p4/],
    ["meter.v ^ 2", /x \*\* y or xor/],
    ["-2 ** 2", /two ways/],
    ["meter.v * 0,5", /decimals as 0.5/],
    ["(meter.v", /at character 9/],
    ["sqr(4)", /did you mean "sqrt"/],
    ["meter.v.constructor('x')", /no such function/],
    ["'m*'.v + 'me*'.v", /may match different points/],
    ["sum('x*'.v)", /no point matches/],
    ["meter-1.v", /in quotes/],
    ["meter.v = 1", /write "=="/],
    ["-".repeat(300) + "1", /nests more than/],
    ["abs(1, 2)", /abs is given 2 arguments/],
  ];
  using directory = tempDirectory();
  const file = directory.write(
    "s.yaml",
    `gateway: { account: a, id: b }
devices:
  meter: { driver: modbus, host: 127.0.0.1, points: { v: { register: 40001 }, on: { table: coil, address: 0 } } }
  c:
    driver: computed
    points:
${
      cases.map(([expr], index) => `      p${index}: { expr: "${expr}" }\n`).join("")
    }      alarm: { expr: meter.v, alarm: {} }`,
  );
  const { problems } = await loadConfig(file, REGISTRIES).catch((error) => error);
  for (const [index, [expr, expected]] of [...cases, ["meter.v", /an alarm needs true or false/]].entries()) {
    const message = problems.filter(({ line }) => line === 7 + index).map(formatAdvice)[0];
    if (expected === undefined) assert.equal(message, undefined);
    else assert.match(message ?? "", expected, `${expr}: ${message}`);
  }
});

Deno.test("any text is an expression or a Mistake", async () => {
  const scope = {
    device: "c",
    input: (device, point, type) => ({ kind: "input", type, device, point }),
    matching: () => [],
  };
  const words = "a . b ( ) [ ] ' , ; ? : ?? ! - ** >>> && and not 1 0x 1e999 null this sum( rate( if( __proto__ 'x' *";
  await fc.assert(
    fc.property(fc.array(fc.constantFrom(...words.split(" "), " "), { maxLength: 8 }), (parts) => {
      try {
        assert.match(checkExpression(parts.join(""), scope, "number").type, /^(number|boolean|string)$/);
      } catch (error) {
        assert(error instanceof Mistake, error);
      }
    }),
    { ...SEEDED, numRuns: 5000 },
  );
});
