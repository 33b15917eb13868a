import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { forecast } from "../../../core/gateway/forecast/forecast.ts";
import { DIALECTS } from "../../../core/dialects/registry.ts";
import { warningsOf } from "../../../core/gateway/config/warnings.ts";
import { parseDbc } from "../../../drivers/can/dbc/parse.ts";
import { channelsOf, specOf } from "../../../drivers/can/points.ts";
import { readCandumpLine } from "../../../drivers/can/protocol/candump.ts";
import { passOn } from "../../../drivers/can/protocol/socketcan.ts";
import { BusSurvey, outcomesOf } from "../../../drivers/can/protocol/survey.ts";
import { valueOf } from "../../../drivers/can/protocol/values.ts";
import { SEEDED } from "../../support/basics.ts";
import { loadSections } from "../../support/modbus_virtual.ts";

const PACK = Deno.readTextFileSync(new URL("./pack.dbc", import.meta.url));
const signal = (name, place = "0|8@1+", rest = '(1,0) [0|0] ""') => ` SG_ ${name} : ${place} ${rest} X\n`;
const namesIn = (text) => channelsOf([], parseDbc(text).messages).map(({ name }) => name);

/** What a DBC file makes of a frame: a value, a value's name, or `{ reason }`. */
function decode(text, frame) {
  const survey = new BusSurvey(channelsOf([], parseDbc(text).messages));
  const { flaggedId, data } = readCandumpLine(`can0 ${frame}`);
  passOn(flaggedId, { length: data.length, data }, { frame: (frame) => survey.add(frame, 0) });
  return Object.fromEntries(
    outcomesOf(survey.seen.values().next().value).entries()
      .map(([channel, value]) => [channel.name, specOf(channel).names?.byValue.get(`${value}`) ?? value]),
  );
}

const load = (keys, dbc = PACK) =>
  loadSections({ devices: { d: { driver: "can", interface: "can0", dbc: "a.dbc", ...keys } } }, { "a.dbc": dbc });
const pointsOf = async (...args) => {
  const [{ driver, settings }] = (await load(...args)).devices;
  return driver.points(settings);
};

Deno.test("signals of both byte orders, with signs, floats, 64 bits and names", () => {
  assert.deepEqual(parseDbc(PACK).warnings, []);
  assert.deepEqual(
    decode(PACK, "100#a50fffb0410200f0"),
    { Voltage: 400.5, Current: -2.5, Temperature: 25, State: "No fault", Pack_Counter: 15 },
  );
  assert.deepEqual(decode(PACK, "00000100#9a19654301020304"), { Charged: 229.1, Energy_Counter: 0x01020304 });
  assert.deepEqual(decode(PACK, "102#feffffffffffffff"), { SerialNumber: 2n ** 64n - 2n });
});

Deno.test("a measurement is bad where its file names a value that is no reading, or the frame does not hold it", () => {
  const temperature = (byte) => decode(PACK, `100#00000000${byte}`).Temperature;
  assert.deepEqual(["ff", "fe", "28", "fd"].map(temperature), [{ reason: "SNA" }, { reason: "Sensor open" }, 0, 213]);
  assert.deepEqual(temperature(""), { reason: "the frame is too short for it" });
  assert.deepEqual(decode(PACK, "00000100#0000c07f").Charged, { reason: "not a finite number" });
});

Deno.test("only the signals that a frame selects are decoded, through nested multiplexers and ranges", () => {
  assert.deepEqual(
    ["00050d", "01050d", "0200fb", "0205fb", "0203fb", "09050d"].map((data) => decode(PACK, `101#${data}`)),
    [
      { Page: 0, Cell1: 3.333 },
      { Page: 1, Cell2: 3.333 },
      { Page: 2, Sensor: 0, Inlet: -5 },
      { Page: 2, Sensor: 5, Outlet: -5 },
      { Page: 2, Sensor: 3 },
      { Page: 9 },
    ],
  );
});

