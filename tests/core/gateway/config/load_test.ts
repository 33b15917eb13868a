import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { loadConfig } from "../../../../core/gateway/config/load.ts";
import { ConfigError } from "../../../../core/input/problem.ts";
import { REGISTRIES } from "../../../../cli/registries.ts";
import { SEEDED, tempDirectory } from "../../../support/basics.ts";

const GATEWAY = "gateway: { account: acme, id: gw1 }\n";
const CLEAN = `${GATEWAY}mqtt: { url: "mqtt://127.0.0.1" }
ports:
  rs485: { path: /dev/ttyUSB0, baud: 19200, parity: even }
devices:
  meter:
    driver: modbus
    port: rs485
    points:
      heat: { table: holding, address: 16, type: float32, order: CDAB, unit: °C }
      limit:
        table: holding
        address: 2
        scale: 0.1
        writable: true
`;

async function load(content, environment = {}) {
  using directory = tempDirectory();
  const config = await loadConfig(directory.write("c.yaml", content), REGISTRIES, (name) => environment[name]);
  config.gateway.stateDir = config.gateway.stateDir.replace(directory.path, "<beside the file>");
  // The rest says how the file was written, and not what it means.
  const { gateway, uplink, messaging, store, ports, devices } = config;
  return {
    gateway,
    uplink,
    messaging,
    store,
    ports,
    devices: devices.map((device) => ({ ...device, fingerprint: "" })),
  };
}

/** The lines of the error, from the line number on. */
async function errors(content, environment = {}) {
  const error = await load(content, environment).then(() => assert.fail("accepted"), (error) => error);
  assert(error instanceof ConfigError, error);
  return error.message.split("\n").slice(0, -1).map((line) => line.replace(/^.*?c\.yaml:/, ""));
}

const withPoint = (point) => `${GATEWAY}devices: { d: { driver: modbus, host: plc, points: { p: { ${point} } } } }`;
const withDevice = (keys) =>
  `${GATEWAY}ports: { a: { path: /a, baud: 9600 } }
devices: { d: { driver: modbus, ${keys}, points: { p: { table: coil, address: 0 } } } }`;

