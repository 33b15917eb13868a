import assert from "node:assert/strict";
import * as fc from "fast-check";
import { decodeDatagram, encodeDatagram } from "../../../drivers/bacnet/protocol/datagram.ts";
import { Denial } from "../../../drivers/bacnet/protocol/denial.ts";
import {
  announcedDeviceId,
  readProperty,
  readPropertyMultiple,
  writePresentValue,
} from "../../../drivers/bacnet/protocol/services.ts";
import { numberTag, OtherValue, readTags, Tag } from "../../../drivers/bacnet/protocol/tags.ts";
import { unitSymbol } from "../../../drivers/bacnet/protocol/units.ts";
import { objectNamed } from "../../support/bacnet.ts";
import { bytes, SEEDED } from "../../support/basics.ts";

const valueOf = (hex) => readTags(bytes(hex), (reader) => reader.value());

Deno.test("each tag gives its value", () => {
  const expected = {
    "00": null,
    "11": true,
    "22 01 00": 256,
    "32 ff 00": -256,
    "44 41 ab 33 33": 21.4,
    "55 08 40 52 00 00 00 00 00 00": 72,
    "91 03": 3,
    "c4 00 c0 00 0f": objectNamed("binary-input:15"),
    "73 00 c3 a4": "ä",
    "72 00 e4": "ä",
    "73 04 00 e4": "ä",
    [`75 fe 01 01 00 ${"41".repeat(256)}`]: "A".repeat(256),
    "82 04 40": new OtherValue(0x40),
    "0e 1e 21 01 1f 0f": new OtherValue(),
    "44 41 ab": undefined,
    "0f": undefined,
  };
  assert.deepEqual(Object.keys(expected).map(valueOf), Object.values(expected));
  assert.deepEqual([19, 62, 95, 98, 135, 253, 254].map(unitSymbol), [
    "kWh",
    "°C",
    undefined,
    "%",
    "m3/h",
    "Pa·s",
    undefined,
  ]);
});

Deno.test("a whole number is written as a REAL to an analog value, and null releases it", () => {
  const object = objectNamed("analog-value:2");
  assert.equal(
    writePresentValue(object, numberTag(Tag.real, 21), 8).parameters.toHex(),
    "0c0080000219553e4441a800003f4908",
  );
  assert.deepEqual(
    [[Tag.signed, 128], [Tag.signed, -129], [Tag.unsigned, 2 ** 32 - 1]].map(([tag, value]) =>
      Uint8Array.from(numberTag(tag, value)).toHex()
    ),
    ["320080", "32ff7f", "24ffffffff"],
  );
});

Deno.test("an answer counts only for the object, the property and the element that were asked for", () => {
  const { decode } = readProperty(1, 85);
  assert.equal(decode(bytes("0c 00000001 19 55 3e 21 07 3f")), 7);
  for (
    const other of [
      "0c 00000002 19 55 3e 21 07 3f",
      "0c 00000001 19 6f 3e 21 07 3f",
      "0c 00000001 19 55 29 01 3e 21 07 3f",
    ]
  ) {
    assert.equal(decode(bytes(other)), undefined);
  }
  const many = readPropertyMultiple([{ object: 1, properties: [85, 111] }]);
  assert.deepEqual(many.decode(bytes("0c 00000001 1e 29 55 4e 21 07 4f 29 6f 5e 91 02 91 20 5f 1f")), [
    7,
    new Denial("error", 32),
  ]);
  assert.equal(many.decode(bytes("0c 00000001 1e 29 6f 4e 21 07 4f 29 55 4e 21 07 4f 1f")), undefined);
  assert.equal(many.decode(bytes("0c 00000001 1e 29 55 4e 21 07 4f 1f")), undefined);
});

Deno.test("the headers carry a route in both directions, and a forwarded broadcast its origin", () => {
  const destination = { network: 2001, mac: "0c" };
  assert.equal(encodeDatagram([2, 0x65, 1, 12], { destination }).toHex(), "810a000f012407d1010cff0265010c");
  const { origin, source, payload } = decodeDatagram(
    bytes("81 04 001b c0000228 bac0 01 28 ffff 00 07d1 01 0c fe 10 00 c4 020004d2"),
  );
  assert.deepEqual([origin, source, announcedDeviceId(payload)], [
    { hostname: "192.0.2.40", port: 47808 },
    destination,
    1234,
  ]);
});

Deno.test("an answer that is cut short gives nothing, and no bytes make a decoder throw", async () => {
  const many = readPropertyMultiple([{ object: 1, properties: [85] }]);
  const whole = bytes("0c 00000001 1e 29 55 4e 44 41ab3333 4f 1f");
  for (let length = 0; length < whole.length; length++) assert.equal(many.decode(whole.subarray(0, length)), undefined);
  await fc.assert(
    fc.property(fc.uint8Array({ maxLength: 40 }), fc.nat(whole.length), (rest, kept) => {
      const results = many.decode(Uint8Array.of(...whole.subarray(0, kept), ...rest));
      assert(results === undefined || results.length === 1);
      const datagram = decodeDatagram(Uint8Array.of(0x81, 0x0a, 0, rest.length + 5, 1, ...rest));
      assert(datagram === undefined || datagram.payload.length > 0);
    }),
    { ...SEEDED, numRuns: 2000 },
  );
});

Deno.test("the short cut through an answer gives what the general reader does, whichever byte is changed", () => {
  const request = readPropertyMultiple([{ object: 5, properties: [85, 111] }]);
  const general = (answer) =>
    readTags(answer, (reader) => {
      if (reader.number(0) !== 5 || !reader.opens(1)) reader.fail();
      const results = [85, 111].map((property) =>
        reader.number(2) === property && reader.opens(4) ? reader.valuesUntil(4) : reader.fail()
      );
      return reader.closes(1) ? results : reader.fail();
    });
  for (const value of ["44 41 92 66 66", "91 01", "21 ff"]) {
    const whole = bytes(`0c 00 00 00 05 1e 29 55 4e ${value} 4f 29 6f 4e 82 04 40 4f 1f`);
    assert.equal(request.decode(whole).length, 2);
    for (let at = 0; at < whole.length; at++) {
      const answers = [whole.subarray(0, at), ...Array.from({ length: 256 }, (_, byte) => whole.with(at, byte))];
      for (const answer of answers) assert.deepEqual(request.decode(answer), general(answer), answer.toHex());
    }
  }
});
