import assert from "node:assert/strict";
import * as fc from "fast-check";
import { validate } from "../../../../../core/input/validate.ts";
import { lineFormat } from "../../../../../core/pipeline/devices/kit/line_format.ts";
import { readLines } from "../../../../../core/pipeline/devices/kit/line_reader.ts";
import { SEEDED } from "../../../../support/basics.ts";
import { latin1 } from "../../../../support/serial.ts";

/** A null among the chunks is an idle gap. */
function read(options, ...chunks) {
  const lines = [];
  const splitter = readLines(
    validate(lineFormat, options, "options"),
    (line) => lines.push(line.text ?? `<${line.damage}>`),
  );
  for (const chunk of chunks) chunk === null ? splitter.idle() : splitter.push(latin1(chunk));
  return lines;
}

Deno.test("however a stream is chunked, its lines are those that String.split finds", async () => {
  const chunks = fc.array(fc.string({ unit: fc.constantFrom(..."aab;\r\n"), maxLength: 12 }), { maxLength: 12 });
  const ends = fc.constantFrom(["newline", /\r\n|\r|\n/], ["CR LF", "\r\n"], ["aab", "aab"], [";", ";"]);
  await fc.assert(
    fc.property(chunks, ends, (chunks, [delimiter, separator]) => {
      const end = typeof separator === "string" ? separator : ";\n";
      const expected = (chunks.join("") + end).split(separator).slice(0, -1).map((line) =>
        line.length > 4 ? "<tooLong>" : line
      );
      assert.deepEqual(read({ delimiter, maxLineBytes: 4, keepEmpty: true }, ...chunks, end), expected);
    }),
    SEEDED,
  );
});

Deno.test("lengths, gaps, delimiters and encodings", () => {
  assert.deepEqual(read({ lengthBytes: 2, idleMs: 5, encoding: "hex" }, "\0\r\n", null, "ab"), [
    "000d",
    "<cutOff>",
    "6162",
  ]);
  assert.deepEqual(read({ idleMs: 5, maxLineBytes: 3 }, "a\n", "b", null, "long", null, "c", null), [
    "a\nb",
    "<tooLong>",
    "c",
  ]);
  for (const delimiter of ["\x03", "\\x03", "0x03", "etx", "<ETX>"]) {
    assert.deepEqual(read({ delimiter }, "a\x03"), ["a"]);
  }
  assert.throws(() => read({ delimiter: "13" }), /text or the number of a byte/);
  const decoded = ["utf-8", "ascii", "latin1", "Windows-1252"].flatMap((encoding) => read({ encoding }, "\x80\n"));
  assert.deepEqual(decoded, ["<badEncoding>", "<badEncoding>", "\x80", "€"]);
});