Deno.test("a J1939 file is matched by PGN, unless it has one PGN for several sources", () => {
  const message = (id, name) => `BO_ ${0x8000_0000 + id} M${name}: 8 X\n${signal(name)}`;
  const plain = message(0x0cf004fe, "a") + message(0x18fef100, "b") + message(0x18fef131, "c") +
    message(0x18ef00f9, "d");
  const text = `${plain}BA_ "ProtocolType" "J1939";\n`;
  const frames = [
    "18F00427#01",
    "0CFEF131#02",
    "18FEF105#03",
    "18EF2A01#04",
    "0DF00400#05",
    "0CF00400#FF",
    "0CF00400#FE",
  ];
  assert.deepEqual(frames.map((frame) => decode(text, frame)), [
    ...[{ a: 1 }, { c: 2 }, {}, { d: 4 }, {}],
    ...[{ a: { reason: "not available" } }, { a: { reason: "its sender reports an error" } }],
  ]);
  assert.deepEqual([decode(plain, frames[0]), decode(plain, "0CF004FE#FF")], [{}, { a: 255 }]);
  assert.deepEqual(decode(`${plain}BA_ "VFrameFormat" BO_ 2364540158 3;`, frames[0]), { a: 1 });
});

Deno.test("a fault costs only its own line, and what would be wrong without it", () => {
  const around = (lines) => `BO_ 1 A: 8 X\n${signal("a")}${lines}BO_ 3 C: 8 X\n${signal("c")}`;
  for (
    const [lines, faultyLines, kept = []] of [
      [signal("x", "0|8@2+") + signal("b"), [3], ["b"]],
      [signal("x", "0|8@1+", "(0,1,0)"), [3]],
      [signal("x", "0|0@1+") + signal("y", "3|100@1+") + signal("a"), [3, 4, 5]],
      [`nonsense\tin a line\n${signal("b")}`, [3], ["b"]],
      [`BO_ two B: 8 X\n${signal("x")}`, [3]],
      [`B0_ 2 B: 8 X\n${signal("x")}`, [3]],
      [`BO_ 1075054137 B: 8 X\n${signal("x")}`, [3]],
      [signal("x m1"), [3]],
      [`${signal("x m1M")}SG_MUL_VAL_ 1 x x 1-1;\n`, [3]],
      [`${signal("x m1")}${signal("b M")}SG_MUL_VAL_ 1 x b 1 to 3;\n`, [5], ["b"]],
      [`${signal("x")}SIG_VALTYPE_ 1 x : 1;\n`, [4]],
      ['VAL_ 1 a 0 "Off" 1 On;\n', [3]],
      ['CM_ SG_ 1 a "never closed;\n', []],
      ['VAL_ 1 a 0 "Off"\n 1 "On"\n;\n// A remark\n', []],
      [`BO_ 3221225472 VECTOR__INDEPENDENT_SIG_MSG: 0 X\n${signal("x")}`, []],
      ["SG_\t0_b:0|8@1+(1E-1,+.5)\n", [], ["0_b"]],
    ]
  ) {
    const text = around(lines);
    assert.deepEqual([parseDbc(text).warnings.map(({ line }) => line), namesIn(text)], [faultyLines, [
      "a",
      ...kept,
      "c",
    ]], lines);
  }
});

Deno.test("no damage to a file makes the parser throw, or moves a signal to another message", async () => {
  const homes = (text) => parseDbc(text).messages.flatMap(({ name, signals }) => signals.map((s) => [s.name, name]));
  const known = new Map(homes(PACK).filter(([name]) => name !== "Counter"));
  const damage = fc.tuple(fc.nat(PACK.length), fc.constantFrom("", '"', ";", " ", "\n", "9", "\0"));
  await fc.assert(
    fc.property(damage, ([at, text]) => {
      for (const [name, home] of homes(PACK.slice(0, at) + text + PACK.slice(at + 1))) {
        if (known.has(name) && [...known.values()].includes(home)) assert.equal(home, known.get(name));
      }
    }),
    { ...SEEDED, numRuns: 3000 },
  );
});

