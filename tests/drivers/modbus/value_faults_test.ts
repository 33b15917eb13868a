// Faults of register maps and values, each against a device that misbehaves in that way.

import assert from "node:assert/strict";
import { wordAt } from "../../../drivers/modbus/protocol/request.ts";
import { respond } from "../../../drivers/modbus/protocol/responder.ts";
import { bytes } from "../../support/basics.ts";
import { holding, virtualDevice, virtualSite } from "../../support/modbus_virtual.ts";

const writable = (address, rest = {}) => holding(address, { writable: true, ...rest });
const withHoles = (isHole) => ({ pdu, tables, send, reply }) =>
  send(
    reply(
      respond(tables, pdu, ({ address, count }) => !Array.from({ length: count }, (_, n) => address + n).some(isHole)),
    ),
  );
const sentSince = (site, index) => site.requests.slice(index).map(({ hex }) => hex);
const writesOf = (site) => sentSince(site, 0).filter((hex) => !/^0[1-4]/.test(hex));

Deno.test("holes in the map: only the point at fault is bad, the split is remembered, and it is undone with the hole", async () => {
  let hole = 5;
  await using site = await virtualDevice(
    { points: { a: holding(0, { count: 16 }) } },
    withHoles((address) => address === hole),
  );
  await site.pass(990);
  const expected = Array.from(
    { length: 16 },
    (_, index) => index === 5 ? "exception 2 (illegal data address)" : 100 + index,
  );
  assert.deepEqual(Object.values(site.metrics()[0]), expected);
  const sent = site.requests.length;
  await site.pass(1000);
  assert.deepEqual([sentSince(site, sent).length, site.counters().splits], [5, 4]);
  hole = -1;
  await site.pass(2000);
  assert.deepEqual([site.requests.at(-1).hex, site.metrics().at(-1)["a[5]"]], ["0300000010", 105]);
});

Deno.test("holes in the map: one in a bridged gap costs no point", async () => {
  const points = { a: holding(0), low: holding(4, { bit: 3 }), high: holding(4, { bit: 4 }) };
  await using site = await virtualDevice({ maxGap: 10, points }, withHoles((address) => address === 2));
  await site.pass(990);
  assert.deepEqual(sentSince(site, 0), ["0300000005", "0300000001", "0300040001"]);
  assert.deepEqual(site.metrics(), [{ a: 100, low: true, high: false }]);
});

Deno.test("smaller read limits: a device that refuses long reads is found out", async () => {
  await using site = await virtualDevice({ points: { a: holding(0, { count: 100 }) } }, ({ pdu, send, reply }) => {
    send(wordAt(pdu, 3) > 32 ? reply(bytes("83 03")) : reply());
  });
  await site.pass(990);
  assert.deepEqual(Object.values(site.metrics()[0]), Array.from({ length: 100 }, (_, index) => 100 + index));
});

Deno.test("smaller read limits: maxRegisters goes down to one point a request, and splits no value", async () => {
  const points = { a: holding(0), b: holding(1), wide: holding(2, { type: "uint32" }), c: holding(4) };
  await using site = await virtualDevice({ maxRegisters: 1, points });
  await site.pass(990);
  assert.deepEqual(sentSince(site, 0), ["0300000001", "0300010001", "0300020002", "0300040001"]);
});

Deno.test("0- or 1-based, and 4xxxx notation: each is explicit", async () => {
  await using site = await virtualSite({
    d: {
      points: { a: { register: 40001 }, b: { register: "300010" }, c: { register: "00003" }, e: { register: "1x20" } },
    },
    one: { unitId: 2, addressing: "fromOne", table: "holding", points: { a: { address: 8 } } },
    modicon: { unitId: 3, addressing: "modicon", points: { a: { address: 30005 } } },
  });
  await site.start().pass(990);
  assert.deepEqual(site.requests.map(({ unitId, hex }) => `${unitId} ${hex}`).sort(), [
    "1 0100020001",
    "1 0200130001",
    "1 0300000001",
    "1 0400090001",
    "2 0300070001",
    "3 0400040001",
  ]);
});

Deno.test("word order: the device's default and a point's own hold in one request, for reads and writes", async () => {
  const points = {
    float: writable(0, { type: "float32" }),
    text: writable(2, { type: "string", registers: 2, order: "BADC" }),
    long: writable(4, { type: "uint64" }),
  };
  await using site = await virtualDevice({ order: "CDAB", points });
  for (const [name, value] of [["float", 229.5], ["text", "abc"], ["long", 0x0001000200030004n]]) {
    await site.write(name, value);
  }
  await site.pass(1000);
  assert.deepEqual([...site.tables.holding.subarray(0, 8)], [0x8000, 0x4365, 0x6261, 0x0063, 4, 3, 2, 1]);
  assert.deepEqual(site.metrics().at(-1), { float: 229.5, text: "abc", long: 0x0001000200030004 });
});

