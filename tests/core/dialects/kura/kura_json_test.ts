import assert from "node:assert/strict";
import * as fc from "fast-check";
import { encodeKuraJson } from "../../../../core/dialects/kura/kura_json.ts";
import { Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { PointTable } from "../../../../core/pipeline/points/point_table.ts";
import { SEEDED } from "../../../support/basics.ts";

const TYPES = { string: "string", boolean: "bool", number: "float64", bigint: "uint64" };

function tableOf(entries) {
  const table = new PointTable(entries.map(([name, value]) => ({ name, type: TYPES[typeof value] })), 0);
  for (const [name, value] of entries) table.byName.get(name).setGood(value, 1);
  return table;
}

Deno.test("a bad point is left out with its reason, and a 64-bit integer stays exact", () => {
  const table = tableOf([["a", 1], ["b", 2n ** 64n - 1n], ["c", false]]);
  const [a, b, c] = table.points;
  a.setBad('no "reply"', 2);
  assert.equal(
    encodeKuraJson({ sentOn: 5, metrics: table.snapshot(table.points) }),
    '{"sentOn":5,"metrics":{"a_error":"no \\"reply\\"","b":18446744073709551615,"c":false}}',
  );
  assert.equal(encodeKuraJson({ metrics: table.snapshot([c, b]) }), '{"metrics":{"c":false,"b":18446744073709551615}}');
});

Deno.test("a number that JSON cannot carry is an error, and never NaN in the text", () => {
  assert.throws(() => encodeKuraJson({ metrics: new Metrics([{ name: "x", type: "float64" }], [NaN]) }), /finite/);
});

Deno.test("any name and value give the same text as JSON.stringify", async () => {
  const text = fc.string({ unit: "binary" });
  const values = fc.oneof(text, fc.boolean(), fc.double({ noNaN: true, noDefaultInfinity: true }));
  await fc.assert(
    fc.property(text, values, (name, value) => {
      const expected = JSON.stringify({ sentOn: 5, metrics: { [`a${name}`]: value, [`b${name}`]: value } });
      const table = tableOf([[`a${name}`, value], [`b${name}`, value]]);
      for (const metrics of [table.snapshot(table.points), Metrics.of(table.points)]) {
        assert.equal(encodeKuraJson({ sentOn: 5, metrics }), expected);
      }
    }),
    SEEDED,
  );
});
