// Operators and functions at the edges of what they take, and the limits of what an expression may name.

import assert from "node:assert/strict";
import { MAX_SHOWN_PROBLEMS } from "../../../core/input/problem.ts";
import { computedDriver } from "../../../drivers/computed/driver.ts";
import { linearFormOf, termOfPieces } from "../../../drivers/computed/linear.ts";
import { inputsOf, textOf } from "../../../drivers/computed/term.ts";
import { resolved, virtualPlant } from "./virtual_plant.ts";

const [NOT_WHOLE, NO_SUCH_BIT, NO_DECIMALS] = [/whole number below 2\^53/, /from 0 to 63/, /0 to 15 decimals/];
const termOf = (expr, meters?) => resolved({ c: { x: expr } }, meters).configs[0].settings.formulas.get("x").term;
const chain = (length) => Object.fromEntries(Array.from({ length }, (_, at) => [`p${at}`, at ? `p${at - 1}` : "m.a"]));

Deno.test("each operator gives its result or its fault at the edges", async () => {
  const cases = [
    ...[["m.a < 3", false], ["m.a <= 3", true], ["m.a > 3", false], ["m.a >= 3", true], ["m.a != 3", false]],
    ...[["abs(m.a - 5)", 2], ["m.a % 0", /divides by zero/], ["clamp(m.a, 4, 9)", 4], ["clamp(m.a, 0, 9)", 3]],
    ...[["m.b & 1", NOT_WHOLE], ["1 | m.b", NOT_WHOLE], ["~m.b", NOT_WHOLE], ["~m.a", -4], ["m.a << 53", NOT_WHOLE]],
    ...[["m.a << -1", NO_SUCH_BIT], ["m.a << 64", NO_SUCH_BIT], ["m.a >> -1", NO_SUCH_BIT], ["m.a >> 64", NO_SUCH_BIT]],
    ...[["m.a >> 63", 0], ["bit(m.b, 0)", NOT_WHOLE], ["bit(m.a, m.b)", NO_SUCH_BIT], ["bit(m.a, -1)", NO_SUCH_BIT]],
    ...[["bit(m.a, 64)", NO_SUCH_BIT], ["bit(m.a + 1, 2)", true], ["bit(m.word, m.n)", /no answer/], ["m.word + 1", 6]],
    ...[["round(m.b, 15)", 0.5], ["round(m.b, 16)", NO_DECIMALS], ["round(m.b, -1)", NO_DECIMALS]],
    ...[["round(m.a, m.b)", NO_DECIMALS], ["good(m.a)", true], ["m.a ?? 7", 3], ["all(m.on, m.a > 5)", false]],
    ...[["good(m.text)", /not read yet/], ["m.text ?? 'x'", /not read yet/], ["m.n > 0 ? 1 : 2", /no answer/]],
  ];
  using plant = await virtualPlant({ c: Object.fromEntries(cases.map(([expr], index) => [`p${index}`, expr])) });
  plant.poll({ a: 3, b: 0.5, n: null, on: true, word: 5n });
  for (const [index, [expr, expected]] of cases.entries()) {
    if (expected instanceof RegExp) assert.match(`${plant.shown(`c.p${index}`)}`, expected, expr);
    else assert.equal(plant.shown(`c.p${index}`), expected, expr);
  }
});

Deno.test("a point that is found late must have the type that its place asks for", async () => {
  const points = { number: "m.x + 1", text: "m.x == 'a'", flag: { expr: "m.x ?? m.x", alarm: {} } };
  using plant = await virtualPlant({ c: points }, { meters: { m: { points: {}, findsPoints: true } } });
  const shownFor = (x) => (plant.poll({ x }), Object.keys(points).map((name) => plant.shown(`c.${name}`)));
  const [notNumber, notText, notFlag] = ["a number", "text", "true or false"].map((words) => `m.x is not ${words}`);
  assert.deepEqual([1, 1n, "a", true].map(shownFor), [
    [2, notText, notFlag],
    [2, notText, notFlag],
    [notNumber, true, notFlag],
    [notNumber, notText, true],
  ]);
});

