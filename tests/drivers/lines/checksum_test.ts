import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { readLines } from "../../../core/pipeline/devices/kit/line_reader.ts";
import { CHECKSUM_TYPES } from "../../../drivers/lines/checksum_types.ts";
import { SEEDED } from "../../support/basics.ts";
import { loadSections } from "../../support/modbus_virtual.ts";

const load = async (keys) =>
  (await loadSections({ devices: { d: { driver: "lines", host: "127.0.0.1", ...keys } } })).devices[0].settings;

function linesOf(settings, ...chunks) {
  const lines = [];
  const splitter = readLines(settings, (line) => lines.push(line.damage ?? line.text), settings.check);
  for (const chunk of chunks) splitter.push(Buffer.from(chunk, "latin1"));
  if (settings.idleMs) splitter.idle();
  return lines;
}

Deno.test("each checksum has the catalogue's check value", () => {
  const digits = Buffer.from("123456789");
  assert.deepEqual(
    Object.fromEntries(Object.entries(CHECKSUM_TYPES).map(([name, { compute }]) => [name, compute(digits)])),
    {
      xor: 0x31,
      sum8: 0xdd,
      "sum8-negated": 0x23,
      "sum8-inverted": 0x22,
      sum16: 0x1dd,
      "sum16-negated": 0xfe23,
      "crc8-smbus": 0xf4,
      "crc8-maxim": 0xa1,
      "crc16-arc": 0xbb3d,
      "crc16-modbus": 0x4b37,
      "crc16-xmodem": 0x31c3,
      "crc16-ccitt-false": 0x29b1,
      "crc16-kermit": 0x2189,
      "crc16-x25": 0x906e,
      "crc16-mcrf4xx": 0x6f91,
      "crc16-dnp": 0xea82,
      crc32: 0xcbf43926,
    },
  );
});

const AFTER_ETX = { type: "xor", encoding: "binary", from: "STX", offset: 1, afterDelimiter: true };

for (
  const [what, keys, frame, text] of [
    ["hex at its end", { checksum: "crc16-xmodem" }, "12345678931C3\r\n", "123456789"],
    [
      "decimal digits",
      { checksum: { type: "sum8", encoding: "decimal", separator: ";" } },
      "123456789;221\n",
      "123456789",
    ],
    [
      "a start and a separator",
      { checksum: { type: "xor", from: "$", offset: 1, separator: "*" } },
      "$123456789*31\n",
      "$123456789",
    ],
    ["a zero after its delimiter", { delimiter: "ETX", checksum: AFTER_ETX }, "\x02121221\x03\0", "\x02121221"],
    ["the delimiter as its check byte", { delimiter: "ETX", checksum: AFTER_ETX }, "\x021212\x03\x03", "\x021212"],
    [
      "a CRC after its delimiter",
      { delimiter: "0x39", checksum: { type: "crc16-arc", from: "0x31", afterDelimiter: true } },
      "\r\n123456789BB3D",
      "12345678",
    ],
    [
      "bytes, the low one first",
      { encoding: "hex", lengthBytes: 11, checksum: "crc16-modbus" },
      "123456789\x37\x4b",
      "313233343536373839",
    ],
    [
      "bytes in another order",
      { encoding: "hex", lengthBytes: 11, checksum: { type: "crc16-modbus", order: "AB" } },
      "123456789\x4b\x37",
      "313233343536373839",
    ],
  ]
) {
  Deno.test(`a frame with ${what} is read in any pieces, and refused if a digit changes`, async () => {
    const settings = await load(keys);
    const stream = frame + frame.replace("2", "0") + frame;
    await fc.assert(
      fc.property(fc.nat(stream.length), (cut) => {
        assert.deepEqual(linesOf(settings, stream.slice(0, cut), stream.slice(cut)), [text, "badChecksum", text]);
      }),
      SEEDED,
    );
  });
}

Deno.test("a block may end in a check byte of zero, but a zero among its digits is noise", async () => {
  const settings = await load({ idleMs: 200, encoding: "latin1" });
  const block = "\r\nV\t12801\r\nChecksum\t\0";
  assert.deepEqual([block, "V\t1280\0", "V\t\x00801\t\0"].flatMap((each) => linesOf(settings, each)), [
    block,
    "noise",
    "noise",
  ]);
});

Deno.test("a checksum that cannot work is refused", async () => {
  await assert.rejects(load({ checksum: "crc16" }), /crc16-arc/);
  await assert.rejects(load({ checksum: { type: "xor", afterDelimiter: true } }), /add "delimiter:"/);
});
