import assert from "node:assert/strict";
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { crc32 } from "node:zlib";
import { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { encodeSlip } from "../../../drivers/mvb/protocol/slip.ts";
import { encodeTelegram } from "../../../drivers/mvb/protocol/telegram.ts";
import { decodeTrdp, encodeTrdp } from "../../../drivers/mvb/protocol/trdp.ts";
import { servePty } from "../../../transports/serial/pty_device.ts";
import { bytes, freePort, tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { EXAMPLE, mvbDataset } from "../../support/mvb.ts";
import { tcpServer, testBroker } from "../../support/servers.ts";

const PROJECT = {
  TrafficStore: [mvbDataset("In", 1, "SINK", 2), mvbDataset("Out", 2, "SOURCE", 2), {
    Name: "Ext",
    TsName: "EXT",
    DsSize: 16,
  }],
  Variables: [
    { Name: "level", Type: "U16", DataSet: "In", DataAddress: 0 },
    { Name: "echo", Type: "U16", DataSet: "Out", DataAddress: 0 },
    { Name: "big", Type: "U64", DataSet: "Ext", DataAddress: 0 },
    { Name: "pair", Type: "I8", ArraySize: 2, DataSet: "Ext", DataAddress: 64, CheckAddress: 80 },
  ],
  PdmConfig: { MarshTime: 10 },
  PdmProgram: [{ Result: "echo", Argument: "level" }],
};

async function start(entry = {}, { sections = {}, project = PROJECT, twin } = {}) {
  using directory = tempDirectory();
  const path = directory.write("project.yaml", JSON.stringify(project));
  const train = { driver: "mvb", project: path, timeoutMs: 60_000, ...entry };
  const gateway = await testGateway({ ...sections, devices: { train, ...twin && { twin: train } } });
  return Object.assign(gateway, {
    shows: (name, value) =>
      until(`${name} = ${value}`, async () => (await gateway.points("train"))[name].value === value),
    counts: (name, count) => until(`${count} ${name}`, () => gateway.deviceStatus("train").counters[name] === count),
    command: (name, body) => gateway.api("POST", `/api/devices/train/commands/${name}`, body),
  });
}

async function udpPeer(port = 0, address = "127.0.0.1") {
  const socket = createSocket("udp4");
  const packets = [];
  socket.on("message", (datagram) => packets.push(decodeTrdp(new Uint8Array(datagram)))).bind(port, address);
  await once(socket, "listening");
  const close = () => new Promise((resolve) => socket.close(resolve));
  return { socket, packets, port: socket.address().port, [Symbol.asyncDispose]: close };
}

const packet = (sequence, hex, more) =>
  encodeTrdp({ type: "Pd", sequence, comId: 1, etbTopoCount: 0, opTrainTopoCount: 0, data: bytes(hex), ...more });
const framed = (port, hex) => encodeSlip(encodeTelegram(port, bytes(hex)));

Deno.test("TRDP comes in by port number, is marshalled and goes out; bad packets change nothing", async () => {
  await using peer = await udpPeer();
  const port = freePort();
  const send = [{ dataset: "out", comId: 9, to: `127.0.0.1:${peer.port}`, everyMs: 10 }];
  await using gateway = await start({ trdp: { listen: `127.0.0.1:${port}`, send } });
  await until("the socket", () => peer.packets.length > 0);
  const datagrams = [
    packet(5, "1234"),
    packet(5, "0bad"),
    packet(6, "0bad0bad"),
    packet(7, "0bad").with(0, 1),
    packet(8, "0bad", { comId: 2 }),
    packet(9, "0bad", { etbTopoCount: 4 }),
    packet(9, "0bad", { type: "Pe" }),
  ];
  for (const datagram of datagrams) peer.socket.send(datagram, port, "127.0.0.1");
  await gateway.counts("ignored", 3);
  const { received, repeated, wrongSize, damaged } = gateway.deviceStatus("train").counters;
  assert.deepEqual([received, repeated, wrongSize, damaged], [1, 1, 1, 1]);
  const trace = (await gateway.api("GET", "/api/devices/train/trace")).body;
  assert(trace.some(({ dropped }) => dropped === "it does not have the 2 bytes of In"));
  await gateway.shows("echo", 0x1234);
  await gateway.reaches("train", "online");
  await until("the result", () => peer.packets.at(-1).data.toHex() === "1234");
  assert.deepEqual(peer.packets.slice(0, 2).map(({ sequence, comId }) => [sequence, comId]), [[0, 9], [1, 9]]);
});

Deno.test("TRDP waits for a busy port, filters senders and answers only its own pulls", async () => {
  await using peer = await udpPeer();
  await using stranger = await udpPeer(0, "127.0.0.2");
  const port = freePort();
  const blocker = await udpPeer(port);
  await using gateway = await start({
    trdp: {
      listen: `127.0.0.1:${port}`,
      receive: [{ dataset: "In", comId: 1, from: "127.0.0.1" }],
      send: [{ dataset: "Out", comId: 9, to: `127.0.0.1:${peer.port}`, everyMs: 0 }],
    },
  });
  await gateway.reaches("train", "offline");
  assert.match(gateway.deviceStatus("train").reason, /port is in use/);
  await blocker[Symbol.asyncDispose]();
  await until("the socket", () => {
    peer.socket.send(packet(0, "0007"), port, "127.0.0.1");
    return gateway.deviceStatus("train").state === "online";
  });
  const pull = packet(0, "", { type: "Pr", comId: 9, replyComId: 9 });
  const redirected = pull.with(32, 127).with(35, 2);
  new DataView(redirected.buffer).setUint32(36, crc32(redirected.subarray(0, 36)), true);
  stranger.socket.send(packet(0, "0bad"), port, "127.0.0.1");
  stranger.socket.send(pull, port, "127.0.0.1");
  for (const request of [redirected, packet(0, "", { type: "Pr", comId: 9 }), pull]) {
    peer.socket.send(request, port, "127.0.0.1");
  }
  await gateway.counts("ignored", 4);
  await until("the reply", () => peer.packets.length > 0);
  assert.deepEqual(peer.packets.map(({ type, data }) => [type, data.toHex()]), [["Pp", "0007"]]);
});

Deno.test("a device description is received whole: nested, scaled, with texts and dynamic arrays", async () => {
  await using peer = await udpPeer();
  const port = freePort();
  const receive = [{ dataset: "Door", comId: 1 }, { dataset: "Log", comId: 2 }];
  const project = new URL("./device.xml", import.meta.url).pathname;
  await using gateway = await start({ project, trdp: { listen: `127.0.0.1:${port}`, receive } });
  const door = `01 0159 ff9c ${"54c3bc72".padEnd(400, "0")} 00000002 0007a120 3fb999999999999a`;
  await until("the socket", () => {
    peer.socket.send(packet(0, door), port, "127.0.0.1");
    return gateway.deviceStatus("train").counters.received > 0;
  });
  peer.socket.send(packet(0, "02 0007 0100 00000009 006f 006b", { comId: 2 }), port, "127.0.0.1");
  await gateway.shows("Log.text", "ok");
  const points = await gateway.points("train");
  assert.deepEqual(Object.values(points).map(({ value }) => value), [
    true,
    2.45,
    -2,
    "Tür",
    2.5,
    0.1,
    2,
    "[7,256]",
    9,
    "ok",
  ]);
  assert.equal(gateway.gateway.devices.get("train").point("Door.leaf[0].current").spec.unit, "A");
  peer.socket.send(packet(1, "09 0007 00000009", { comId: 2 }), port, "127.0.0.1");
  await gateway.counts("wrongSize", 1);
  peer.socket.send(packet(2, "00 0000000a", { comId: 2 }), port, "127.0.0.1");
  await gateway.shows("Log.codes", "[]");
  await gateway.shows("Log.since", 10);
});

Deno.test("texts, dynamic arrays and scaled values are written", async () => {
  const variable = (Name, Type, DataAddress, more) => ({ Name, Type, DataSet: "Ext", DataAddress, ...more });
  const Variables = [
    variable("n", "U8", 0),
    variable("list", "I16", 8, { LengthFrom: "n", ValueScale: 0.1 }),
    variable("name", "CHAR8", 8, { ArraySize: 3 }),
  ];
  await using gateway = await start({}, {
    project: { TrafficStore: [{ Name: "Ext", TsName: "EXT", DsSize: 4 }], Variables },
  });
  const put = async ([name, value]) =>
    (await gateway.api("PUT", `/api/devices/train/points/${name}`, { value })).status < 300;
  const writes = [["list", "[1.5,-0.1]"], ["name", "ab"], ["name", "abcd"], ["n", 1], [
    "list",
    `[${Array(256).fill(0)}]`,
  ], ["list", "[null]"]];
  assert.deepEqual(await Promise.all(writes.map(put)), [true, true, false, false, false, false]);
  assert.equal((await gateway.command("readDataset", { dataset: "Ext" })).body.result.data, "02000fffff616200");
});

Deno.test("the status names a wrong topography counter, which can be set or followed", async () => {
  await using peer = await udpPeer();
  const port = freePort();
  const send = [{ dataset: "Out", comId: 9, to: `127.0.0.1:${peer.port}`, everyMs: 10 }];
  await using gateway = await start({ timeoutMs: 100, trdp: { listen: `127.0.0.1:${port}`, etbTopoCount: 5, send } });
  const hear = (etbTopoCount, isDone) =>
    until(
      `count ${etbTopoCount}`,
      () => (peer.socket.send(packet(0, "0007", { etbTopoCount }), port, "127.0.0.1"), isDone()),
    );
  await hear(6, () => /etbTopoCount is 6 and this device's is 5/.test(gateway.deviceStatus("train").reason));
  await gateway.command("topography", { etbTopoCount: 6 });
  await hear(6, () => gateway.deviceStatus("train").state === "online");
  await gateway.command("topography", { etbTopoCount: "follow" });
  await hear(7, () => peer.packets.at(-1)?.etbTopoCount === 7);
});

Deno.test("two devices share a port, pull their data, and take it from a request too", async () => {
  await using peer = await udpPeer();
  const port = freePort();
  const receive = [{ dataset: "In", comId: 1, pull: { to: `127.0.0.1:${peer.port}`, comId: 5, everyMs: 10 } }];
  await using gateway = await start({ trdp: { listen: `127.0.0.1:${port}`, receive } }, { twin: true });
  const { type, comId, replyComId } = await until("a request", () => peer.packets[0]);
  assert.deepEqual([type, comId, replyComId], ["Pr", 5, 1]);
  for (const [type, level] of [["Pp", 7], ["Pr", 8]]) {
    peer.socket.send(packet(0, `000${level}`, { type }), port, "127.0.0.1");
    await gateway.shows("level", level);
    await until("the twin", async () => (await gateway.points("twin")).level.value === level);
  }
});

Deno.test("a poll that nobody answers is named, other F-codes stay out of the trace, and length is no limit", async () => {
  using directory = tempDirectory();
  const text = `0 000134\n0 971e07\n${"1000000 971e07\n".repeat(210_000)}`;
  await using gateway = await start({ recording: { path: directory.write("run.txt", text) }, timeoutMs: 50 });
  await gateway.counts("ignored", 1);
  await gateway.reaches("train", "offline");
  const { reason, counters } = gateway.deviceStatus("train");
  assert.match(reason, /no device answered the poll of port 1/);
  assert.deepEqual([counters.unanswered, (await gateway.api("GET", "/api/devices/train/trace")).body.length], [1, 1]);
});

Deno.test("TRDP multicast is heard on the interface that is named", async () => {
  await using peer = await udpPeer();
  const [group, port] = ["239.255.77.1", freePort()];
  await using gateway = await start({ trdp: { listen: `${group}:${port}`, groups: [group], interface: "127.0.0.1" } });
  peer.socket.setMulticastInterface("127.0.0.1");
  await until("the group", () => {
    peer.socket.send(packet(0, "0007"), port, group);
    return gateway.deviceStatus("train").counters.received > 0;
  });
  assert.equal((await gateway.command("readDataset", { dataset: "In" })).body.result.data, "0007");
});

Deno.test("telegrams on a serial port are verified, and a poll of a source is answered", async () => {
  const ring = new RingBuffer();
  const device = servePty(ring, () => {});
  using _ = { [Symbol.dispose]: () => device.close() };
  const sections = { ports: { tap: { path: device.path, baud: 115200 } } };
  await using gateway = await start({ port: "tap", sendTelegrams: "polled" }, { sections });
  await until("the port", () => gateway.gateway.status().ports.tap.state === "up");
  device.write(Uint8Array.of(...bytes("55 c0 0001 34 971e 07 c0 0001 34 971f 07 c0"), ...framed(2, "0bad")));
  await gateway.shows("echo", 0x971e);
  await gateway.counts("ignored", 1);
  assert.equal(gateway.deviceStatus("train").counters.damaged, 2);
  assert.equal(ring.length, 0);
  const reply = framed(2, "971e");
  device.write(encodeSlip(encodeTelegram(2, bytes("0000")).subarray(0, 3)));
  await until("the reply", () => ring.length >= reply.length);
  assert.deepEqual(ring.copyTo(new Uint8Array(ring.length), 0), reply);
});

Deno.test("telegrams on a socket go both ways, and silence turns the points bad", async () => {
  let heard = "";
  await using server = await tcpServer((socket) => {
    socket.on("data", (chunk) => heard += chunk.toString("hex")).write(framed(1, "c0db"));
  });
  await using gateway = await start({ host: `127.0.0.1:${server.port}`, sendTelegrams: "cyclic", timeoutMs: 200 });
  await until("the source", () => heard.includes(framed(2, "c0db").toHex()));
  await until("bad points", async () => /^level: .* for 200 ms/.test((await gateway.points("train")).echo.reason));
  await gateway.reaches("train", "offline");
  server.cut();
  await gateway.counts("received", 2);
});

Deno.test("a recording plays in order, and with everyMs 0 each telegram reaches the broker", async () => {
  using directory = tempDirectory();
  await using broker = await testBroker();
  const levels = [...Array(100).keys()];
  const lines = levels.map((level) => `${level >> 4} ${encodeTelegram(1, Uint8Array.of(0, level)).toHex()}`);
  const recording = { path: directory.write("run.txt", lines.join("\n")) };
  const sections = { mqtt: { url: broker.url } };
  await using _ = await start({ recording, everyMs: 0, variables: ["lev*"] }, { sections });
  await until("the messages", () => broker.messages.length >= levels.length);
  assert.deepEqual(broker.payloads().map((text) => JSON.parse(text).metrics), levels.map((level) => ({ level })));
});

Deno.test("the API writes and reads datasets and points", async () => {
  await using gateway = await start();
  const put = (name, value) => gateway.api("PUT", `/api/devices/train/points/${name}`, `{"value":${value}}`);
  assert.equal((await gateway.command("readDataset", { dataset: "Ext" })).body.result.data, null);
  await gateway.command("writeDataset", { dataset: "In", data: "01 02" });
  await gateway.shows("echo", 258);
  await put("big", "18446744073709551615");
  await put("pair[1]", -2);
  assert.match((await gateway.points("train"))["pair[0]"].reason, /not all of its elements/);
  await put("pair[0]", 1);
  await gateway.shows("pair[1]", -2);
  assert.match((await gateway.command("readDataset", { dataset: "Ext" })).body.result.data, /^f{16}01fe400{10}$/);
  for (
    const [response, detail] of [
      [await put("pair[0]", 128), /cannot hold "128"/],
      [await put("pair[0]", true), /cannot hold/],
      [await put("echo", 1), /read-only/],
      [await put("level", 1), /read-only/],
      [await gateway.command("writeDataset", { dataset: "In", data: "01" }), /send all 2/],
      [await gateway.command("writeDataset", { dataset: "In", data: 1234 }), /hexadecimal/],
      [await gateway.command("readDataset", { dataset: "Inn" }), /did you mean "In"/],
      [await gateway.command("readDataset", { dataset: "In", node: 2 }), /only the WTB/],
      [await gateway.command("readDataset"), /dataset: it is missing/],
    ]
  ) assert.match(`${response.status} ${response.body.detail}`, new RegExp(`^4.*${detail.source}`));
});

Deno.test("a built database runs, and the API changes the train's composition", async () => {
  await using gateway = await start({ project: new URL("./format_1.mvbdb", import.meta.url).pathname });
  assert.equal((await gateway.command("project")).body.result.DatabaseVersion, 3);
  const nodes = [{ address: 5, ftf: "Trailing", uicVehicle: 2 }];
  assert.deepEqual((await gateway.command("wtb", { nodes })).body.result, { ftf: "Leading", nodes });
  const sdf = await until("the import", async () => {
    await gateway.command("writeDataset", { dataset: "TrainBus", node: 5, data: "0000800000f140".padEnd(256, "0") });
    const { result } = (await gateway.command("readSdf", { variable: "UnitWarmest" })).body;
    return result.directory !== "00" && result;
  });
  const entries = { 1: { data: "0000", check: "ERROR" }, 2: { data: "00f1", check: "CORRECT" } };
  assert.deepEqual(sdf, { directory: "40", entries });
  assert.match((await gateway.command("wtb", { ftf: "Loading" })).body.detail, /did you mean "Leading"/);
});

Deno.test("a wrong entry is refused with its key and a fix", async () => {
  const project = `${EXAMPLE}/project.yaml`;
  const receive = (...inputs) => ({ project, trdp: { receive: inputs.map((input) => ({ comId: 1, ...input })) } });
  const named = (Name) => ({
    project: { ...PROJECT, Variables: [...PROJECT.Variables.with(2, { ...PROJECT.Variables[2], Name })] },
  });
  for (
    const [entry, expected, options] of [
      [{ project: "absent.yaml" }, /absent.yaml:1:1: there is no such file/],
      [{}, /project.yaml:1:\d+: Variables row 3 "level", Name: row 1 has this name too/, named("level")],
      [{}, /"a\/b" cannot be a name of a point/, named("a/b")],
      [{}, /two variables make the point "pair\[0]"/, named("pair[0]")],
      [{}, /"level_error" is the metric/, named("level_error")],
      [{ variables: ["levle"] }, /variables: no point matches "levle". Fix: did you mean "level"/],
      [receive({ dataset: "Brakes" }), /receive.0.dataset: the traffic store has no dataset "Brakes"/],
      [receive({ dataset: "Desk" }), /this device writes it/],
      [receive({ dataset: "TrainBus" }), /add "node:"/],
      [receive({ dataset: "DoorA" }, { dataset: "DoorB" }), /receive.1.comId: it is received twice/],
      [{ trdp: { send: [{ dataset: "In", comId: 1, to: "127.0.0.1" }] } }, /it is a SINK/],
      [{ trdp: { receive: { In: 1 } } }, /receive: it takes a list/],
      [{ trdp: { groups: ["127.0.0.1"] } }, /groups.0: .* such as 239/],
      [{ project, wtb: { nodes: [{ address: 2 }, { address: 2 }] } }, /nodes.1.address: another node has 2/],
      [{ sendTelegrams: "cyclic" }, /nowhere to send/],
      [{ recording: { path: project } }, /project.yaml:3:1: "Project:" is not a telegram/],
    ]
  ) await assert.rejects(start(entry, options), expected);
});
