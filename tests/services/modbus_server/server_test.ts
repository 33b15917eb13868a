import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import * as fc from "fast-check";
import { MAX_CLIENTS } from "../../../drivers/modbus/listeners.ts";
import { mbapFrame } from "../../../drivers/modbus/protocol/mbap.ts";
import { createTables, respond } from "../../../drivers/modbus/protocol/responder.ts";
import { bytes, SEEDED, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { holding, loadSections } from "../../support/modbus_virtual.ts";
import { modbusTcpServer } from "../../support/servers.ts";

const POINTS = {
  volts: holding(0, { type: "float32", writable: true }),
  fixed: holding(2),
  isSet: holding(2, { type: "bool" }),
  flag: holding(3, { bit: 1, writable: true }),
  alarm: holding(3, { bit: 2 }),
  power: holding(4, { exponentFrom: "exponent" }),
  exponent: holding(5, { type: "int16" }),
  absent: holding(90),
  relay: { table: "coil", address: 0, writable: true },
};

async function served(meter, rest = {}, points = POINTS) {
  const stack = new AsyncDisposableStack();
  const tables = createTables(10);
  tables.holding.set([0x4365, 0x8000, 7, 0x0004, 2305, 0xffff]);
  const writes = [];
  const field = stack.use(
    await modbusTcpServer((_, pdu) => {
      if (pdu[0] > 4) writes.push(pdu.toHex());
      return respond(tables, pdu);
    }),
  );
  const sluice = stack.use(
    await testGateway({
      devices: {
        meter: {
          driver: "modbus",
          host: `127.0.0.1:${field.port}`,
          everyMs: 3_600_000,
          timeoutMs: 5000,
          points,
        },
      },
      modbusServer: { listen: "127.0.0.1:0", devices: { meter: { unitId: 9, ...meter } }, ...rest },
    }),
  );
  await sluice.reaches("meter", "degraded");
  const status = () => sluice.gateway.status().services.modbusServer;
  const open = () => connect(Number(status().listen.split(":")[1]), "127.0.0.1").on("error", () => {});
  const socket = open();
  const ask = async (pdu, unitId = 9) => {
    socket.write(mbapFrame(unitId, bytes(pdu)));
    return (await once(socket, "data"))[0].subarray(7).toHex();
  };
  const expect = async (exchanges) => {
    for (const [request, reply] of exchanges) assert.equal(await ask(request), reply.replaceAll(" ", ""), request);
  };
  return {
    tables,
    writes,
    field,
    sluice,
    status,
    open,
    ask,
    expect,
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("a Modbus device is served at its own addresses, with no load on its bus and no invented value", async () => {
  await using server = await served({});
  const { reads } = server.sluice.deviceStatus("meter").counters;
  await server.expect([
    ["03 0000 0006", "03 0c 43658000 0007 0004 0901 ffff"],
    ["03 0001 0001", "03 02 8000"],
    ["01 0000 0001", "01 01 00"],
    ["03 0005 0002", "83 02"],
    ["03 005a 0001", "83 0b"],
    ["03 0000 007e", "83 03"],
    ["11", "91 01"],
  ]);
  assert.equal(await server.ask("03 0000 0001", 8), "830a");
  assert.deepEqual([server.sluice.deviceStatus("meter").counters.reads, server.status().counters], [reads, {
    requests: 8,
    exceptions: 5,
  }]);
});

Deno.test("only whole, writable points are written, and the answer waits for the device", async () => {
  await using server = await served({});
  await server.expect([
    ["10 0000 0003 06 3f800000 0001", "90 02"],
    ["06 0000 3f80", "86 02"],
    ["06 0003 0002", "86 02"],
    ["10 0000 0002 04 7fc00000", "90 03"],
  ]);
  assert.equal(server.sluice.deviceStatus("meter").counters.writes, 0);
  await server.expect([["10 0000 0002 04 3f800000", "10 0000 0002"], ["16 0003 fffd 0002", "16 0003 fffd 0002"], [
    "05 0000 ff00",
    "05 0000 ff00",
  ]]);
  assert.deepEqual([...server.tables.holding.subarray(0, 4), server.tables.coil[0]], [0x3f80, 0, 7, 6, 1]);
  await server.field.close();
  await until("the loss", () => Object.values(server.sluice.gateway.status().hosts)[0].state === "down");
  await server.expect([["05 0000 0000", "85 0a"]]);
});

Deno.test("listed points get their own place, type, scale and sentinel, and are read-only unless they say so", async () => {
  const points = {
    volts: holding(100, { scale: 0.1 }),
    power: holding(101, { scale: 1 }),
    absent: holding(102, { noData: "0xffff" }),
    alarm: holding(104),
    exponent: holding(105),
  };
  await using server = await served({ points }, { fillGaps: true });
  await server.expect([["03 0064 0005", "03 0a 08f7 00e7 ffff 0000 0001"], ["03 0069 0001", "83 04"], [
    "06 0064 0001",
    "86 02",
  ], ["03 0000 0001", "83 02"]]);
});

Deno.test("any request gets an answer, and with writes off none reaches the device", async () => {
  await using server = await served({}, { writes: false });
  await server.expect([["05 0000 ff00", "85 02"]]);
  const pdus = fc.tuple(
    fc.constantFrom(1, 3, 5, 6, 15, 16, 22, 23, 43, 200),
    fc.array(fc.constantFrom(0, 0, 1, 2, 4, 255), { maxLength: 12 }),
  );
  await fc.assert(
    fc.asyncProperty(pdus, async ([code, rest]) => {
      assert.equal(bytes(await server.ask(Uint8Array.of(code, ...rest).toHex()))[0] | 0x80, code | 0x80);
    }),
    SEEDED,
  );
  assert.equal(server.sluice.deviceStatus("meter").counters.writes, 0);
});

Deno.test("requests in one segment are all answered, junk ends its connection, and idle clients make room", async () => {
  await using server = await served({});
  const eager = server.open();
  let receivedBytes = 0;
  eager.on("data", (chunk) => receivedBytes += chunk.length).end(
    Uint8Array.from(Array(200).fill([...mbapFrame(9, bytes("03 0002 0001"))]).flat()),
  );
  await until("every reply", () => receivedBytes === 200 * 11);
  await once(server.open().end("GET / HTTP/1.1\r\n\r\n").resume(), "close");
  const idle = Array.from({ length: MAX_CLIENTS + 5 }, () => server.open().resume());
  await until("room to be made", () => idle.filter(({ closed }) => closed).length === 5);
  assert.equal(server.status().clients, MAX_CLIENTS);
});

for (
  const [modbusServer, expected] of [
    [{ devices: { metre: { unitId: 1 } } }, /no device "metre". Fix: did you mean "meter"/],
    [{ devices: { meter: { unitId: 1, points: { volt: holding(0) } } } }, /did you mean "volts"/],
    [{ devices: { meter: { unitId: 1, points: { volts: holding(0) } } } }, /would drop the point's fractions/],
    [
      { devices: { meter: { unitId: 1, points: { fixed: holding(0, { writable: true }) } } } },
      /own point is read-only/,
    ],
    [
      { devices: { meter: { unitId: 1, points: { fixed: holding(0), absent: holding(0) } } } },
      /absent: it overlaps fixed/,
    ],
    [{ listen: "0.0.0.0:5020", devices: { meter: { unitId: 1 } } }, /anyone on this network could write/],
  ]
) {
  Deno.test(`the check of the server says ${expected.source}`, () =>
    assert.rejects(
      loadSections({ devices: { meter: { driver: "modbus", host: "127.0.0.1", points: POINTS } }, modbusServer }),
      expected,
    ));
}

Deno.test("a client's one write is one write at the device, and the next read shows it", async () => {
  const writable = (address, rest) => holding(address, { writable: true, ...rest });
  await using server = await served({}, {}, {
    hour: writable(0, { max: 23 }),
    mode: writable(1, { map: { 0: "off", 5: "eco" } }),
    unsigned: writable(2),
    signed: writable(2, { type: "int16" }),
    isOdd: holding(2, { bit: 0 }),
    forward: writable(3, { bit: 0 }),
    reverse: writable(3, { bit: 1 }),
    absent: holding(90),
  });
  for (
    const [request, reply, written] of [
      ["06 0003 0001", "06 0003 0001", ["160003fffc0001"]],
      ["06 0003 0009", "86 03", []],
      ["06 0002 fffe", "06 0002 fffe", ["060002fffe"]],
      ["03 0002 0002", "03 04 fffe 0001", []],
      ["10 0000 0003 06 0018 0005 0003", "90 03", []],
      ["10 0000 0003 06 0017 0005 0003", "10 0000 0003", ["100000000306001700050003"]],
      ["03 0000 0003", "03 06 0017 0005 0003", []],
      // Bit 2 of the last register belongs to no point, and keeps its value.
      ["10 0002 0002 04 0009 0002", "10 0002 0002", ["10000200020400090006"]],
    ]
  ) {
    await server.expect([[request, reply]]);
    assert.deepEqual(server.writes.splice(0), written, request);
  }
  for (const unitId of [0, 255]) assert.equal(await server.ask("03 0002 0001", unitId), "03020009");
});

Deno.test("a point with a map takes only the values of its map", async () => {
  const mode = holding(6, { writable: true, map: { 0: "stop", 1: "run" } });
  await using server = await served({}, {}, { ...POINTS, mode });
  await server.expect([["06 0006 0005", "86 03"], ["06 0006 0001", "06 0006 0001"]]);
  assert.deepEqual([server.writes.length, server.tables.holding[6]], [1, 1]);
});

Deno.test("a setpoint whose map names only whole numbers fits a plain register", async () => {
  const site = { driver: "computed", points: { mode: { value: 1, writable: true, map: { 0: "stop", 1: "run" } } } };
  const modbusServer = { devices: { site: { unitId: 9, points: { mode: holding(0, { writable: true }) } } } };
  await assert.doesNotReject(loadSections({ devices: { site }, modbusServer }));
});
