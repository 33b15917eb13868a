import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { CHECKSUM_TYPES } from "../../../drivers/lines/checksum_types.ts";
import { DSMR } from "../../../drivers/lines/profiles/dsmr.ts";
import { VE_DIRECT } from "../../../drivers/lines/profiles/vedirect.ts";
import { SEEDED, tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { manualPlant } from "../../support/manual_plant.ts";
import { plugIn } from "../../support/serial.ts";
import { tcpServer } from "../../support/servers.ts";

const bytesOf = (text) => Buffer.from(text, "latin1");
const withoutCrc = (...objects) => `/XYZ5 TEST\r\n\r\n${objects.join("\r\n")}\r\n!`;

function p1(...objects) {
  const text = withoutCrc(...objects);
  return `${text}${CHECKSUM_TYPES["crc16-arc"].compute(bytesOf(text)).toString(16).toUpperCase()}\r\n`;
}

function block(fields) {
  const text = `${Object.entries(fields).map(([label, value]) => `\r\n${label}\t${value}`).join("")}\r\nChecksum\t`;
  return text + String.fromCharCode(-bytesOf(text).reduce((sum, byte) => sum + byte) & 0xff);
}

function read(profile, ...chunks) {
  const telegrams = [];
  let learnt = { format: 1, parts: {}, meters: {} };
  const memory = { recall: () => structuredClone(learnt), keep: (kept) => learnt = kept };
  const take = ({ damage, values }) => telegrams.push(damage ?? Object.fromEntries(values));
  const reader = profile.createReader(take, () => memory);
  for (const chunk of chunks) reader.push(bytesOf(chunk));
  return telegrams;
}

const TELEGRAM = p1(
  "1-3:0.2.8(50)",
  "0-0:96.1.1(4142434430303031)",
  "1-0:1.8.1(005000.101*kWh)",
  "1-0:1.8.2(000000.202*kWh)",
  "1-0:2.8.0(000001500*Wh)",
  "1-0:1.7.0(00.000*kW)",
  "1-0:2.7.0(01.001*kW)",
  "1-0:52.7.0(229.5*V)",
  "0-1:24.1.0(003)",
  "0-1:24.2.1(700101010000W)(00000000)",
  "0-2:24.1.0(003)",
  "0-2:24.2.1(240101120000W)(00012.345*m3)",
  "0-3:24.1.0(007)",
  "0-3:24.2.1(240101120000W)(00006.700*m3)",
);
const VALUES = {
  serial_number: "ABCD0001",
  energy_import_t1: 5000.101,
  energy_import_t2: 0.202,
  energy_import: 5000.303,
  energy_export: 1.5,
  power_import: 0,
  power_export: 1001,
  power: -1001,
  voltage_l2: 229.5,
  gas: 12.345,
  water: 6.7,
};
const BLOCK = block({ V: 12801, I: -1500, SOC: 839, TTG: -1, T: "---", Relay: "OFF", OR: "0x00000010", H17: 6843 });
const BLOCK_VALUES = {
  voltage: 12.801,
  current: -1.5,
  state_of_charge: 83.9,
  time_to_go: null,
  temperature: null,
  relay: false,
  off_reason: 16,
  energy_discharged: 68.43,
};

for (
  const [name, profile, frame, values] of [["P1", DSMR, TELEGRAM, VALUES], [
    "VE.Direct",
    VE_DIRECT,
    BLOCK,
    BLOCK_VALUES,
  ]]
) {
  Deno.test(`a ${name} stream is read from any place, and no changed or lost byte gives another value`, async () => {
    assert.deepEqual(read(profile, frame), [values]);
    const place = fc.nat(frame.length - 1);
    await fc.assert(
      fc.property(place, place, fc.option(fc.nat(255)), (joined, at, byte) => {
        const damaged = frame.slice(0, at) + (byte === null ? "" : String.fromCharCode(byte)) + frame.slice(at + 1);
        const telegrams = read(profile, frame.slice(joined), damaged, frame, frame, frame);
        assert.deepEqual(telegrams.at(-1), values);
        for (const telegram of telegrams) if (typeof telegram !== "string") assert.deepEqual(telegram, values);
      }),
      { ...SEEDED, numRuns: 1000 },
    );
  });
}

Deno.test("a P1 telegram needs no CRC only from a meter that has none", () => {
  const old = `${
    withoutCrc(
      "1-0:1.8.1(00001.500*kWh)",
      "0-1:24.1.0(3)",
      "0-1:24.3.0(240101120000)(00)(60)(1)(0-1:24.2.1)(m3)",
      "(00002.250)",
    )
  }\r\n`;
  assert.deepEqual(read(DSMR, old, old.replace("500", "5\x000"), TELEGRAM, old), [
    { energy_import_t1: 1.5, energy_import: 1.5, gas: 2.25 },
    "noise",
    VALUES,
    "badChecksum",
  ]);
  assert.deepEqual(read(DSMR, TELEGRAM.replace(/!.*/, "!"), TELEGRAM.replace("005000", "085000")), [
    "badChecksum",
    "badChecksum",
  ]);
  assert.match(read(DSMR, p1("1-0:1.8.1(1*kWh)", "1-0:1.8.2(1*MJ)"))[0].energy_import.reason, /not a number in kWh/);
});

/** What one point is in each telegram. */
const seriesOf = (name, ...telegrams) =>
  read(DSMR, ...telegrams).map(({ [name]: value }) => value?.reason ? "bad" : value);
const [T1, T2] = ["1-0:1.8.1(1000*kWh)", "1-0:1.8.2(2000*kWh)"];

Deno.test("a sum of tariffs is bad while one of them is missing, until the meter is another", () => {
  const [a, b, t3] = ["0-0:96.1.1(A)", "0-0:96.1.1(B)", "1-0:1.8.3(5*kWh)"];
  const sums = (...telegrams) => seriesOf("energy_import", ...telegrams.map((objects) => p1(...objects)));
  assert.deepEqual(sums([a, T1, T2, t3], [a, T1, T2], [T1, t3], [a, T1, T2, t3], [b, T1]), [
    3005,
    "bad",
    "bad",
    3005,
    1000,
  ]);
  assert.deepEqual([sums([T2]), sums(["1-3:0.2.8(50)", T1])], [["bad"], ["bad"]]);
  assert.deepEqual(sums(["1-0:1.8.0(3007*kWh)", T1, T2], [T1, T2]), [3007, undefined]);
});

Deno.test("with no CRC, no changed digit of a code gives a false total, or spoils a later one", () => {
  const sound = `${withoutCrc(T1, T2, "1-0:2.8.1(7*kWh)")}\r\n`;
  for (const { index } of sound.matchAll(/(?<=\n[^(\n]*)\d/g)) {
    for (const digit of "0123456789") {
      const damaged = sound.slice(0, index) + digit + sound.slice(index + 1);
      const [, , during, after] = seriesOf("energy_import", sound, sound, damaged, sound);
      assert([3000, "bad", undefined].includes(during) && after === 3000, damaged);
    }
  }
  const grown = `${withoutCrc(T1, T2, "1-0:1.8.3(5*kWh)")}\r\n`;
  assert.deepEqual(seriesOf("energy_import", sound, grown, grown), [3000, "bad", 3005]);
});

Deno.test("a value whose time shows that it was never taken is none", () => {
  const gas = (time, reading) => p1("0-1:24.1.0(003)", `0-1:24.2.1(${time})(${reading}*m3)`);
  const unset = ["632525252525S", "000000000000W", "700101010000W", "000101000000W"].map((time) => gas(time, "0.000"));
  assert.deepEqual(seriesOf("gas", ...unset, gas("270102142000W", "0.000")), [...unset.map(() => undefined), 0]);
  assert.deepEqual(seriesOf("demand_peak_month", p1("1-0:1.6.0(632525252525W)(00.000*kW)")), [null]);
});

Deno.test("gas meters that tell no id keep their names by their channels", () => {
  const gas = (channel) => [`0-${channel}:24.1.0(003)`, `0-${channel}:24.2.1(270102142000W)(${channel}*m3)`];
  const telegrams = [p1(...gas(1), ...gas(2)), p1(...gas(2)), p1(...gas(2), ...gas(3))];
  assert.deepEqual(read(DSMR, ...telegrams), [{ gas: 1, gas2: 2 }, { gas2: 2 }, { gas2: 2, gas3: 3 }]);
});

Deno.test("a VE.Direct block may end in any byte, and be interrupted by a HEX message", () => {
  const spread = Array.from({ length: 256 }, (_, n) => block({ V: 12801, X: "!".repeat(n) }));
  assert.equal(new Set(spread.map((each) => each.at(-1))).size, 256);
  assert.deepEqual(read(VE_DIRECT, ...spread), spread.map(() => ({ voltage: 12.801 })));
  assert.deepEqual(read(VE_DIRECT, BLOCK.replace("128", "1:A0102000543\n28")), [BLOCK_VALUES]);
});

Deno.test("a P1 meter's intervals add up to its counter, whatever a damaged telegram says", async () => {
  let wattHours = 5_000_000;
  await using server = await tcpServer((socket) => {
    const timer = setInterval(() => {
      const telegram = p1(
        `1-0:1.8.1(${(++wattHours / 1000).toFixed(3)}*kWh)`,
        "1-0:1.8.2(0.100*kWh)",
        "1-0:32.7.0(230.0*V)",
      );
      socket.write(wattHours % 3 === 0 ? telegram.replace("(5", "(8") : telegram);
    }, 40);
    socket.on("close", () => clearInterval(timer));
  });
  const intervals = { everyMs: 1000, points: ["energy_import"] };
  await using plant = await manualPlant({}, {
    devices: { m: { driver: "lines", host: `127.0.0.1:${server.port}`, profile: "dsmr", intervals } },
  });
  const records =
    () => [...new Map(plant.sentOn("m/interval").map(({ sentOn, metrics }) => [sentOn, metrics])).values()];
  await until("two records", () => records().length >= 2);
  const [first, second] = records();
  assert(second.energy_import > 0 && second.energy_import_reading < 5002);
  assert.equal(second.energy_import, Number((second.energy_import_reading - first.energy_import_reading).toFixed(3)));
  const { state, counters } = plant.deviceStatus("m");
  assert.deepEqual([state, counters.badChecksum > 0, plant.shown("m", "voltage_l1")], ["online", true, 230]);
  assert.equal((await plant.api("GET", "/api/devices/m/specs")).body.energy_import.kind, "counter");
});

Deno.test("on a pty, a monitor's points appear, outlast its other block, and are bad when they stop", async () => {
  using directory = tempDirectory();
  using pty = plugIn(directory.file("bmv"));
  const b = {
    driver: "lines",
    port: `comm:${pty.path};baudrate=19200`,
    profile: "VE.Direct",
    timeoutMs: 1000,
    points: { voltage: { decimals: 1 } },
  };
  await using plant = await manualPlant({}, { devices: { b } });
  const say = (text, state) => until(state, async () => (await pty.say(text), plant.deviceStatus("b").state === state));
  await say(BLOCK + block({ H18: 5 }), "online");
  await until("both blocks", async () => "energy_charged" in await plant.points("b"));
  assert.deepEqual([plant.shown("b", "voltage"), "temperature" in await plant.points("b")], [12.8, false]);
  await say(BLOCK, "degraded");
  assert.match(plant.shown("b", "energy_charged"), /does not send it/);
  await say(BLOCK.replace("12801", "12802"), "offline");
  assert.match(plant.shown("b", "voltage"), /does not fit its checksum/);
});

Deno.test("a profile refuses the points and the keys that it does not have", async () => {
  for (
    const [keys, message] of [
      [{ profile: "dsrm" }, /did you mean dsmr/],
      [{ profile: "dsmr", intervals: { everyMs: 1000, points: ["energy_imprt"] } }, /did you mean "energy_import"/],
      [{ profile: "dsmr", pattern: "(?<a>.)" }, /pattern: unknown key/],
    ]
  ) await assert.rejects(testGateway({ devices: { d: { driver: "lines", host: "127.0.0.1:1", ...keys } } }), message);
});
