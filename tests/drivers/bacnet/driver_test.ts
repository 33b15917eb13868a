import assert from "node:assert/strict";
import { scan } from "../../../drivers/bacnet/commands/scan.ts";
import { decodeDatagram } from "../../../drivers/bacnet/protocol/datagram.ts";
import { analog, bacnetNetwork, deviceOf } from "../../support/bacnet.ts";
import { noLog, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { testsInNamespace } from "../../support/namespace.ts";

const test = testsInNamespace(import.meta.url, "BACnet: ");
const TRUNK = { network: 2001, mac: "0c" };

const airHandler = () =>
  deviceOf(1234, {
    "analog-input:1": analog(18.3, { unit: "°C" }),
    "analog-value:2": analog(21, { unit: "°C", isWritable: true }),
    "binary-output:1": analog(0, { states: ["Off", "On"], isWritable: true }),
    "multi-state-value:1": analog(2, { states: ["Off", "Auto", "Boost"], isWritable: true }),
    "accumulator:1": analog(123_457, { unit: "kWh", scaleExponent: -1 }),
  });
const POINTS = {
  supply: { object: "analog-input:1" },
  setpoint: { object: "analog-value:2", writable: true, priority: 8, unit: "degC" },
  fan: { object: "binary-output:1", writable: true },
  mode: { object: "multi-state-value:1", writable: true, map: { 1: "off", 2: "auto", 9: "turbo" } },
  energy: { object: "accumulator:1" },
};
const valuesOf = async (sluice) =>
  Object.fromEntries(
    Object.entries(await sluice.points("ahu")).map(([name, { value, reason }]) => [name, value ?? reason]),
  );

test("BACnet: values come with the device's units, texts and scale, and a fault flag makes only its point bad", async () => {
  const device = airHandler();
  await using network = await bacnetNetwork([{ device, remote: TRUNK }]);
  const ahu = {
    driver: "bacnet",
    host: `localhost:${network.port}`,
    network: 2001,
    address: 12,
    deviceId: 1234,
    everyMs: 20,
    points: POINTS,
  };
  await using sluice = await testGateway({ devices: { ahu } });
  await sluice.reaches("ahu", "online");
  const values = { supply: 18.3, setpoint: 21, fan: false, mode: "auto", energy: 12345.7 };
  assert.deepEqual(await valuesOf(sluice), values);
  const { body: specs } = await sluice.api("GET", "/api/devices/ahu/specs");
  assert.deepEqual(Object.values(specs).map(({ unit, description }) => unit ?? description), [
    "°C",
    "degC",
    "0: Off, 1: On",
    "1: Off, 2: Auto, 3: Boost",
    "kWh",
  ]);
  device.object("analog-input:1").hasFault = true;
  device.object("analog-value:2").value = NaN;
  await sluice.reaches("ahu", "degraded");
  assert.deepEqual(await valuesOf(sluice), {
    ...values,
    supply: "the object has its fault flag set",
    setpoint: "not a finite number",
  });
  device.deviceId = 1;
  await sluice.reaches("ahu", "offline");
  [device.deviceId, device.object("accumulator:1").scaleExponent] = [1234, 1];
  await sluice.reaches("ahu", "degraded");
  await until("the new scale", async () => (await valuesOf(sluice)).energy === 1_234_570);
  assert(network.heard.every((datagram) => datagram[1] === 0x0a && decodeDatagram(datagram).destination.mac === "0c"));
});

test("BACnet: a write has its priority, is read back, is released with null, and says when it is overruled", async () => {
  const device = airHandler();
  await using network = await bacnetNetwork([{ device }]);
  await using sluice = await testGateway({
    devices: { ahu: { driver: "bacnet", host: network.host, deviceId: 1234, everyMs: 60_000, points: POINTS } },
  });
  await sluice.reaches("ahu", "online");
  const write = async (point, value) => {
    const { status, body } = await sluice.api("PUT", `/api/devices/ahu/points/${point}`, { value });
    return status === 200 ? (await valuesOf(sluice))[point] : `${status} ${JSON.stringify(body)}`;
  };
  const slots = device.object("analog-value:2").priorities;
  assert.deepEqual([await write("setpoint", 22.3), slots[7]], [22.3, 22.3]);
  assert.deepEqual([await write("setpoint", null), slots[7]], [21, null]);
  assert.deepEqual([await write("fan", true), device.object("binary-output:1").priorities[15]], [true, 1]);
  assert.deepEqual([await write("mode", "off"), await write("mode", null)], ["off", "auto"]);
  slots[2] = 5;
  assert.match(await write("setpoint", 23), /^409 .*written at priority 8, but priority 3 holds the point at 5/);
  assert.deepEqual([slots[7], await write("setpoint", null), slots[7]], [23, 5, null]);
  assert.match(await write("mode", "turbo"), /refused the write: .*out of range/);

  const sent = network.writes.length;
  assert.match(await write("setpoint", "warm"), /^400 .*a number/);
  assert.match(await write("fan", 2), /^400 .*true or false/);
  assert.match(await write("supply", null), /^400 /);
  device.deviceId = 99;
  assert.match(await write("setpoint", 1), /Nothing was written: the device there is 99, not 1234/);
  assert.equal(network.writes.length, sent);
});

test("BACnet: the longest answers of many devices all arrive, though they come at once at one socket", async () => {
  const objects = Object.fromEntries(Array.from({ length: 60 }, (_, at) => [`analog-input:${at}`, analog(at)]));
  const points = Object.fromEntries(Object.keys(objects).map((object, at) => [`p${at}`, { object }]));
  await using networks = new AsyncDisposableStack();
  const devices = {};
  for (let deviceId = 0; deviceId < 30; deviceId++) {
    const { host } = networks.use(await bacnetNetwork([{ device: deviceOf(deviceId, objects) }]));
    devices[`d${deviceId}`] = { driver: "bacnet", host, deviceId, timeoutMs: 60_000, points };
  }
  await using sluice = await testGateway({ devices });
  for (const name of Object.keys(devices)) await sluice.reaches(name, "online");
  assert.equal(sluice.gateway.links.size, 1);
});

test("BACnet: a port that is in use is named, and the console's scan finds devices at a host and on a trunk", async () => {
  await using network = await bacnetNetwork([{ device: airHandler() }, { device: deviceOf(77, {}), remote: TRUNK }]);
  await using sluice = await testGateway({
    devices: { ahu: { driver: "bacnet", host: network.host, listen: network.host, deviceId: 1234, points: POINTS } },
  });
  await sluice.reaches("ahu", "offline");
  assert.match(sluice.deviceStatus("ahu").reason, /^socket 127.0.0.1:\d+: .*(in use|taken)/i);
  const scan = async (keys, step) =>
    (await sluice.api("POST", "/api/drivers/bacnet/tools/scan", {
      device: { host: network.host, timeoutMs: 100, ...keys },
      input: { step },
    })).body;
  assert.deepEqual(await scan({}, 0), {
    steps: 1,
    found: [{ label: "device 1234", keys: { deviceId: "1234", host: network.host } }],
  });
  assert.deepEqual(await scan({ network: 2001 }, 6), {
    steps: 64,
    found: [{ label: "device 77", keys: { deviceId: "77", host: network.host, network: "2001", address: "12" } }],
  });
});

test("BACnet: the console's list of a device's objects runs as a point list, and the device is shown by its host", async () => {
  await using network = await bacnetNetwork([{ device: airHandler() }]);
  await using sluice = await testGateway({});
  const device = { driver: "bacnet", host: network.host, deviceId: 1234 };
  const { csv, count } = (await sluice.api("POST", "/api/drivers/bacnet/tools/list", { device })).body;
  const edits = [{ path: ["devices", "ahu"], value: { ...device, points: "ahu.csv" } }];
  await sluice.api("POST", "/api/config/draft", {
    edits,
    files: { "ahu.csv": { base64: new TextEncoder().encode(csv).toBase64() } },
  });
  await sluice.reaches("ahu", "online");
  assert.deepEqual([count, Object.values(await valuesOf(sluice))], [5, [18.3, 21, false, "Auto", 12_345.7]]);
  assert.equal((await sluice.api("GET", "/api/pages/devices")).body.rows[0].place, network.host);
});

test("BACnet: a scan of a trunk asks each empty address once, as the manual's times assume", async () => {
  await using network = await bacnetNetwork([]);
  const args = ["--host", network.host, "--network", "5", "--addresses", "1-4", "--timeout", "20"];
  await assert.rejects(scan(args, noLog), /No device answered/);
  assert.deepEqual(network.heard.map((datagram) => decodeDatagram(datagram).destination.mac), ["01", "02", "03", "04"]);
});