Deno.test("a * stands for any text, and leaves out the point itself, its own device and those that are disabled", () => {
  const points = Object.fromEntries(["aba", "abba", "ab", "a", "xaba", "abab", "aa"].map((name) => [name, "float64"]));
  const matchesOf = (expr, meters) => inputsOf(termOf(expr, meters)).map(textOf).join(" ");
  assert.deepEqual(
    ["a*a", "a*b*a", "*b*b*", "ab*ba"].map((pattern) => matchesOf(`sum(m['${pattern}'])`, { m: { points } })),
    [
      "m.aba m.abba m.aa",
      "m.aba m.abba",
      "m.abba m.abab",
      "m.abba",
    ],
  );
  const meters = {
    m: { points: { x: "int16" } },
    off: { points: { x: "int16" }, isDisabled: true },
    none: { points: {} },
  };
  assert.equal(matchesOf("sum('*'.x)", { ...meters, late: { points: {}, findsPoints: true } }), "m.x late.x");
  const [{ settings }] = resolved({ c: { x: "sum(c['*'])", y: "1" } }).configs;
  assert.equal(textOf(settings.formulas.get("x").term), "sum(c.y)");
});

Deno.test("what is beyond a limit, or does not go with a point's type, is a mistake, and what is at it is none", () => {
  const many = (count) => ({
    m: { points: Object.fromEntries(Array.from({ length: count }, (_, at) => [`p${at}`, "int16"])) },
  });
  const reversed = (points) => Object.fromEntries(Object.entries(points).reverse());
  const cases = [
    [chain(32), undefined],
    [reversed(chain(32)), undefined],
    [chain(33), /^p32\.expr: over 32 computed points/],
    [reversed(chain(33)), /^p1\.expr: over 32 computed points/],
    [{ x: "sum(m['*'])" }, undefined, many(5000)],
    [{ x: "sum(m['*'])" }, /over 5000 points match/, many(5001)],
    [{ x: "sum(m['*'])" }, /not known yet/, { m: { points: {}, findsPoints: true } }],
    [{ x: "m.L1-N" }, /as in 'meter-1'\.power or meter\['L1-N'\]/, { m: { points: { "L1-N": "int16" } } }],
    [{ x: { expr: "m.on", min: 0 } }, /^x\.min: a bool is not a number/],
    [{ x: { expr: "m.a", writable: true } }, /^x\.writable: only a point that is one integral/],
    [{ x: { expr: "m.on", alarm: { clear: "m.a" } } }, /^x\.alarm\.clear: an alarm needs true or false, but m\.a is/],
    [{ x: { expr: "m.a", map: { 1: "one" } }, y: "x + 1" }, /c\.x is text/],
    [{ x: "!(m.a + 1)" }, /the result of "\+" is a number/],
    [{ x: "meter-1.power" }, /in quotes, as in/],
    [{ x: "round()" }, /give it 1 or 2,/],
    [{ x: "sum()" }, /give it at least 1,/],
    [{ x: "log(2)" }, /write ln or log10/],
    [{ x: "1e999" }, /something that is no value/],
    [{ x: "m[1]" }, /a point is named as device\.point/],
  ];
  for (const [points, mistake, meters] of cases) {
    const [first = ""] = resolved({ c: points }, meters).mistakes;
    assert.match(first, mistake ?? /^$/);
  }
  assert.equal(termOf("1".padEnd(2000)).value, 1);
  assert.throws(() => termOf("1".padEnd(2001)), /over 2000 characters/);
  assert.throws(() => termOf(" "), /an expression in quotes/);
});

