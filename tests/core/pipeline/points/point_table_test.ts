import assert from "node:assert/strict";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { Point } from "../../../../core/pipeline/points/point.ts";
import { PointTable } from "../../../../core/pipeline/points/point_table.ts";

const said = (metrics) => Array.from(metrics, ({ spec, value, reason }) => `${spec.name}=${reason ?? value}`).join();

for (
  const [type, fitting, unfit] of [
    ["bool", [true, false], [0, "true", null]],
    ["int16", [-32768, 32767, -0], [32768, -32769, 1.5, 1n, "1"]],
    ["uint16", [0, 65535], [-1, 65536, 0.5, 2 ** 32]],
    ["int32", [-(2 ** 31), 2 ** 31 - 1], [2 ** 31, 0.1]],
    ["uint32", [0, 2 ** 32 - 1], [-1, 2 ** 32]],
    ["int64", [-(2n ** 63n), 2n ** 63n - 1n, -5], [2n ** 63n, 2 ** 53, 0.5]],
    ["uint64", [0n, 2n ** 64n - 1n, 5], [-1n, 2n ** 64n, -1]],
    ["float32", [229.1, 3.4e38], [3.5e38, 1n]],
    ["float64", [1e308, -0.1], [1n, true, undefined, {}]],
    ["string", ["", "text"], [1, new Uint8Array(1)]],
  ]
) {
  Deno.test(`a ${type} takes only values of its type, as a point and in an event`, () => {
    const point = new Point({ name: "p", type }, 0);
    const outcomesOf = (value) => {
      const isGood = point.setGood(value, 1);
      assert.equal(isGood, point.reason === null);
      return [point, ...Metrics.of([metric("p", type, value)])].map(({ value, reason }) => [value, reason]);
    };
    for (const value of fitting) assert.deepEqual(outcomesOf(value), Array(2).fill([value, null]));
    for (const value of unfit) {
      assert.deepEqual(outcomesOf(value), Array(2).fill([null, `not a value of the type ${type}`]));
    }
    for (const value of [NaN, Infinity]) {
      assert.deepEqual(outcomesOf(value), Array(2).fill([null, "not a finite number"]));
    }
  });
}

Deno.test("a point with names is checked by the type of its raw value", () => {
  const point = new Point(
    { name: "p", type: "string", names: { byValue: new Map([["1", "on"]]), rawType: "uint16" } },
    0,
  );
  point.setGood(1, 1);
  assert.deepEqual([point.value, point.raw], ["on", 1]);
  point.setGood("on", 2);
  assert.deepEqual([point.value, point.raw, point.reason], [null, null, "not a value of the type uint16"]);
});

Deno.test("a snapshot stays as it was, and points that come and go keep their state", () => {
  const table = new PointTable([..."abc"].map((name) => ({ name, type: "int16" })), 0);
  const [a, b, c] = table.points;
  [a, b, c].forEach((point, index) => point.setGood(index, 5));
  const [whole, part] = [table.snapshot([a, b, c]), table.snapshot([c, a])];
  assert.deepEqual([whole.indexes, whole.reasons, part.layout === whole.layout], [undefined, undefined, true]);
  c.setBad("gone", 6);
  const d = new Point({ name: "d", type: "int16" }, 0);
  d.setGood(9, 7);
  table.change([d], [a]);
  a.setGood(100, 8);
  assert.deepEqual([said(whole), said(part), said(table.snapshot(table.points))], [
    "a=0,b=1,c=2",
    "c=2,a=0",
    "b=1,c=gone,d=9",
  ]);
  assert.deepEqual([[...table.byName.keys()], table.points.map(({ timeMs }) => timeMs)], [["b", "c", "d"], [5, 6, 7]]);
  assert.equal(said(table.snapshot([d, c]).with([metric("id", "int64", 3)])), "d=9,c=gone,id=3");
});
