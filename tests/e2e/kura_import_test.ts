import assert from "node:assert/strict";
import { join } from "node:path";
import { parse } from "yaml";
import { loadConfig } from "../../core/gateway/config/load.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { REGISTRIES } from "../../cli/registries.ts";
import { servePty } from "../../transports/serial/pty_device.ts";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { imported } from "../support/kura_snapshots.ts";
import { FROM_SOURCE, runToEnd } from "../support/process.ts";
import { scriptedBroker } from "../support/scripted_broker.ts";

Deno.test("import-kura makes a valid configuration, and lists what it could not carry over", async () => {
  using directory = tempDirectory();
  const { code, stdout, stderr } = await runToEnd([
    ...FROM_SOURCE,
    "import-kura",
    join(ROOT, "docs/examples/kura_snapshot.xml"),
  ]);
  assert.deepEqual([code, /hunter2|aHVudGVy/.test(stdout + stderr)], [0, false]);
  const { gateway, uplink, messaging, store, ports, devices } = await loadConfig(
    directory.write("a.yaml", stdout),
    REGISTRIES,
    () => "pw",
  );
  assert.deepEqual([gateway.account, gateway.id, store.maxMessages, messaging.encoding, messaging.displayName], [
    "acme",
    "007",
    50_000,
    "json",
    "Bus ${12}",
  ]);
  assert.deepEqual([
    uplink.brokers[0].password,
    uplink.keepAliveSeconds,
    uplink.maxReconnectDelayMs,
    uplink.rateLimit.perSecond,
  ], ["pw", 45, 60_000, 10]);
  assert.deepEqual([ports.ttyUSB10.baud, ports.ttyUSB10.parity], [19200, "even"]);
  assert.deepEqual(
    devices.map(({ name, driver, settings }) =>
      `${name}: ${driver.points(settings).map(({ name, type, writable }) => `${name} ${type} ${writable}`)}`
    ),
    [
      "EXAMPLE_SERIAL_PUBLISHER: message string false",
      "boiler-1: pump bool true,flow float64 false",
      "boiler-2: level uint16 false",
    ],
  );
  for (
    const note of [
      /MQTT_PASSWORD/,
      /DataService: store.purge-age/,
      /label: .* left out/,
      /spans the units 1, 2/,
      /Whole components: .*ClockService/,
    ]
  ) {
    assert.match(stderr, note);
  }
  const other = await runToEnd([...FROM_SOURCE, "import-kura", directory.write("b.xml", "<html/>")]);
  assert.deepEqual([other.code, other.stdout, /not a Kura snapshot/.test(other.stderr)], [1, "", true]);
});

function serialDevice() {
  const ring = new RingBuffer();
  const device = servePty(ring, () => {
    device.received += new TextDecoder().decode(ring.copyTo(new Uint8Array(ring.length), 0));
    ring.clear();
  });
  return Object.assign(device, { received: "", [Symbol.dispose]: device.close });
}

const message = (topic, metric = "<name>message</name><type>String</type><value>hello</value>") =>
  `<?xml version="1.0" encoding="UTF-8"?><message xmlns="http://eurotech.com/edc/2.0"><topic>${topic}</topic><receivedOn></receivedOn>
   <payload><sentOn>1376608860</sentOn><metrics><metric>${metric}</metric></metrics><body></body></payload></message>`;

Deno.test("a posted XML message puts its text on the serial port, or goes to the broker if it is for another", async () => {
  using device = serialDevice();
  await using broker = await scriptedBroker();
  await using sluice = await testGateway({
    mqtt: { url: broker.url },
    ports: { p: { path: device.path, baud: 9600 } },
    devices: { EXAMPLE_SERIAL_PUBLISHER: { driver: "lines", port: "p" } },
  });
  await sluice.reaches("EXAMPLE_SERIAL_PUBLISHER", "online");
  const headers = { "content-type": "application/xml", authorization: `Basic ${btoa(`anyone:${sluice.adminToken}`)}` };
  const post = async (xml) => (await sluice.api("POST", "/api/messages", xml, headers)).status;
  assert.equal(await post(message("$EDC/acme/gw1/EXAMPLE_SERIAL_PUBLISHER/forward")), 202);
  await until("hello", () => device.received === "hello\r\n");
  await post(message("acme/notes", "<name>n</name><type>long</type><value>9007199254740993</value>"));
  assert.match(
    await until("it", () => broker.payloads()[0]),
    /^\{"sentOn":\d{13},"metrics":\{"n":9007199254740993\}\}$/,
  );
  const bad = [
    message("$EDC/acme/gw1/other/forward"),
    message("a", "<name>n</name><type>int</type><value>1.5</value>"),
    "<message>",
    message("a/#"),
  ];
  assert.deepEqual(await Promise.all(bad.map(post)), [404, 400, 400, 400]);
});

Deno.test("the imported serial tutorial cuts and ends its lines as the tutorial does", async () => {
  using device = serialDevice();
  await using broker = await scriptedBroker();
  const { yaml } = await imported({ example: { "serial.device": device.path, "publish.semanticTopic": "data" } });
  const { ports, devices } = parse(yaml);
  await using sluice = await testGateway({ mqtt: { url: broker.url }, ports, devices });
  await sluice.reaches("EXAMPLE_SERIAL_PUBLISHER", "online");
  await new Promise((resolve) => setTimeout(resolve, 300));
  device.write(Uint8Array.from("21\xb0C\ra\nb\r\n\r", (character) => character.charCodeAt(0)));
  await until("three messages", () => broker.payloads().length === 3);
  assert.deepEqual(broker.payloads().map((payload) => JSON.parse(payload).metrics.message), [
    "21°C\r\n",
    "ab\r\n",
    "\r\n",
  ]);
});

Deno.test("a lines device picks its points from XML messages by XPath", async () => {
  using device = serialDevice();
  await using broker = await scriptedBroker();
  const points = {
    kg: { xpath: "/w:weighing/w:net", type: "float64" },
    stable: { xpath: "/*/@state = 'ok'", type: "bool" },
    tare: { xpath: "//w:tare" },
  };
  await using sluice = await testGateway({
    mqtt: { url: broker.url },
    ports: { p: { path: device.path, baud: 9600 } },
    devices: {
      scale: { driver: "lines", port: "p", delimiter: "</weighing>", namespaces: { w: "urn:scale" }, points },
    },
  });
  await sluice.reaches("scale", "online");
  // What arrives just after the opening may be the tail of an earlier message.
  await new Promise((resolve) => setTimeout(resolve, 300));
  device.write(
    new TextEncoder().encode(
      '<weighing xmlns="urn:scale" state="ok">\r\n <net>12.5</net>\r\n</weighing>\r\n<weighing><net></weighing>',
    ),
  );
  await until("two messages", () => broker.payloads().length === 2);
  const [good, broken] = broker.payloads().map((payload) => JSON.parse(payload).metrics);
  assert.deepEqual([good.kg, good.stable, "tare" in good, /not well-formed/.test(broken.kg_error)], [
    12.5,
    true,
    false,
    true,
  ]);
});
