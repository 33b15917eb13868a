// The Modbus server in front of an M-Bus meter and a BACnet device.

import assert from "node:assert/strict";
import { once } from "node:events";
import { connect } from "node:net";
import { analog, bacnetNetwork, deviceOf } from "../../support/bacnet.ts";
import { bytes } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { meterOf, testConverter } from "../../support/mbus.ts";
import { testsInNamespace } from "../../support/namespace.ts";

const test = testsInNamespace(import.meta.url, "Modbus server: ");
const holding = (address, keys) => ({ table: "holding", address, ...keys });
const serving = (device, points) => ({ listen: "127.0.0.1:0", devices: { [device]: { unitId: 1, points } } });

/** Both PDUs are in hex. */
async function ask(sluice, request) {
  const [pdu, [, port]] = [bytes(request), sluice.gateway.status().services.modbusServer.listen.split(":")];
  const socket = connect(Number(port), "127.0.0.1");
  socket.write(Uint8Array.of(0, 1, 0, 0, 0, pdu.length + 1, 1, ...pdu));
  const [reply] = await once(socket, "data");
  await once(socket.destroy(), "close");
  return reply.subarray(7).toString("hex");
}

test("Modbus server: it serves the points that a meter turns out to have, and lists those that do not fit", async () => {
  await using bus = await testConverter([meterOf(5, () => ["01 05 0f  01 2b 07"])]);
  await using sluice = await testGateway({
    devices: { heat: { driver: "mbus", host: bus.host, address: 5 } },
    modbusServer: serving("heat", { energy: holding(0, { type: "float32" }), power: holding(2), powr: holding(3) }),
  });
  await sluice.reaches("heat", "online");
  assert.deepEqual([await ask(sluice, "03 0000 0003"), await ask(sluice, "03 0003 0001")], [
    "03063fc000000007",
    "830b",
  ]);
  const [misfit, misspelt] = sluice.gateway.openProblems().filter(({ part }) => part === "modbusServer");
  assert.match(misfit.message, /^heat.power: a uint16 would drop the point's fractions/);
  assert.equal(misspelt.message, 'heat has no point "powr": did you mean "power"?');
});

test("Modbus server: a write that a higher priority overrules is confirmed, and the points after it are written", async () => {
  const [first, second] = [20, 20].map((value) => analog(value, { isWritable: true }));
  first.priorities[0] = 5;
  await using network = await bacnetNetwork([{
    device: deviceOf(7, { "analog-value:1": first, "analog-value:2": second }),
  }]);
  const points = { first: { object: "AV1", writable: true }, second: { object: "AV2", writable: true } };
  const places = [0, 1].map((address) => holding(address, { scale: 1, writable: true }));
  await using sluice = await testGateway({
    devices: { ahu: { driver: "bacnet", host: network.host, deviceId: 7, points } },
    modbusServer: serving("ahu", { first: places[0], second: places[1] }),
  });
  await sluice.reaches("ahu", "online");
  assert.equal(await ask(sluice, "10 0000 0002 04 0015 0016"), "1000000002");
  assert.deepEqual([first.priorities[15], second.priorities[15]], [21, 22]);
  assert.equal(await ask(sluice, "03 0000 0002"), "030400050016");
});
