import assert from "node:assert/strict";
import * as fc from "fast-check";
import { warningsAbout } from "../../../core/pipeline/devices/driver.ts";
import { registerCodec, registerCount, Unreadable } from "../../../drivers/modbus/protocol/register_codec.ts";
import { bytes, SEEDED } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { holding, loadSections, virtualDevice } from "../../support/modbus_virtual.ts";

const LAYOUTS = [
  [{ type: "uint32m10k" }, "000c 0d80", 123456],
  [{ type: "int32m10k" }, "fff4 f280", -123456],
  [{ type: "int64m10k", order: "CDAB" }, "0004 0003 0002 0001", 1000200030004n],
  [{ type: "int16sm", scale: 0.1 }, "8019", -2.5],
  [{ type: "int32sm" }, "8001 0000", -65536],
  [{ type: "uint16", bit: 4, bits: 3 }, "0050", 5],
  [{ type: "int32", bit: 14, bits: 4 }, "0003 8000", -2],
  [{ type: "int8", byte: "whole" }, "fffb", -5],
  [{ type: "bool", trueValue: 0xaa, falseValue: 0x55 }, "0055", false],
  [{ type: "string", registers: 2, encoding: "utf16" }, "0041 00e4", "Aä"],
  [{ type: "string", registers: 2, encoding: "latin1", padding: "space" }, "b043 2020", "°C"],
  [{ type: "string", registers: 2, padding: "left" }, "0041 4243", "ABC"],
  [{ type: "string", registers: 2, encoding: "dotted" }, "0102 000a", "1.2.0.10"],
  [{ type: "string", registers: 1, encoding: "hex" }, "0aff", "0AFF"],
  [{ type: "date" }, "6553 f100", "2023-11-14T22:13:20Z"],
  [{ type: "date", layout: "since2000", order: "CDAB" }, "003c 0000", "2000-01-01T00:01:00Z"],
  [{ type: "date", layout: "YMDhms", order: "CDAB" }, "1802 1d17 3b01", "2024-02-29T23:59:01"],
  [{ type: "date", layout: "DMYY", encoding: "bcd" }, "3112 2025", "2025-12-31"],
  [{ type: "date", layout: "hm" }, "061e", "06:30"],
];
const codec = (layout) => registerCodec({ order: "ABCD", ...layout });

Deno.test("makers' layouts are read and written", () => {
  for (const [layout, wire, value] of LAYOUTS) {
    assert.equal(codec(layout).decode(bytes(wire), 0), value);
    assert.deepEqual(codec(layout).encode(value), bytes(wire), `${value}`);
  }
  assert.equal(codec({ type: "string", registers: 4 }).decode(bytes("4142 4331 ffff ffff"), 0), "ABC1");
});

Deno.test("registers that do not fit their layout are bad", () => {
  for (
    const [layout, wire] of [
      [{ type: "string", registers: 2 }, "0041 0042"],
      [{ type: "string", registers: 2 }, "4100 4200"],
      [{ type: "uint32m10k" }, "0000 2710"],
      [{ type: "uint8", byte: "whole" }, "0105"],
      [{ type: "bool", trueValue: 2 }, "0001"],
      [{ type: "date", layout: "YMDhms" }, "1902 1d00 0000"],
    ]
  ) assert(codec(layout).decode(bytes(wire), 0) instanceof Unreadable, wire);
});

Deno.test("whatever a layout reads can be written, and reads the same again", async () => {
  await fc.assert(
    fc.property(
      fc.constantFrom(...LAYOUTS),
      fc.uint8Array({ minLength: 8, maxLength: 8, max: 30 }),
      ([layout], wire) => {
        const value = codec(layout).decode(wire.subarray(0, registerCount(layout) * 2), 0);
        if (!(value instanceof Unreadable)) assert.equal(codec(layout).decode(codec(layout).encode(value), 0), value);
      },
    ),
    SEEDED,
  );
});

