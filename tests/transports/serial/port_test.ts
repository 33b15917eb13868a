import assert from "node:assert/strict";
import { close, openTerminal } from "../../../ffi/descriptor.ts";
import { Errno, SystemError } from "../../../ffi/libc.ts";
import { getTermios } from "../../../ffi/termios.ts";
import { listPorts, onSerialEvent, openPort } from "../../../mod.ts";
import { explainOpenFailure } from "../../../transports/serial/failures.ts";
import { pause, tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { FROM_SOURCE, Process, runToEnd } from "../../support/process.ts";
import { latin1, plugIn, plugInAdapter } from "../../support/serial.ts";

function portTest(name, test) {
  Deno.test(name, async () => {
    using directory = tempDirectory();
    using device = plugIn(directory.file("port"));
    Deno.env.set("SLUICE_SYSTEM_ROOT", directory.path);
    await test(device, directory).finally(() => Deno.env.delete("SLUICE_SYSTEM_ROOT"));
  });
}

function kernelBaud(path) {
  using resources = new DisposableStack();
  return getTermios(resources.adopt(openTerminal(path), close)).baud;
}

const ALL_BYTES = String.fromCharCode(...Array(256).keys());

portTest("every byte passes both ways, and a reader that waits holds the sender back", async (device) => {
  await using port = await openPort(device.path, { baud: 3_000_000 });
  const text = ALL_BYTES.repeat(2000);
  await ReadableStream.from([latin1(text)]).pipeTo(port.writable);
  await device.hears(text);
  const saying = device.say(text);
  await until("a full buffer", async () => (await port.status()).counters.receivedBytes >= 65_536);
  await pause(100);
  assert((await port.status()).counters.receivedBytes <= 65_536 + 4096);
  let received = "";
  for await (const chunk of port.readable) {
    if ((received += Array.from(chunk, (byte) => ALL_BYTES[byte]).join("")).length === text.length) break;
  }
  await saying;
  assert(received === text);
});

portTest(
  "settings come from options or a URI, auto keeps the rate, and a refused change changes nothing",
  async (device) => {
    await using first = await openPort(
      `comm:${device.path};baudrate=14400;parity=3;databits=5;stopbits=3;flowcontrol=4;timeout=9`,
    );
    const settings = {
      baud: 14400,
      dataBits: 5,
      parity: "mark",
      stopBits: 1.5,
      flowControl: ["xonXoffIn"],
      rs485: false,
    };
    assert.deepEqual((await first.status()).settings, settings);
    for (const change of [{ dataBits: 8 }, { flowControl: "rtsCtsIn" }, { baud: 300, rs485: true }, { dtr: false }]) {
      await assert.rejects(first.configure(change), { kind: "unsupported" });
    }
    await assert.rejects(first.configure({ bawd: 1 }), { kind: "invalid", message: /did you mean "baud"/ });
    await assert.rejects(first.sendBreak(), { kind: "unsupported" });
    assert.equal(kernelBaud(device.path), 14400);
    await first.configure({ baud: 250_000 });
    await first.close();
    await assert.rejects(first.write("x"), { kind: "closed" });
    await using second = await openPort(device.path);
    assert.deepEqual([(await second.status()).settings.baud, kernelBaud(device.path)], [250_000, 250_000]);
  },
);

portTest("XOFF holds the output back until XON, while the event loop runs", async (device) => {
  await using port = await openPort(device.path, { flowControl: "xonXoffOut" });
  await device.say("\x13ready\n");
  await port.lines().next();
  const sending = port.write("held").then(() => port.drain());
  await pause(60);
  assert.equal(device.heard, "");
  await device.say("\x11");
  await Promise.all([sending, device.hears("held")]);
});

portTest("a port that cannot be opened says why, and names its holder", async (device, directory) => {
  await assert.rejects(openPort(directory.file("absent")), { kind: "notFound", message: /does not exist. Plug/ });
  await assert.rejects(openPort(directory.write("plain", "")), /plain is not a serial port/);
  await assert.rejects(openPort("comm:/x;baudrat=1"), /unknown key "baudrat".*baudrate/);
  {
    await using _first = await openPort(Deno.realPathSync(device.path));
    await assert.rejects(openPort(device.path), { kind: "inUse", message: /port is in use by a SerialPort of this/ });
  }
  await using other = new Process(["flock", "--no-fork", device.path, "sh", "-c", "echo held; exec sleep 60"]);
  await other.expect("stdout", /held/);
  await assert.rejects(openPort(device.path), {
    message: new RegExp(`in use by \\w+ \\(process ${other.child.pid}\\)`),
  });
});

portTest(
  "an unplugging fails the stream and is announced, and lines never join across it",
  async (device, directory) => {
    const [events, othersEvents, damage] = [[], [], []];
    using _listener = onSerialEvent(({ type }) => events.at(-1) === type || events.push(type), { port: device.path });
    using _other = onSerialEvent((event) => othersEvents.push(event), { port: directory.file("other") });
    await using port = await openPort(device.path);
    const line = port.lines({ onDamage: (line) => damage.push(line.damage) });
    const first = line.next();
    await device.say("12");
    await until("data", () => events.length > 0);
    device.unplug();
    await until("the loss", () => events.includes("detach"));
    await assert.rejects(port.write("x"), { kind: "disconnected" });
    using back = plugIn(device.path);
    await until("the port", () => port.status().catch(() => false));
    await back.say("34\n");
    assert.deepEqual([(await first).value, damage, events, othersEvents], ["34", ["cutOff"], [
      "data",
      "detach",
      "attach",
      "data",
    ], []]);
    await line.return();
    const reading = port.readable.getReader().read();
    back.unplug();
    await assert.rejects(reading, { kind: "disconnected" });
  },
);

portTest(
  "an adapter is listed, and followed to a new number when another takes its old one",
  async (_, { path: root }) => {
    using adapter = plugInAdapter(root, "ttyUSB0", { socket: "1-1.2", serial: "A1" });
    const [{ stablePath, driver, usb }] = await listPorts();
    assert.deepEqual([stablePath, driver, usb.vendorId, usb.serialNumber], [adapter.byId, "ftdi_sio", "0403", "A1"]);
    await (await openPort("comm:1-1.2")).close();
    await using sluice = await testGateway({ devices: { scale: { driver: "lines", port: `comm:${adapter.path}` } } });
    await sluice.reaches("scale", "online");
    assert.match(sluice.logLines.join("\n"), /another adapter after a reboot. Use \S+usb-Acme_A1/);
    assert.equal((await sluice.api("GET", "/api/ports")).body[0].name, adapter.path);
    const { stdout } = await runToEnd([...FROM_SOURCE, "ports"]);
    assert.match(stdout, new RegExp(`usb-Acme_A1.*0403:6001 Acme\\\\u001b.*in use by.*process ${Deno.pid}`, "s"));

    adapter.unplug();
    using _stranger = plugInAdapter(root, "ttyUSB0", { socket: "1-1.3", serial: "B2" });
    await until("the reason", () => /adapter that was .* is unplugged/.test(sluice.deviceStatus("scale").reason));
    using back = plugInAdapter(root, "ttyUSB2", { socket: "1-1.4", serial: "A1" });
    await sluice.reaches("scale", "online");
    await back.say("mine\n");
    await until("its line", async () => (await sluice.points("scale")).message.value === "mine");
  },
);

portTest("a port that nobody reads notices an unplugging, and takes no more after its return", async (device) => {
  await using port = await openPort(device.path);
  const receivedBytes = () => port.status().then(({ counters }) => counters.receivedBytes, () => undefined);
  await device.say("a".repeat(66_000));
  await until("a full buffer", async () => await receivedBytes() >= 65_536);
  device.unplug();
  await until("the loss", async () => await receivedBytes() === undefined);
  using back = plugIn(device.path);
  await until("the port", async () => await receivedBytes() === 0);
  await back.say("b\n");
  await pause(50);
  assert.equal(await receivedBytes(), 0);
  assert.equal((await port.lines().next()).value, "b");
  await assert.rejects(port.readable.getReader().read(), { kind: "inUse" });
});

portTest("the API streams a port's events, and Modbus takes a URI", async (device) => {
  await using sluice = await testGateway({
    ports: { bus: `comm:${device.path};baudrate=4800;parity=2` },
    devices: { meter: { driver: "modbus", port: "bus", points: { a: { table: "holding", address: 0 } } } },
  });
  await until("a request", () => device.heard.startsWith("\x01\x03"));
  const { settings } = (await sluice.api("GET", "/api/ports/bus/status")).body;
  assert.deepEqual([settings.baud, settings.parity], [4800, "even"]);
  const headers = { authorization: `Bearer ${sluice.adminToken}` };
  const { body } = await fetch(`${sluice.adminUrl}/api/ports/events?port=bus`, { headers });
  device.unplug();
  let events = "";
  for await (const text of body.pipeThrough(new TextDecoderStream())) if ((events += text).includes("}")) break;
  assert(events.includes(`event: detach\ndata: {"path":"${device.path}"`), events);
});

portTest("closing keeps a write that has resolved, though the device has not read it yet", async (device) => {
  const text = "x".repeat(6000);
  {
    await using port = await openPort(device.path);
    await port.write(text);
  }
  await device.hears(text);
  assert.equal(device.heard, text);
});

Deno.test("a port that the service shuts out gets advice on the unit, and not on groups", () => {
  const { kind, message } = explainOpenFailure("/dev/ttySC91", new SystemError("open", Errno.EPERM));
  assert.equal(kind, "permission");
  assert.match(message, /"DeviceAllow=char-ttySC rw".*"--device \/dev\/ttySC91"/);
  assert.doesNotMatch(message, /group/);
});
