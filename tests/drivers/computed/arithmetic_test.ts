// The short cut for sums and products, whose failure the slow way would hide.

import assert from "node:assert/strict";
import { Point } from "../../../core/pipeline/points/point.ts";
import { Arithmetic, isArithmetic } from "../../../drivers/computed/arithmetic.ts";
import { Input } from "../../../drivers/computed/graph.ts";
import { PointStep } from "../../../drivers/computed/point_step.ts";
import { Fault } from "../../../drivers/computed/term.ts";
import { resolved } from "./virtual_plant.ts";

const termOf = (expr) => resolved({ c: { x: expr } }).configs[0].settings.formulas.get("x").term;

Deno.test("only numbers and the four operations take the short cut", () => {
  const exprs = ["m.a * 2 - m.b / 3 + 1", "m.a % 2", "abs(m.a) + 1", "m.on", "'text'"];
  assert.deepEqual(exprs.map((expr) => isArithmetic(termOf(expr))), [true, false, false, false, false]);
});

Deno.test("the short cut gives the result, and leaves bad inputs and results that are not finite to the slow way", () => {
  const arithmetic = new Arithmetic();
  const inputs = { a: termOf("m.a"), b: termOf("m.b") };
  for (const name in inputs) inputs[name] = new Input(inputs[name], arithmetic.numbers, arithmetic.newSlot());
  const steps = ["(m.a + 1) * 3 - m.b", "1 / (m.a / m.b)"].map((expr) => {
    const codeStart = arithmetic.compile(termOf(expr), ({ point }) => inputs[point].slot);
    const point = new Point({ name: "x", type: "float64" }, 0);
    return new PointStep(point, arithmetic, codeStart, { computed() {} }, () => new Fault("slow"), 1, []);
  });
  const resultsOf = ([a, b]) => {
    inputs.a.set(a);
    inputs.b.set(b);
    return steps.map((step) => (step.run(0, 0), step.point.reason ?? step.point.value));
  };
  assert.deepEqual([[4, 2], [4, 0], [new Fault("bad"), 2]].map(resultsOf), [[13, 0.5], [15, "slow"], ["slow", "slow"]]);
});