Deno.test("names are unique, valid and the same in any order of the file", () => {
  const long = "L".repeat(70);
  const messages = [
    `BO_ 1 A: 8 X\n${signal("x")}${signal("y")}${signal("y_error")}${signal("a/b#")}${signal(`${long}1`)}${
      signal(`${long}2`)
    }`,
    `BO_ 2 B: 8 X\n${signal("x")}${signal("cut")}BA_ "SystemSignalLongSymbol" SG_ 2 cut "whole";\n`,
    `BO_ 3 B: 8 X\n${signal("x")}`,
  ];
  const names = namesIn(messages.join(""));
  assert.deepEqual(names.filter(({ length }) => length < 64), [
    "A_x",
    "y",
    "A_y_error",
    "a_b_",
    "B_002_x",
    "whole",
    "B_003_x",
  ]);
  assert.equal(new Set(names.filter(({ length }) => length === 64)).size, 2);
  assert.deepEqual(namesIn(messages.toReversed().join("")).sort(), names.sort());
});

Deno.test("a file reads the same in every encoding and with every line ending", async () => {
  const expected = await pointsOf({});
  assert.equal(expected[2].unit, "°C");
  const windows = PACK.replaceAll("\n", "\r\n");
  for (
    const file of [
      Buffer.from(windows, "latin1"),
      Buffer.from(`\ufeff${windows}`, "utf16le"),
      `\ufeff${PACK.replaceAll("\n", "\r")}`,
    ]
  ) {
    assert.deepEqual(await pointsOf({}, file), expected);
  }
  const russian = Buffer.from(PACK.replace('"V"', '"\xc2"'), "latin1");
  assert.equal((await pointsOf({ codePage: "windows-1251" }, russian))[0].unit, "В");
});

Deno.test("signals are chosen by pattern, which changes no name", async () => {
  const chosen = async (signals, keys) => (await pointsOf({ signals, ...keys })).map(({ name }) => name);
  assert.deepEqual(await chosen(["cell*", "*let"]), ["Cell1", "Cell2", "Inlet", "Outlet"]);
  assert.deepEqual(await chosen("Energy.*"), ["Charged", "Energy_Counter"]);
  assert.deepEqual(await chosen(["Counter", "door_1_o*n"], { profile: "fms" }), [
    "door_1_open",
    "Pack_Counter",
    "Energy_Counter",
  ]);
});

Deno.test("a state has its names, unless its own rules take it as a number", async () => {
  const typeWith = async (points) => (await pointsOf({ signals: "State", points }))[0].type;
  assert.deepEqual([await typeWith({ State: { description: "x" } }), await typeWith({ State: { min: 0 } })], [
    "string",
    "uint16",
  ]);
});