Deno.test("a sum is taken apart into its pieces and their factors, and nothing else is", () => {
  const formOf = (expr) => {
    const { pieces, offset } = linearFormOf(termOf(expr));
    return `${textOf(termOfPieces(pieces))} ${offset}`;
  };
  const cases = [
    ["2 * (m.a + 1) - m.b / 4 + 5", "sum((2 * m.a), (-0.25 * m.b)) 7"],
    ["mean(m.a, m.b * 2) + sum(1, 2)", "sum((0.5 * m.a), m.b) 3"],
    ["m.a * m.b", "(m.a * m.b) 0"],
    ["m.a / (m.b + 1)", "(m.a / (m.b + 1)) 0"],
    ["m.a / 0", "(m.a / 0) 0"],
    ["max(m.a, 1)", "max(m.a, 1) 0"],
  ];
  assert.deepEqual(cases.map(([expr]) => [expr, formOf(expr)]), cases);
  assert.match(textOf(termOf(`sum(${"m.a, ".repeat(40)}1)`)), /^.{100}\.\.\. \S{16}$/);
});

Deno.test("a rate over several devices is taken apart as far as it is a sum, and is reviewed if it is none", () => {
  const meter = (pollMs) => ({ points: { a: "float64" }, pollMs });
  const meters = { m: meter(100), n: meter(100), event: meter(), other: meter() };
  const planOf = (x, rest = {}) => {
    const { configs } = resolved({ c: { x, ...rest } }, meters);
    const { term } = configs[0].settings.formulas.get("x");
    return [textOf(term), term.awaited?.map(textOf).join(), computedDriver.review(configs).length];
  };
  assert.deepEqual(planOf("rate(y)", { y: "m.a + n.a" }), ["sum(rate(m.a), rate(n.a))", undefined, 0]);
  assert.deepEqual(planOf("rate(y)", { y: { expr: "m.a + n.a", max: 9 } }), ["rate(c.y)", "m.a,n.a", 1]);
  assert.deepEqual(planOf("rate(y)", { y: "integral(m.a) + n.a" }), ["rate(c.y)", "m.a,n.a", 1]);
  assert.deepEqual(planOf("rate(y + n.a)", { y: "m.a * 2" }), ["sum(rate(c.y), rate(n.a))", undefined, 0]);
  assert.deepEqual(planOf("rate(0 * m.a + n.a)"), ["sum(rate((0 * m.a)), rate(n.a))", undefined, 0]);
  assert.deepEqual(planOf("rate(m.a * event.a)"), ["rate((m.a * event.a))", "m.a", 1]);
  assert.deepEqual(planOf("rate(other.a * event.a)"), ["rate((other.a * event.a))", "other.a,event.a", 1]);
});

Deno.test("a device has the subtopics of its alarms and totals, even of one in a clearing condition", () => {
  const points = ["m.a", { expr: "m.on", alarm: {} }, "integral(m.a)", {
    expr: "m.on",
    alarm: { clear: "integral(m.a) > 1" },
  }];
  const subtopics = points.map((x) => computedDriver.subtopics(resolved({ c: { x } }).configs[0].settings).join());
  assert.deepEqual(subtopics, ["", "alarm,acknowledged", "adjustment", "alarm,acknowledged,adjustment"]);
});

Deno.test("a device's fingerprint changes with what its expressions read", () => {
  const fingerprintWith = (a) => resolved({ c: { x: "m.a" } }, { m: { points: { a } } }).configs[0].fingerprint;
  assert.equal(new Set(["int16", "int16", "bool"].map(fingerprintWith)).size, 2);
});

Deno.test("a name is suggested only for the mistakes that are shown", () => {
  const points = Array.from({ length: MAX_SHOWN_PROBLEMS + 1 }, (_, index) => [`p${index}`, "m.txet"]);
  const fixes = resolved({ c: Object.fromEntries(points) }).mistakes.map((text) => text.split("Fix: ")[1]);
  assert.deepEqual([/"text"/.test(fixes.at(-2)), fixes.at(-1)], [true, "check the name"]);
});