Deno.test("a point has names, a range, decimals, and halves that lie apart", async () => {
  const points = {
    mode: holding(0, { map: { "0x64": "eco", 7: "boost" }, writable: true }),
    unnamed: holding(1, { map: { 0: "off" } }),
    limit: holding(2, { min: 0, max: 100, writable: true }),
    rounded: holding(3, { scale: 0.015, decimals: 2 }),
    energy: holding(10, { type: "uint32", secondAddress: 5 }),
  };
  await using site = await virtualDevice({ points });
  await site.pass(500);
  assert.deepEqual(site.metrics(), [{
    mode: "eco",
    unnamed: "101",
    limit_error: "the reading is above the point's max of 100",
    rounded: 1.55,
    energy: 110 * 65536 + 105,
  }]);
  await site.write("mode", "boost");
  await assert.rejects(site.write("mode", "bost"), /did you mean "boost"/);
  await assert.rejects(site.write("limit", 101), /above the point's max/);
  assert.deepEqual([...site.tables.holding.subarray(0, 3)], [7, 101, 102]);
});

Deno.test("a write-only point is never read, and a write can go to another address or be made at the start", async () => {
  const points = {
    command: holding(1, { readable: false, startValue: 6 }),
    speed: { register: 30001, writeAddress: 40021 },
  };
  await using site = await virtualDevice({ points });
  await site.pass(1500);
  await site.write("speed", 9);
  assert.deepEqual(site.requests.map(({ hex }) => hex), ["0400000001", "0600010006", "0400000001", "0600140009"]);
  assert.deepEqual([site.metrics()[1], site.devices.d.condition.state], [{ speed: 0 }, "online"]);
});

const device = (rest) => ({ driver: "modbus", host: "127.0.0.1:1", ...rest });
const load = (devices) =>
  loadSections({ devices }, { "m.csv": "name,register,type,unit\npower,30001,float32,W\nx,30003,,\n" });

Deno.test("an entry changes one key of a profile's point, and a replacement that drops the type is warned of", async () => {
  const { devices } = await load({
    a: device({ profile: "m.csv", points: { power: { scale: 0.001 }, x: { enabled: false } } }),
    b: device({ profile: "m.csv", unitId: 2, points: { power: { register: 30001, scale: 0.001 } } }),
  });
  const { power: { type, scale, unit }, ...others } = devices[0].settings.points;
  assert.deepEqual([type, scale, unit, others], ["float32", 0.001, "W", {}]);
  assert.deepEqual(warningsAbout(devices).get("a"), []);
  assert.match(warningsAbout(devices).get("b").join(), /replaces the profile's float32 .* read as a uint16/);
  await assert.rejects(
    load({ a: device({ profile: "m.csv", points: { powr: { scale: 2 } } }) }),
    /did you mean "power"/,
  );
  await assert.rejects(
    load({ a: device({ profile: "m.csv", points: { power: { bit: 2 } } }) }),
    /points\.power\.bit: /,
  );
});

Deno.test("the status warns of a copied device and of a doubtful address, and a disabled device is left alone", async () => {
  const points = { a: holding(0) };
  await using sluice = await testGateway({
    devices: {
      first: device({ points }),
      copy: device({ points }),
      other: device({ points: { a: holding(40_001) } }),
      huawei: device({ table: "holding", points: { a: { register: 32080 } } }),
      spare: device({ host: "127.0.0.1:2", enabled: false, points: { a: holding(0, { writable: true }) } }),
    },
  });
  for (const name of ["first", "copy", "other", "huawei"]) await sluice.reaches(name, "offline");
  const { problems, devices, hosts } = sluice.gateway.status();
  assert.match(
    problems.filter(({ message }) => !message.includes("connection refused"))
      .map(({ part, message }) => `${part}: ${message}`).join("\n"),
    /^device copy: .* as first does.*\ndevice other: .*"register:".*\ndevice huawei: .*input address 2079.*$/,
  );
  assert.deepEqual([devices.spare.state, Object.keys(hosts)], ["disabled", ["127.0.0.1:1"]]);
  await assert.rejects(sluice.gateway.device("spare").write("a", 1, "test"), /enabled: false/);
});

Deno.test("the points of a driver that declares its own take the same rules", async () => {
  const gps = (points) => load({ gps: { driver: "nmea", host: "127.0.0.1:1", points } });
  assert.deepEqual((await gps({ latitude: { decimals: 3 } })).devices[0].pointRules, { latitude: { decimals: 3 } });
  await assert.rejects(gps({ lattitude: { min: 0 } }), /did you mean "latitude"/);
});

for (
  const [keys, expected] of [
    [{ bits: 4, bit: 14 }, /only the bits 0 to 15/],
    [{ type: "float32", bits: 4 }, /has no fields/],
    [{ type: "uint32", secondAddress: 300 }, /cannot reach both halves/],
    [{ min: 5, max: 1 }, /less than min/],
    [{ map: { off: 0 } }, /each value first/],
    [{ layout: "YMhm" }, /a letter for each byte/],
    [{ startValue: 70_000 }, /from 0 to 65535/],
  ]
) {
  Deno.test(`the check explains ${JSON.stringify(keys)}`, () =>
    assert.rejects(load({ d: device({ points: { a: holding(0, keys) } }) }), expected));
}
