import assert from "node:assert/strict";
import { nearest } from "../../../core/base/text.ts";

Deno.test("one pass searches a long list of names 200 times, and a short one always", async () => {
  const names = Array.from({ length: 1000 }, (_, index) => `temperature_${index}`);
  const searchAll = () => names.map((_, index) => nearest(`temprature_${index}`, names));
  assert.deepEqual(searchAll(), names.map((name, index) => index < 200 ? name : undefined));
  assert.deepEqual(nearest("hots", ["host", "port"]), "host");
  await Promise.resolve();
  assert.deepEqual(searchAll()[0], "temperature_0");
});