Deno.test("mqtt settings that contradict each other are refused, each with its fix", async () => {
  for (
    const [mqtt, expected] of [
      ["url: []", /mqtt.url: the list is empty/],
      ['url: ["mqtt://a", "http://b"]', /mqtt.url.1: this is not valid/],
      ['url: "ws://[::1:]:9001"', /mqtt.url: this is not valid/],
      ['url: "mqtt://a/path"', /mqtt.url: this is not valid/],
      ['url: "mqtt://a", tls: { ca: x }', /mqtt.tls: a URL asks for no encryption/],
      ['url: "mqtts://a", tls: { cert: x }', /mqtt.tls.cert: a certificate needs its key/],
      ['url: "mqtts://a", tls: { ca: /dev/null }', /mqtt.tls.ca: it holds no readable certificate/],
      ['url: "mqtt://a", topic: "{acount}/x"', /mqtt.topic: it has an unknown field/],
      ['url: "mqtt://a", will: { topic: "a/#" }', /mqtt.will.topic: it contains \+ or #/],
      ['url: "mqtt://a", encoding: sparkplug, cleanSession: no', /Sparkplug needs a clean session/],
      ['url: "mqtt://a", primaryHost: x', /it belongs to Sparkplug/],
      ['url: "mqtt://a", rateLimit: { perSecond: 0 }', /less than one message a day/],
      ['url: "mqtt://a", minReconnectDelayMs: 20000', /longer than maxReconnectDelayMs/],
    ]
  ) assert.match((await errors(`${GATEWAY}mqtt: { ${mqtt} }`)).join(), expected);
});

Deno.test("defaults are those of the manual, and relative paths start at the file", async () => {
  const { gateway, uplink, messaging: { qos }, store, ports, devices: [{ settings, address }] } = await load(CLEAN);
  assert.equal(gateway.stateDir, "<beside the file>/state");
  assert.deepEqual([uplink.brokers[0].port, uplink.clientId, qos], [1883, "gw1", 1]);
  assert.equal(store.maxMessages, 1_000_000);
  const serial = {
    path: "/dev/ttyUSB0",
    baud: 19200,
    dataBits: 8,
    parity: "even",
    stopBits: 1,
    interFrameSilence: true,
  };
  assert.deepEqual([ports.rs485, address.serial], [serial, serial]);
  assert.deepEqual([settings.framing, settings.unitId, settings.points.limit.type], ["rtu", 1, "uint16"]);
  const [tcp] = (await load(withPoint("table: coil, address: 0"))).devices;
  assert.deepEqual([tcp.address.name, tcp.settings.framing, tcp.settings.points.p.type], ["plc:502", "tcp", "bool"]);
});

Deno.test("a file reads the same however it was saved or typed", async () => {
  const expected = await load(CLEAN);
  for (
    const [name, content] of Object.entries({
      bom: `\ufeff${CLEAN}`,
      crlf: CLEAN.replaceAll("\n", "\r\n"),
      cr: CLEAN.replaceAll("\n", "\r"),
      utf16le: Buffer.from(`\ufeff${CLEAN}`, "utf16le"),
      utf16be: Buffer.from(`\ufeff${CLEAN}`, "utf16le").swap16(),
      utf16WithoutMark: Buffer.from(CLEAN, "utf16le"),
      noBreakSpaces: CLEAN.replace(/^ +/gm, (run) => "\u00a0".repeat(run.length)),
      letterCase: CLEAN.replace("even", "EVEN").replace("CDAB", "cdab").replace("modbus", "Modbus").replace(
        "true",
        "Yes",
      ),
      decimalComma: CLEAN.replace("scale: 0.1", "scale: 0,1"),
      numbers: CLEAN.replace("16,", "0x10,").replace("19200", '"19200"').replace("address: 2", "address: 002"),
      merge: CLEAN.replace("{ table: holding,", "{ <<: &holding { table: holding, address: 9 },")
        .replace("        table: holding", "        <<: *holding"),
    })
  ) assert.deepEqual(await load(content), expected, name);
});

Deno.test("an id that looks like a number keeps its spelling", async () => {
  const { gateway } = await load("gateway: { account: 1e3, id: 007 }");
  assert.deepEqual([gateway.account, gateway.id], ["1e3", "007"]);
});

Deno.test("every error is reported at once, with line, column, key and fix", async () => {
  const broken = CLEAN.replace("id: gw1", "id: a/b").replace("baud: 19200", "baudrate: 19200")
    .replace("port: rs485", "port: rs458\n    everyMS: 5").replace("float32", "flaot32").replace(
      "scale: 0.1",
      "scale: 0",
    );
  assert.deepEqual(await errors(`${broken}htp: {}`), [
    '1:27: gateway.id: "a/b" cannot be a name. Fix: write a name of 1 to 64 characters, without / + # or a leading $.',
    '4:3: ports.rs485.baud: it is missing. Fix: add "baud:" with a whole number from 50 to 12000000.',
    '4:32: ports.rs485.baudrate: unknown key. Fix: did you mean "baud"?',
    '8:5: devices.meter.port: ports has no entry "rs458". Fix: did you mean "rs485"?',
    '9:5: devices.meter.everyMS: unknown key. Fix: did you mean "everyMs"?',
    '11:44: devices.meter.points.heat.type: "flaot32" is not valid. Fix: did you mean float32? The choices are bool, ' +
    "int8, uint8, int16, uint16, int32, uint32, int48, uint48, int64, uint64, float16, float32, float64, bcd16, " +
    "bcd32, bcd64, int16sm, int32sm, int32m10k, uint32m10k, int48m10k, int64m10k, char, string or date.",
    "15:9: devices.meter.points.limit.scale: a scale of 0 would erase every reading. Fix: write the factor, such as 0.1.",
    '17:1: htp: unknown key. Fix: did you mean "http"?',
  ]);
});

for (
  const [name, content, expected] of [
    ["an empty file", "", /gateway: it is missing/],
    ["a list for a section", `${GATEWAY}ports: [a]`, /ports: it takes a map, not a list/],
    ["a key with no value", "gateway:\n  account: a\n  id:", /^3:3: gateway.id: it has no value/],
    ["a scale left blank", CLEAN.replace("scale: 0.1", "scale:"), /scale: it has no value/],
    ["a pasted code fence", `\`\`\`yaml\n${CLEAN}\`\`\``, /^1:1: this line is not YAML/],
    ["a repeated key", `${GATEWAY}store: {}\nstore: {}`, /^3:1: store: already given on line 2/],
    ["a tab", "gateway:\n\tid: a", /^2:1: .*tab/],
    ["an open bracket", "gateway: { id: a\nstore: {}", /bracket/],
    ["two documents", `${GATEWAY}---\n${GATEWAY}`, /second document/],
    ["a bare variable in braces", "gateway: { account: ${A}, id: b }", /put the value in quotes/],
    ["an older code page", Buffer.from(CLEAN, "latin1"), /^10:1: .*save the file as UTF-8/],
    ["an ambiguous comma", CLEAN.replace("scale: 0.1", "scale: 1,000"), /could mark thousands or decimals/],
    ["a point in a baud rate", CLEAN.replace("19200", "19.200"), /Fix: write 19200/],
    ["a decimal comma in braces", withPoint("table: input, address: 0, offset: 1,5"), /a comma ends a value/],
    ["a value past the last address", withPoint("table: input, address: 65535, type: int32"), /past address 65535/],
    ["a writable input", withPoint("table: input, address: 0, writable: true"), /cannot write to the input table/],
    ["a number in a coil", withPoint("table: coil, address: 0, type: int16"), /holds only bits/],
    ["a string with no length", withPoint("table: input, address: 0, type: string"), /needs a length/],
    ["a scaled bit", withPoint("table: coil, address: 0, scale: 2"), /not a number/],
    ["a point named as another's error", CLEAN.replace("limit:", "heat_error:"), /heat_error: .*when heat is bad/],
    ["both port and host", withDevice("port: a, host: b"), /not both/],
    ["neither port nor host", withDevice("unitId: 1"), /how the device is reached/],
    ["the broadcast address", withDevice("port: a, unitId: 0"), /broadcast/],
    ["a shortened IP address", withDevice("host: 192.168.1"), /host: "192.168.1" is not valid/],
    ["an unknown driver", CLEAN.replace("modbus", "lonworks"), /driver: "lonworks" is not valid/],
    [
      "two ports on one path",
      CLEAN.replace("devices:", "  b: { path: /dev/ttyUSB0, baud: 300 }\ndevices:"),
      /has this path/,
    ],
    [
      "two framings on one port",
      `${CLEAN}  b: { driver: modbus, port: rs485, framing: tcp, points: { p: { table: coil, address: 0 } } }`,
      /shares port rs485 with meter/,
    ],
    ["an open admin API", `${GATEWAY}http: { listen: "0.0.0.0:80" }`, /allowUnencrypted/],
    ["HTTPS with no key password", `${GATEWAY}http: { tls: {} }`, /http.tls.keyPassword: it is missing/],
    ["OPC UA with no key password", `${GATEWAY}opcua: {}`, /opcua.keyPassword: it is missing/],
    ["an instance that is a path", `${GATEWAY}opcua: { keyPassword: a, instance: ../b }`, /instance: "..\/b" is not/],
    ["a host name with a port", `${GATEWAY}http: { tls: { keyPassword: a, hostnames: "gw:4840" } }`, /with no port/],
    [
      "a password where its hash is due",
      `${GATEWAY}opcua: { keyPassword: a, users: { me: { passwordHash: hunter2 } } }`,
      /passwordHash: this is not valid.*hash-password/,
    ],
    [
      "two servers in one instance",
      `${GATEWAY}opcua: { keyPassword: a }\nhttp: { tls: { keyPassword: a, instance: opcua } }`,
      /do not share trust/,
    ],
    ["a misspelt PKI key", `${GATEWAY}pki: { paht: a }`, /did you mean "path"/],
    ["a reserved name", `${GATEWAY}devices: { __proto__: {} }`, /reserved/],
    ["deep brackets", `a: ${"[".repeat(100_000)}`, /nested more than 32/],
    ["deep lists", `a:\n${"- ".repeat(20_000)}b`, /nested/],
    ["an alias that holds itself", "a: &a [*a]", /nested more than 32/],
    [
      "aliases that multiply",
      `a0: &a0 x\n${Array.from({ length: 20 }, (_, n) => `a${n + 1}: &a${n + 1} [${`*a${n},`.repeat(9)}]`).join("\n")}`,
      /more than 1000000 values/,
    ],
  ]
) {
  Deno.test(`the check explains ${name}`, async () => {
    const lines = await errors(content);
    assert(lines.some((line) => expected.test(line)), lines.join("\n"));
    for (const line of lines) assert.match(line, /^\d+:\d+: .+\. Fix: .+/);
  });
}

Deno.test("variables are read from the environment as plain text", async () => {
  const content =
    `${GATEWAY}mqtt: { url: "mqtt://\${HOST}:1", qos: "\${QOS}", username: "$\${a}", password: "\${PW}" }`;
  const { uplink: { brokers: [broker] }, messaging: { qos } } = await load(content, {
    HOST: "b",
    QOS: "2",
    PW: '" }, x: ${HOST}',
  });
  assert.deepEqual([broker.hostname, qos, broker.username, broker.password], [
    "b",
    2,
    "${a}",
    '" }, x: ${HOST}',
  ]);
  assert.deepEqual(await errors(content, { HOST: "b", PW: "c" }), [
    "2:34: mqtt.qos: the environment variable QOS is not set. Fix: set it, or write the value here.",
  ]);
});

Deno.test("no error shows a password", async () => {
  for (
    const mqtt of [
      'url: "mqtt://me:hunter2@host:99999"',
      "url:mqtt://me:hunter2@host",
      'url: "mqttx://me:hunter2@host"',
      'url: "mqtt://me:hunter2%@host"',
      'url: "mqtt://host", password: hunter2',
      'url: "mqtt://host", username: me, pasword: hunter2',
      'url: "mqtt://host", username: me, password:hunter2',
      'url: "mqtt://host", username: me, password: a,hunter2',
      'url: "mqtt://host", username: me, password: "hunter2\\n"',
      'url: "mqtt://host", username: me, password: *hunter2',
      'url: "mqtt://host", username: me, password: !hunter2',
      'url: "mqtt://host", username: me, password: "\\hunter2',
    ]
  ) assert.doesNotMatch((await errors(`${GATEWAY}mqtt: { ${mqtt} }`)).join(), /unter2/, mqtt);
});

Deno.test("a file that is missing or too large is refused by name", async () => {
  await assert.rejects(loadConfig("/nonexistent/c.yaml", REGISTRIES), /c\.yaml: there is no such file/);
  await assert.rejects(load("#".repeat(5_000_000)), /larger than 4194304 bytes/);
});

Deno.test("a damaged file is either accepted or explained, never a crash", async () => {
  const insertions = fc.constantFrom(..."{}[]:,&*!|>'\"#-?\n\t %".split(""), "${", "<<: ", "", "~");
  const edits = fc.array(fc.tuple(fc.nat(CLEAN.length), fc.nat(12), insertions), { minLength: 1, maxLength: 3 });
  await fc.assert(
    fc.property(edits, async (edits) => {
      const content = edits.reduce(
        (text, [at, cut, insert]) => text.slice(0, at) + insert + text.slice(at + cut),
        CLEAN,
      );
      await load(content).catch((error) => assert(error instanceof ConfigError && /Fix: /.test(error.message), error));
    }),
    { ...SEEDED, numRuns: 600 },
  );
});