Deno.test("each mistake in an entry is named, with its fix", async () => {
  const adapter = { interface: undefined, host: "127.0.0.1" };
  const many = Array.from({ length: 5001 }, (_, id) => `BO_ ${id} M${id}: 8 X\n${signal(`s${id}`)}`).join("");
  for (
    const [keys, message, dbc] of [
      [{ signals: "Voltge" }, /no signal matches "Voltge". Fix: did you mean "Voltage"/],
      [{ dbc: "b.dbc" }, /d.dbc: there is no such file/],
      [{ dbc: "." }, /it is not a file/],
      [{}, /the file has no signals/, "name,address\n"],
      [{}, /larger than 8 MiB/, " ".repeat(9e6)],
      [{}, /it has 5001 signals.*signals: \[/, many],
      [{ dbc: undefined }, /what the frames mean/],
      [{ interface: undefined }, /where its frames come from/],
      [{ host: "127.0.0.1" }, /come from its interface already/],
      [adapter, /bitrate: it is missing/],
      [{ ...adapter, bitrate: 250 }, /slcan has no such bit rate. Fix: write one of 10000, /],
      [{ listenOnly: true }, /ip link set can0 type can listen-only on/],
      [{ repeat: true }, /only for a recording/],
      [{ address: 3 }, /no message is of J1939/],
      [{ interface: undefined, recording: "a.dbc" }, /recording: it has no frames.*candump -L/],
      [
        { interface: undefined, recording: "a.dbc" },
        /one identifier on both "can0" and "can1"/,
        "can0 123#\ncan1 123#\n",
      ],
    ]
  ) await assert.rejects(load(keys, dbc), message);
  assert.equal((await load({ ...adapter, bitrate: "250k" })).devices[0].settings.entry.bitrate, 250_000);
});

Deno.test("the check warns of lines that are left out, and forecasts the readings", async () => {
  const warnings = warningsOf(await load({ bitrate: 250_000 }, PACK + "bad line\n".repeat(12))).map(({ message }) =>
    message
  );
  assert.match(warnings[0], /^a.dbc:49: this is no statement/);
  assert.match(warnings.slice(10).join("\n"), /^a.dbc has 2 more such lines.\nbitrate is not applied/);
  const config = await loadSections({
    mqtt: { url: "mqtt://127.0.0.1" },
    devices: { d: { driver: "can", interface: "can0", profile: "fms", everyMs: 500 } },
  });
  const [{ driver, settings }] = config.devices;
  const streams = driver.expectedMessages(settings, { specs: driver.points(settings) });
  assert.deepEqual(streams.map(({ periodMs, specs }) => [periodMs, specs[0].name]), [[500, "engine_speed"], [
    1000,
    "fuel_level",
  ], [10_000, "vin"]]);
  assert.match((await forecast(config, DIALECTS)).join("\n"), /a CAN bus is switched on/);
});

Deno.test("a counter's steps are those of its raw value, and its place does not go by its name", async () => {
  const [[own], [renamed]] = await Promise.all(
    [PACK, PACK.replace("Voltage", "Volts")].map(async (text) => (await load({}, text)).devices),
  );
  const steps = (point) => own.driver.quantisation(own.settings, point);
  assert.deepEqual([steps("Temperature"), steps("Charged")], [{ scale: 1, offset: -40, wrapAt: 256 }, undefined]);
  const placeOf = ({ driver, settings }, point) => JSON.stringify(driver.placeOf(settings, point));
  assert.equal(placeOf(own, "Voltage"), placeOf(renamed, "Volts"));
  assert.notEqual(placeOf(own, "Cell1"), placeOf(own, "Cell2"));
});

Deno.test("the names of a measurement that mean no reading, also for a signed one that is named by its bits", () => {
  const named = (name) =>
    decode(`BO_ 1 M: 8 X\n${signal("a", "0|16@1-", '(0.1,0) [0|0] "A"')}VAL_ 1 a 32768 "${name}";`, "001#0080").a;
  const faults = ["SNA", "Invalid value", "Not valid", "SENSOR_FAULT", "Init", "Unknown", "Undefined"];
  assert.deepEqual(faults.map(named), faults.map((reason) => ({ reason })));
  assert.deepEqual(["Minimum", "No fault", "Default", "Infinite"].map(named), Array(4).fill(-3276.8));
});

Deno.test("the signals of a message that has been made a comment join no other", () => {
  const text = (rest) => `BO_ 1 M: 8 X\n${signal("a")}//BO_ 2 Old: 8 X\n${rest}BO_ 3 N: 8 X\n${signal("d")}`;
  const [kept, hidden] = [text(signal("b") + signal("c")), text(`//${signal("b")}`)];
  assert.deepEqual([kept, hidden].map(namesIn), [["a", "d"], ["a", "d"]]);
  assert.deepEqual([kept, hidden].map((each) => parseDbc(each).warnings.map(({ line }) => line)), [[4], []]);
});

Deno.test("the top values of a J1939 signal are numbers only if its file and its own max both include them", async () => {
  const topValue = async (range, keys) => {
    const dbc = `BO_ 2566848755 M: 8 X\n${
      signal("a", "0|8@1+", `(0.392157,0) [${range}] "%"`)
    }BA_ "ProtocolType" "J1939";`;
    const [channel] = (await load(keys, dbc)).devices[0].settings.channels;
    return valueOf(channel.signal, true, { length: 1, data: Uint8Array.of(255) });
  };
  const [own, none] = [{ points: { a: { max: 101 } } }, { reason: "not available" }];
  assert.deepEqual([await topValue("0|100", own), await topValue("0|100", {}), await topValue("0|98", own)], [
    100.000035,
    none,
    none,
  ]);
});
