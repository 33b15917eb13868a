// A test read of a draft must leave the device as it found it.

import assert from "node:assert/strict";
import { testGateway } from "../../support/gateway.ts";
import { testCounter } from "../../support/pcn.ts";
import { modbusTcpServer, tcpServer } from "../../support/servers.ts";
import { encodeSlip } from "../../../drivers/mvb/protocol/slip.ts";
import { encodeTelegram } from "../../../drivers/mvb/protocol/telegram.ts";
import { mvbDataset } from "../../support/mvb.ts";

async function testRead(driver, device, files = {}) {
  await using sluice = await testGateway({});
  for (const [name, content] of Object.entries(files)) sluice.directory.write(name, content);
  return (await sluice.api("POST", `/api/drivers/${driver}/read`, { device })).body;
}

/** Says the same again and again, and records what it hears. */
async function talker(bytes) {
  const heard = [];
  const server = await tcpServer((socket) => {
    const timer = setInterval(() => socket.write(bytes), 50);
    socket.on("data", (chunk) => heard.push(chunk)).on("close", () => clearInterval(timer));
  });
  return Object.assign(server, { heard, host: `127.0.0.1:${server.port}` });
}

Deno.test("a test read sends no startValue to a Modbus device", async () => {
  const functions = [];
  await using meter = await modbusTcpServer((_unitId, [code]) => (functions.push(code), [3, 2, 0, 7]));
  const { points } = await testRead("modbus", {
    host: `127.0.0.1:${meter.port}`,
    points: { limit: { table: "holding", address: 5, writable: true, startValue: 900 } },
  });
  assert.deepEqual([points.limit.value, functions], [7, [3]]);
});

Deno.test("a test read neither resets a people counter nor sets its clock or its diagnostics", async () => {
  await using counter = await testCounter();
  counter.totals = { in: 41, out: 17 };
  const { points } = await testRead("pcn", counter.entry({ resetAfterRead: true, setClock: true }));
  assert.deepEqual([points.total_in.value, points.total_out.value, counter.totals], [41, 17, { in: 41, out: 17 }]);
  assert.deepEqual(counter.commands.filter((name) => ["reset", "sdatetime", "diagnostic_en"].includes(name)), []);
});

Deno.test("a test read echoes no line", async () => {
  await using scanner = await talker("hello\n");
  const { points } = await testRead("lines", { host: scanner.host, echo: true });
  await scanner.close();
  assert.deepEqual([points.message.value, scanner.heard], ["hello", []]);
});

Deno.test("a test read sends no train-bus dataset", async () => {
  const project = {
    TrafficStore: [mvbDataset("In", 1, "SINK", 2), mvbDataset("Out", 2, "SOURCE", 2)],
    Variables: [
      { Name: "level", Type: "U16", DataSet: "In", DataAddress: 0 },
      { Name: "command", Type: "U16", DataSet: "Out", DataAddress: 0 },
    ],
    PdmConfig: { MarshTime: 10 },
    PdmProgram: [{ Result: "command", Argument: "level" }],
  };
  await using bus = await talker(encodeSlip(encodeTelegram(1, Uint8Array.of(0, 9))));
  const { points } = await testRead("mvb", {
    host: bus.host,
    project: "project.yaml",
    sendTelegrams: "cyclic",
  }, { "project.yaml": JSON.stringify(project) });
  await bus.close();
  assert.deepEqual([points.level.value, bus.heard], [9, []]);
});