Deno.test('"no data" sentinels: they are checked before scaling, and give bad quality', async () => {
  const points = {
    a: holding(0, { type: "int32", scale: 0.1, noData: "0x80000000" }),
    b: holding(2, { type: "int16", noData: [5, -1] }),
  };
  await using site = await virtualSite({ d: { points } });
  site.tables.holding.set([0x8000, 0, 0xffff]);
  await site.start().pass(990);
  assert.deepEqual(site.metrics(), [{ a_error: "the device reports no data", b_error: "the device reports no data" }]);
});

Deno.test("numbers mangled: scaling is decimal both ways", async () => {
  await using site = await virtualDevice({
    points: { a: writable(0, { scale: 0.1 }), b: writable(1, { scale: 0.01 }) },
  });
  await site.write("a", 6.8);
  await site.write("b", 0.29);
  await assert.rejects(site.write("a", 6553.6), { kind: "invalid" });
  await site.pass(1000);
  assert.deepEqual([site.metrics().at(-1), writesOf(site)], [{ a: 6.8, b: 0.29 }, ["0600000044", "060001001d"]]);
});

Deno.test("scale factor in another register: it comes in the same request, however the device changes it", async () => {
  const points = {
    power: writable(0, { type: "int16", exponentFrom: "exponent" }),
    exponent: holding(7, { type: "int16", noData: "0x8000", everyMs: 60_000 }),
  };
  const states = [[2305, -1], [23051, -2], [23, 1], [1, 0x8000], [1, 300], [0, -2]];
  await using site = await virtualDevice({ points }, ({ atMs, tables, send, reply }) => {
    [tables.holding[0], tables.holding[7]] = states[Math.floor(atMs / 1000)];
    send(reply());
  });
  await site.pass(5500);
  assert.deepEqual(
    site.metrics().filter((metrics) => !("exponent" in metrics)).map((metrics) => Object.values(metrics)[0]),
    [
      230.5,
      230.51,
      230,
      "its scale factor exponent is bad: the device reports no data",
      "its scale factor exponent is 300, which cannot be right",
      0,
    ],
  );
  await site.write("power", 1.5);
  assert.deepEqual([site.requests[0].hex, writesOf(site)], ["0300000008", ["0600000096"]]);
});

Deno.test("scale factor in another register: one that is far away is read before and after the value", async () => {
  const points = { power: holding(500, { exponentFrom: "exponent" }), exponent: holding(0, { type: "int16" }) };
  let changes = false;
  await using site = await virtualDevice({ points }, ({ hex, tables, send, reply }) => {
    if (changes && hex === "0301f40001") tables.holding[0] ^= 1;
    send(reply());
  });
  site.tables.holding[0] = 0xffff;
  await site.pass(500);
  changes = true;
  await site.pass(1000);
  assert.equal(site.metrics()[0].power, 60);
  assert.match(site.metrics()[1].power_error, /exponent is bad: it changed while the value was being read/);
});

Deno.test("only function 6, or only 16: it can be chosen, and a wide value is always one request", async () => {
  const points = {
    a: writable(0),
    wide: writable(2, { type: "uint32" }),
    coil: { table: "coil", address: 0, writable: true },
  };
  for (const [writeFunctions, codes] of [["single", ["06", "10", "05"]], ["multiple", ["10", "10", "0f"]]]) {
    await using site = await virtualDevice({ writeFunctions, maxRegisters: 1, points });
    for (const name of Object.keys(points)) await site.write(name, 1);
    assert.deepEqual(writesOf(site).map((hex) => hex.slice(0, 2)), codes);
  }
});

const PARTS = { bit0: writable(0, { bit: 0 }), bit2: writable(0, { bit: 2 }), high: writable(0, { byte: "high" }) };

Deno.test("one bit or byte of a register is written with function 22", async () => {
  await using site = await virtualDevice({ points: PARTS });
  await site.write("bit2", false);
  await site.write("high", 0xab);
  assert.deepEqual([writesOf(site), site.tables.holding[0]], [["160000fffb0000", "16000000ffab00"], 0xab60]);
});

Deno.test("without function 22, writes to one register are each read, changed and written in one turn", async () => {
  await using site = await virtualDevice(
    { points: PARTS },
    ({ pdu, send, reply }) => send(pdu[0] === 22 ? reply(bytes("96 01")) : reply()),
  );
  await site.write("bit2", true);
  const sent = site.requests.length;
  await site.clock.finish(
    Promise.all([["bit0", true], ["bit2", false], ["high", 1]].map((args) => site.devices.d.write(...args))),
  );
  assert.deepEqual(sentSince(site, sent).map((hex) => hex.slice(0, 2)), ["03", "06", "03", "06", "03", "06"]);
  assert.equal(site.tables.holding[0], 0x0161);
});

Deno.test("a register that cannot be read is not written in part", async () => {
  await using site = await virtualDevice({ maskWrite: false, points: PARTS }, () => {});
  await assert.rejects(site.write("bit0", true), { kind: "unavailable", message: /^Nothing was written/ });
  assert.deepEqual(writesOf(site), []);
});
