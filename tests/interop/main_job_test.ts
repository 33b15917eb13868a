import assert from "node:assert/strict";
import { tempDirectory, until } from "../support/basics.ts";
import { installPacked, startLibmodbusServer, startMosquitto, startPymodbusServer, subscribe } from "./peers.ts";

const ORDERS = ["ABCD", "CDAB", "BADC", "DCBA"];
/** As pymodbus_server.py lays them out: type, address, JSON text. */
const EVERY_TYPE = [
  ["int16", 0, "-1234"],
  ["uint16", 1, "54321"],
  ["int32", 2, "-123456789"],
  ["uint32", 4, "4000000001"],
  ["float32", 6, "229.1"],
  ["int64", 8, "-9007199254740993"],
  ["uint64", 12, "18446744073709551557"],
  ["float64", 16, "-2.718281828459045"],
];

const point = (table, address, rest = {}) => ({ table, address, ...rest });
const writable = (table, address, rest = {}) => point(table, address, { writable: true, ...rest });

function configFor(broker, rtu, tcp) {
  const onBus = { driver: "modbus", port: "rs485", everyMs: 100 };
  const typed = ORDERS.flatMap((order, index) =>
    EVERY_TYPE.map((
      [type, address],
    ) => [`${type}_${order}`, writable("holding", index * 20 + address, { type, order })])
  );
  return {
    mqtt: { url: broker.url },
    ports: { rs485: { path: rtu.path, baud: 19200, parity: "even" } },
    devices: {
      meter: {
        ...onBus,
        points: {
          holding: point("holding", 3),
          input: point("input", 4),
          negative: point("input", 20, { type: "int32" }),
          large: point("input", 22, { type: "int64" }),
          scaled: point("input", 26, { type: "int16", scale: 0.1 }),
          ...Object.fromEntries([7, 8, 9].map((n) => [`coil${n}`, point("coil", n)])),
          ...Object.fromEntries([5, 6].map((n) => [`discrete${n}`, point("discrete", n)])),
          absent: point("holding", 900),
        },
      },
      single: {
        ...onBus,
        points: {
          limit: writable("holding", 10, { type: "int16", scale: 0.1 }),
          setpoint: writable("holding", 12, { type: "float32" }),
          relay: writable("coil", 0),
        },
      },
      multiple: {
        ...onBus,
        writeFunctions: "multiple",
        points: { mode: writable("holding", 20), fan: writable("coil", 1) },
      },
      plc: {
        driver: "modbus",
        host: `127.0.0.1:${tcp.port}`,
        unitId: 7,
        everyMs: 100,
        points: {
          ...Object.fromEntries(typed),
          name: point("input", 0, { type: "string", registers: 4 }),
          pump: writable("coil", 1),
          flame: point("discrete", 0),
        },
      },
    },
  };
}

Deno.test("libmodbus and pymodbus, through the packed executable, to mosquitto_sub", async (test) => {
  using directory = tempDirectory();
  await using rtu = await startLibmodbusServer();
  await using tcp = await startPymodbusServer();
  await using broker = await startMosquitto(directory);
  await using subscriber = await subscribe(broker);
  const packed = await installPacked(directory);
  const startedMs = Date.now();
  await using sluice = await packed.start(configFor(broker, rtu, tcp));
  const firstFrom = (device) => until(device, () => subscriber.payloads(`acme/gw1/${device}/data`)[0]);
  const put = async (device, name, json) => {
    const { status, text } = await sluice.api("PUT", `/api/devices/${device}/points/${name}`, `{"value": ${json}}`);
    assert.equal(status, 200, text);
  };

  await test.step("functions 1 to 4 and an exception, over RTU", async () => {
    const payload = await firstFrom("meter");
    const { sentOn } = JSON.parse(payload);
    assert(sentOn >= startedMs && sentOn <= Date.now());
    assert.equal(
      payload,
      `{"sentOn":${sentOn},"metrics":{"holding":1003,"input":2004,"negative":-123456789,"large":9007199254740993,` +
        '"scaled":-6.8,"coil7":true,"coil8":false,"coil9":true,"discrete5":false,"discrete6":true,' +
        '"absent_error":"exception 2 (illegal data address)"}}',
    );
  });

  await test.step("every type in every order, over TCP", async () => {
    const typed = ORDERS.flatMap((order) => EVERY_TYPE.map(([type, , json]) => `"${type}_${order}":${json}`));
    const metrics = (await firstFrom("plc")).replace(/^.*"metrics":/, "");
    assert.equal(metrics, `{${typed.join()},"name":"Pump 7","pump":true,"flame":true}}`);
  });

  await test.step("functions 5, 6, 15 and 16 land in libmodbus's tables, and come back through MQTT", async () => {
    await put("single", "limit", -12.5);
    await put("single", "setpoint", 229.5);
    await put("single", "relay", true);
    await put("multiple", "mode", 3);
    await put("multiple", "fan", false);
    await until("five writes", () => rtu.lines.length === 6);
    const writes = rtu.lines.slice(1).map((line) => /^wrote (\d+): (.*)/.exec(line));
    assert.deepEqual(writes.map(([, code]) => code), ["6", "16", "5", "16", "15"]);
    const { holding, coils } = JSON.parse(writes[4][2]);
    assert.deepEqual([...holding.slice(9, 15), holding[20]], [1009, 65536 - 125, 1011, 0x4365, 0x8000, 1014, 3]);
    assert.deepEqual(coils.slice(0, 4), [1, 0, 0, 1]);
    await subscriber.expect("stdout", /single\/data .*"limit":-12.5,"setpoint":229.5,"relay":true/);
  });

  await test.step("writes land in pymodbus's tables", async () => {
    await put("plc", "float32_CDAB", 229.5);
    await put("plc", "uint64_ABCD", "18446744073709551614");
    await put("plc", "int16_BADC", -2);
    await put("plc", "pump", false);
    await until("four writes", () => tcp.lines.length === 4);
    assert.deepEqual(tcp.lines.map((line) => JSON.parse(line)), [
      [16, 26, [0x8000, 0x4365]],
      [16, 12, [0xffff, 0xffff, 0xffff, 0xfffe]],
      [6, 40, [0xfeff]],
      [5, 1, [0]],
    ]);
  });

  await test.step("a message posted at each QoS arrives as it is, and can be found by pattern", async () => {
    for (const qos of [0, 1, 2]) {
      await sluice.api("POST", "/api/messages", { topic: `notes/${qos}`, payload: '"Grüße" 😀', qos });
      assert.equal(await until("the note", () => subscriber.payloads(`notes/${qos}`)[0]), '"Grüße" 😀');
    }
    assert.deepEqual((await sluice.api("GET", "/api/messages?topic=notes/.*")).body, { ids: [], next: null });
  });

  await test.step("when the serial device goes, its points are bad and the other device carries on", async () => {
    await rtu.stop();
    await subscriber.expect("stdout", /meter\/data .*"holding_error":"port rs485: /);
    const pollsBefore = subscriber.payloads("acme/gw1/plc/data").length;
    await until("more polls", () => subscriber.payloads("acme/gw1/plc/data").length > pollsBefore + 2);
    assert.doesNotMatch(subscriber.payloads("acme/gw1/plc/data").at(-1), /_error/);
  });

  await test.step("SIGTERM to the executable's own process id stops it cleanly", async () => {
    assert.equal((await sluice.stop()).code, 0);
    assert.match(sluice.stderr, /stopped with \d+ message/);
  });
});
