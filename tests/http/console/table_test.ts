import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { readCsv } from "../../../core/input/csv.ts";
import { decodeList, parseTable, withColumn, withRow } from "../../../http/console/draft/table.ts";
import { SEEDED } from "../../support/basics.ts";

const asGatewayReads = (text) =>
  readCsv(new TextEncoder().encode(text), { isHeader: (cells) => cells.includes("name"), headerHint: "" }).rows;

Deno.test("an edited cell reaches the gateway's reader as it was typed, and other rows keep their text", async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'ab ,;\t"\n°0'), maxLength: 6 });
  const layout = fc.tuple(
    fc.constantFrom(",", ";", "\t"),
    fc.constantFrom("\n", "\r\n"),
    fc.constantFrom("", "Meter 7, rev. B\n\n"),
  );
  await fc.assert(
    fc.property(layout, cell, ([delimiter, lineEnd, title], typed) => {
      const rows = [["name", "scale", "unit"], ["a", delimiter === "," ? "0.1" : "0,1", '"x"'], ["b", "1", "V"], [
        "c",
        "1",
        "A",
      ]];
      const text = (title + rows.map((cells) => `${cells.join(delimiter)}\n`).join("")).replaceAll("\n", lineEnd);
      const table = parseTable(text);
      assert.deepEqual([table.delimiter, table.rows[table.headerIndex].cells], [delimiter, rows[0]]);
      const edited = withRow(table, table.headerIndex + 2, ["b", typed, "V"]);
      const read = asGatewayReads(edited);
      assert.deepEqual(read[1].cells, ["b", typed.trim(), "V"]);
      assert(edited.startsWith(text.slice(0, text.indexOf(`${lineEnd}b`))));
      const again = parseTable(edited);
      assert.deepEqual(again.rows.slice(again.headerIndex + 1).map(({ line }) => line), read.map(({ line }) => line));
    }),
    SEEDED,
  );
});

Deno.test("a column goes after the last that is used, and a list is read in the encodings that people save", () => {
  assert.equal(withColumn(parseTable("name;unit\na;V;a note"), "multiplier"), "name;unit;;multiplier\na;V;a note\n");
  const text = "name;unit\r\nt;°C\r\n";
  const saved = [
    Buffer.from(text),
    Buffer.from(`\ufeff${text}`),
    Buffer.from(`\ufeff${text}`, "utf16le"),
    Buffer.from(text, "latin1"),
  ];
  assert.deepEqual(saved.map((bytes) => decodeList(bytes)), saved.map(() => text));
  assert.equal(decodeList(Buffer.from("PK\x03\x04\0\0")), undefined);
});
