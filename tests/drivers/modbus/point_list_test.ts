import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { ConfigError } from "../../../core/input/problem.ts";
import { modbusDriver } from "../../../drivers/modbus/driver.ts";
import { SEEDED, tempDirectory } from "../../support/basics.ts";
import { holding, loadSections } from "../../support/modbus_virtual.ts";

const CLEAN = `name,table,address,type,scale,unit,writable
heat,input,16,float32,,°C,
limit,holding,2,int16,0.1,A,true
pump,coil,0,bool,,,true
`;

const device = (rest) => ({ driver: "modbus", host: "127.0.0.1", points: "p.csv", ...rest });
const load = async (csv, rest) =>
  (await loadSections({ devices: { d: device(rest) } }, { "p.csv": csv })).devices[0].settings;
const essence = ({ points }) =>
  Object.entries(points).map((
    [name, { table, address, type, scale, unit, writable }],
  ) => [name, table, address, type, scale, unit, writable]);
const EXPECTED = [
  ["heat", "input", 16, "float32", undefined, "°C", false],
  ["limit", "holding", 2, "int16", 0.1, "A", true],
  ["pump", "coil", 0, "bool", undefined, undefined, true],
];

Deno.test("a point list reads the same however it was saved or typed", async () => {
  for (
    const [name, csv, rest] of [
      ["clean", CLEAN],
      ["Windows-1252", Buffer.from(CLEAN, "latin1")],
      ["UTF-16 with tabs", Buffer.from(`\ufeff${CLEAN.replaceAll(",", "\t").replaceAll("\n", "\r\n")}`, "utf16le")],
      ["semicolons and decimal commas", `\ufeff${CLEAN.replaceAll(",", ";").replace("0.1", "0,1")}`],
      [
        "titles and a repeated header",
        `Meter X1,,\n\n${CLEAN.replace("limit", `Settings\n${CLEAN.split("\n")[0]}\nlimit`)}`,
      ],
      [
        "a vendor's",
        `No.;Parameter Name;Register;Data Type;Words;Divisor;Units;R/W;Description
1;heat;30017;REAL;2;1;°C;R;"Flow; filtered"
2;limit;40003;S16;1;10;A;R/W;
3;pump;00001;Bit;1;1;-;RW;`,
      ],
      [
        "function codes and hex",
        "Tag,FC,Address (hex),Format,Gain,Unit,Access\nheat,04,0010,F32,1,°C,RO\nlimit,3/6,0002h,i16,10,A,RW\npump,0x01,0,,,,W",
        { columns: { Gain: "divisor" } },
      ],
      ["counted from one", CLEAN.replace(",16,", ",17,").replace(",2,", ",3,").replace(",0,", ",1,"), {
        addressing: "fromOne",
      }],
    ]
  ) assert.deepEqual(essence(await load(csv, rest)), EXPECTED, name);
});

for (
  const [name, csv, expected] of [
    [
      "a gain, which may multiply or divide",
      CLEAN.replace("scale", "Gain"),
      /p\.csv:1:1: .*"Gain".*columns: \{ Gain: scale \}.*divisor/,
    ],
    ["a misspelt heading", CLEAN.replace("unit", "ofset"), /column "ofset"/],
    ["two address columns", CLEAN.replace("unit", "Addr"), /"address" and "Addr" both give the address/],
    [
      "an address that may be a register number",
      CLEAN.replace(",2,", ",40003,"),
      /p\.csv:3:3: limit\.address: .*addressing: modicon/,
    ],
    ["a coil that lost its zeros", "name,register\npump,1", /p\.csv:2:2: pump\.register: .*00001/],
    ["a type of unknown width", CLEAN.replace("int16", "int"), /p\.csv:3:4: limit\.type: "int" is not valid/],
    ["a length that the type does not have", "name,register,words\na,40001,2", /a uint16 fills 1/],
    ["an ambiguous number", CLEAN.replace("0.1", '"1,000"'), /thousands or decimals/],
    ["a row with no address", CLEAN.replace(",2,", ",,"), /limit\.address: it is missing/],
    ["no table", "name,address\na,1", /a\.table: the list does not say which table/],
    ["offsets that are addresses", "name,register,Offset\na,40001,0\nb,40003,2", /"Offset" follows the addresses/],
    ["counts that are sizes", "name,register,type,count\na,40001,f32,2\nb,40003,u16,1", /count: registers/],
    [
      "too many periods",
      `name,register,everyMs\n${Array.from({ length: 17 }, (_, n) => `p${n},40001,${n + 1}\n`).join("")}`,
      /16 different/,
    ],
    ["no rows", "name,address\n", /has no points/],
    ["too many points", "name,register,count\na,00001,2000\nb,00001,2000\nc,00001,2000", /more than 5000 points/],
  ]
) Deno.test(`a point list with ${name} gets a message`, () => assert.rejects(load(csv), expected));

