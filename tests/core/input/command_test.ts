import assert from "node:assert/strict";
import { parseArguments } from "../../../core/input/command.ts";

const SYNTAX = { options: ["out"], repeatable: ["columns", "values"] };

Deno.test("repeatable options keep their order, and the others are still refused a second time", () => {
  const { options, repeated } = parseArguments(["--values", "a", "--out=x", "--columns=b=c", "--values", "-1"], SYNTAX);
  assert.deepEqual(options, { out: "x" });
  assert.deepEqual(repeated.map(({ name, value }) => `${name} ${value}`), ["values a", "columns b=c", "values -1"]);
  assert.throws(() => parseArguments(["--out", "x", "--out", "y"], SYNTAX), /--out is given twice/);
  assert.throws(() => parseArguments(["--values"], SYNTAX), /--values needs a value/);
});
