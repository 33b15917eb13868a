import assert from "node:assert/strict";
import { tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { nmea, plugIn } from "../../support/serial.ts";
import { tcpServer, testBroker } from "../../support/servers.ts";

function linesTest(name, keys, test, { port = {}, others = {} } = {}) {
  Deno.test(name, async () => {
    using directory = tempDirectory();
    using device = plugIn(directory.file("port"));
    await using broker = await testBroker();
    await using sluice = await testGateway({
      mqtt: { url: broker.url },
      ports: { line: { path: device.path, baud: 115200, ...port } },
      devices: { ...others, badge: { driver: "lines", port: "line", ...keys } },
    });
    await sluice.reaches("badge", "online");
    await until("the birth", () => broker.control.length > 0);
    const messages = async (count, name = "badge") => {
      const own = () => broker.messages.filter(({ topic }) => topic.includes(`/${name}/`));
      await until(`${count} messages`, () => own().length >= count);
      return own().map(({ payload }) => JSON.parse(payload));
    };
    await test({ device, broker, sluice, messages });
  });
}

linesTest(
  "lines go to the broker, and forwarded messages to the port",
  {},
  async ({ device, broker, sluice, messages }) => {
    await device.say("a\ra\nb\xc3\xa9\r\n");
    assert.deepEqual((await messages(3)).map(({ metrics }) => metrics), [{ message: "a" }, { message: "a" }, {
      message: "bé",
    }]);
    assert.equal(broker.messages[0].topic, "acme/gw1/badge/data");
    await broker.publish("$EDC/acme/gw1/badge/forward", '{"metrics": {"message": "hello"}}');
    await device.hears("hello\r\n");
    await sluice.api("POST", "/api/devices/badge/commands/send", { message: "you" });
    await device.hears("hello\r\nyou\r\n");
    device.unplug();
    await sluice.reaches("badge", "offline");
    assert.equal((await sluice.api("POST", "/api/devices/badge/commands/send", { message: "x" })).status, 503);
    assert.equal((await sluice.points("badge")).message.quality, "bad");
  },
);

linesTest(
  "noise, invalid UTF-8 and an endless line are counted and survived",
  {},
  async ({ device, sluice, messages }) => {
    await device.say(`1\x003\n\xff\xfe\n${"x".repeat(300_000)}\ngood\n`);
    const all = await messages(4);
    assert.deepEqual(all.map(({ metrics }) => metrics.message), [undefined, undefined, undefined, "good"]);
    assert.deepEqual([all[1].body, /not valid utf-8/.test(all[1].metrics.message_error)], ["//4=", true]);
    const { lines, noise, badEncoding, tooLong } = sluice.deviceStatus("badge").counters;
    assert.deepEqual([lines, noise, badEncoding, tooLong], [1, 1, 1, 1]);
  },
);

linesTest("a burst that outruns the disk arrives whole and in order", {}, async ({ device, messages }) => {
  const lines = Array.from({ length: 6000 }, (_, index) => `${index}`);
  await device.say(`${lines.join("\n")}\n`);
  assert.deepEqual((await messages(lines.length)).map(({ metrics }) => metrics.message), lines);
});

linesTest("named groups become typed points", {
  pattern: "^(?<state>ST|US),(?<weight>[^k]+)kg(?: #(?<count>\\d+))?$",
  points: { weight: { type: "float64" }, count: { type: "uint16" } },
  metric: "raw",
  topic: "scale/1",
  qos: 0,
  retain: true,
}, async ({ device, broker, messages }) => {
  await device.say("ST,-  12.5kg #7\nUS,1,250kg #65536\nST,3kg\nhello\n");
  const [good, bad, short, other] = (await messages(4)).map(({ metrics }) => metrics);
  assert.deepEqual([good, short], [{ raw: "ST,-  12.5kg #7", state: "ST", weight: -12.5, count: 7 }, {
    raw: "ST,3kg",
    state: "ST",
    weight: 3,
  }]);
  assert.deepEqual(Object.keys(bad), ["raw", "state", "weight_error", "count_error"]);
  assert.deepEqual([other.raw, other.weight_error], ["hello", "the line does not match the pattern"]);
  const { topic, qos, retain } = broker.messages[0];
  assert.deepEqual([topic, qos, retain], ["acme/gw1/badge/scale/1", 0, true]);
});

linesTest("echo mode does not hear itself on an adapter that echoes", { echo: true }, async ({ device, messages }) => {
  await device.say("one\r");
  await device.hears("one\r\n");
  await device.say("one\r\ntwo\r");
  assert.deepEqual((await messages(2)).map(({ metrics }) => metrics.message), ["one", "two"]);
}, { port: { echo: true } });

linesTest(
  "a receiver's fix becomes points and the gateway's position, until it is lost",
  { attachPosition: true },
  async ({ device, sluice, messages }) => {
    const fix = nmea("GPGGA,101500,4630.0,N,00715.0,E,1,07,1.1,300.0,M,,M,,");
    await device.say(`${fix.replace("4630", "4631")}\xb5b${fix}`);
    const [{ metrics }] = await messages(1, "gps");
    assert.deepEqual([metrics.latitude, metrics.satellites, metrics.fix, metrics.speed_error], [
      46.5,
      7,
      "3d",
      "not reported",
    ]);
    assert.equal((await sluice.api("GET", "/api/position")).body.altitude, 300);
    await device.say(nmea("GPGGA,101501,4630.0,N,00715.0,E,0,02,,,M,,M,,"));
    assert.equal((await messages(3))[2].position.longitude, 7.25);
    await sluice.reaches("gps", "degraded");
    const { latitude, satellites } = await sluice.points("gps");
    assert.deepEqual([latitude.quality, latitude.reason, satellites.value], ["bad", "no fix", 2]);
    assert.equal((await sluice.api("GET", "/api/position")).status, 503);
    const { badChecksum, noiseBytes } = sluice.deviceStatus("gps").counters;
    assert.deepEqual([badChecksum, noiseBytes], [1, 2]);
  },
  { others: { gps: { driver: "nmea", port: "line", timeoutMs: 60_000 } } },
);

Deno.test("a gap ends a binary frame from a serial server, and a silent receiver is offline", async () => {
  await using server = await tcpServer((socket) => socket.write(Uint8Array.of(0, 13, 255)));
  const host = `127.0.0.1:${server.port}`;
  await using sluice = await testGateway({
    devices: {
      tag: { driver: "lines", host, idleMs: 20, encoding: "hex" },
      gps: { driver: "nmea", host, timeoutMs: 500 },
    },
  });
  await until("the frame", async () => (await sluice.points("tag")).message.value === "000dff");
  await until("the reason", () => /no valid position sentence/.test(sluice.deviceStatus("gps").reason));
});

Deno.test("faults of ports and lines are all reported, with their places", async () => {
  const { message } = await testGateway({
    ports: {
      a: { path: "/a", baud: 9600, stopBits: "1,5" },
      b: { path: "/b", baud: "AUTO" },
      c: { path: "comm:/c;baudrate=300", baud: 600 },
    },
    devices: {
      one: { driver: "lines", port: "comm:/b;baudrate=300", pattern: "(?=x)" },
      two: { driver: "modbus", port: "b", points: { x: { table: "holding", address: 0 } } },
    },
  }).catch((error) => error);
  for (
    const fault of [
      /ports.a: 1.5 stop/,
      /ports.c: the URI gives baud too/,
      /one.port: port b has this path/,
      /one.pattern: .*RE2/,
      /two.port: Modbus times/,
    ]
  ) {
    assert.match(message, fault);
  }
});

linesTest(
  "forwardTopic and forwardMetric say where a line is taken from, and lineEnd what follows it",
  { forwardTopic: "display/top", forwardMetric: "text", lineEnd: "ETX" },
  async ({ device, broker }) => {
    await broker.publish("$EDC/acme/gw1/badge/forward", '{"metrics": {"text": "wrong topic"}}');
    await broker.publish(
      "$EDC/acme/gw1/badge/display/top",
      '{"metrics": {"message": "wrong metric", "text": "right"}}',
    );
    await device.hears("right\x03");
    assert.equal(device.heard, "right\x03");
  },
);

linesTest("a device that is restarted within a line does not take the rest for a line", {}, async (site) => {
  const { device, sluice, messages } = site;
  const restart = async (metric) => {
    assert.equal((await sluice.api("PATCH", "/api/config", { devices: { badge: { metric } } })).status, 200);
    await sluice.reaches("badge", "online");
  };
  await device.say("one\nST,6");
  await messages(1);
  await restart("second");
  await device.say("kg\ntwo\n");
  await messages(4);
  await restart("third");
  await device.say("three\n");
  const metrics = (await messages(5)).flatMap(({ metrics }) => Object.entries(metrics));
  assert.deepEqual(metrics.map(([name, value]) => name.endsWith("_error") ? name : value), [
    "one",
    "message_error",
    "second_error",
    "two",
    "three",
  ]);
}, { others: { raw: { driver: "lines", port: "line" } } });