Deno.test("any damage to a point list gives points or a message, never a crash", async () => {
  const edits = fc.array(
    fc.tuple(fc.nat(CLEAN.length), fc.nat(6), fc.constantFrom("", ",", "\n", '"', "-", "1e9", "__proto__", "\0")),
  );
  await fc.assert(
    fc.asyncProperty(edits, async (edits) => {
      const csv = edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), CLEAN);
      const outcome = await load(csv).catch((error) => error);
      assert(outcome instanceof ConfigError ? /\. Fix: /.test(outcome.message) : essence(outcome).length > 0, outcome);
    }),
    SEEDED,
  );
});

Deno.test("devices share a profile, and add to it or replace its points", async () => {
  const own = device({
    profile: "p.csv",
    unitId: 2,
    order: "CDAB",
    points: { limit: holding(9), bytes: holding(20, { byte: "low", count: 2 }) },
  });
  const [plain, { settings: { points } }] =
    (await loadSections({ devices: { a: device(), b: own } }, { "p.csv": CLEAN })).devices;
  assert.deepEqual(essence(plain.settings), EXPECTED);
  assert.deepEqual(
    Object.entries(points).map(([name, { address, order, byte }]) => `${name} ${address} ${byte ?? order}`),
    [
      "heat 16 CDAB",
      "limit 9 CDAB",
      "pump 0 CDAB",
      "bytes[0] 20 low",
      "bytes[1] 21 high",
    ],
  );
});

for (
  const [rest, expected] of [
    [{ points: "absent.csv" }, /devices\.d\.points: cannot read .*there is no such file/],
    [{ points: undefined }, /points: it is missing/],
    [{ points: { a: { register: 40001, table: "input" } } }, /names the holding table/],
    [{ points: { a: holding(0, { type: "uint8" }) } }, /"byte: high"/],
    [{ points: { a: holding(0, { noData: -1 }) } }, /a uint16 cannot be -1/],
    [{ points: { a: holding(65_530, { type: "float32", count: 4 }) } }, /8 registers would run past/],
    [{ points: { a: holding(0, { scaleFrom: "ration" }), ratio: holding(1) } }, /did you mean "ratio"/],
    [{ points: { a: holding(0, { scaleFrom: "a" }) } }, /not a number with a fixed scale/],
    [{ points: { a: holding(0, { count: 2 }), "a[1]": holding(5) } }, /two points "a\[1\]"/],
    [{ framing: "rtu", checkLength: false }, /only for tcp framing/],
  ]
) Deno.test(`the check explains ${JSON.stringify(rest)}`, () => assert.rejects(load(CLEAN, rest), expected));

Deno.test("the check prints the plan and the bus load, and warns of what cannot work", async () => {
  const reviewAt = async (everyMs) => {
    const points = { a: { register: 40001, count: 10 }, b: holding(40_001, { everyMs: 60_000 }) };
    const devices = { d: { driver: "modbus", port: "bus", everyMs, points } };
    const config = await loadSections({ ports: { bus: { path: "/none", baud: 9600 } }, devices });
    return [...modbusDriver.review(config.devices), ...modbusDriver.warnings(config.devices).map(([, text]) => text)];
  };
  // 8 + 25 bytes and two silences of 3.5, at 10 bits each, take 41.7 ms.
  assert.deepEqual((await reviewAt(100)).slice(0, 4), [
    "d: unit 1, rtu framing, on port bus, 2 reads",
    "  every 100 ms, function 3, holding 0-9: a[0] (40001 is address 0), a[1], a[2], a[3], a[4], a[5], a[6], a[7] and 2 more",
    "  every 60000 ms, function 3, holding 40001: b",
    "port bus: bus load 41.7 % at 9600 baud, not counting the time that devices take to answer",
  ]);
  assert.match((await reviewAt(50)).at(-1), /Expect overruns/);
  assert.match((await reviewAt(20)).at(-1), /cannot be met at 9600 baud. Make them at least 2.1 times as long/);
});

Deno.test("devices with one list share its points, unless the list has rows for each unit", async () => {
  using directory = tempDirectory();
  const same = directory.write("same.csv", "name,register,type\na,40001,uint16\n");
  const byUnit = directory.write("units.csv", "name,register,type,slave id\na,40001,uint16,1\na,40002,uint16,2\n");
  const device = (points, unitId, rest) => ({ driver: "modbus", host: "127.0.0.1:1", unitId, points, ...rest });
  const all = [
    device(same, 1),
    device(same, 2),
    device(same, 3, { order: "BA" }),
    device(byUnit, 1),
    device(byUnit, 2),
  ];
  const { devices } = await loadSections({
    devices: Object.fromEntries(all.map((each, index) => [`d${index}`, each])),
  });
  const [first, twin, swapped, one, two] = devices.map(({ settings }) => settings);
  assert(first.points === twin.points);
  assert.deepEqual([twin.unitId, twin.points.a.order, swapped.points.a.order], [2, "ABCD", "BADC"]);
  assert.deepEqual([one.points.a.address, two.points.a.address], [0, 1]);

  const ofFirstRelease = directory.write("old.csv", "name,register,type,slave id\na,40001,uint16,1\nb,40002,uint16,2");
  const old = await loadSections({ devices: { one: device(ofFirstRelease, 1), two: device(ofFirstRelease, 2) } });
  assert.match(old.devices[1].settings.warnings.join(), /all are read from unit 2/);
});
