import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { tableIn } from "../../../core/input/lists/file.ts";
import { REGISTER_LIST } from "../../../drivers/modbus/lists/format.ts";
import { withAnswer } from "../../../core/input/lists/questions.ts";
import { interpretList } from "../../../drivers/modbus/lists/interpret.ts";
import { fieldPoint } from "../../../drivers/modbus/protocol/field_point.ts";
import { Unreadable } from "../../../drivers/modbus/protocol/register_codec.ts";
import { readReply } from "../../../drivers/modbus/protocol/responder.ts";
import { loadSections } from "../../support/modbus_virtual.ts";
import { rowsXml, workbookOf } from "../../support/workbook.ts";

const REGISTERS = Uint16Array.of(529, 12, 3456, 0xffff, 0x4365, 0x8000, 0x4142, 0x4344, ...new Array(40).fill(0));

async function load(list, rest) {
  const d = { driver: "modbus", host: "127.0.0.1", table: "holding", points: "p.csv", ...rest };
  return (await loadSections({ devices: { d } }, { "p.csv": list })).devices[0].settings;
}

function readings({ points }) {
  const reply = readReply(3, "holding", REGISTERS);
  return Object.fromEntries(
    Object.entries(points).map(([name, point]) => {
      const value = point.doubt ? "bad" : fieldPoint(point).decode(reply, 0);
      return [name, value instanceof Unreadable ? "bad" : value];
    }),
  );
}

function workbook(sheets) {
  return workbookOf(Object.fromEntries(Object.entries(sheets).map(([name, rows]) => [name, rowsXml(rows)])));
}

const SHEET = [["Meter X1"], ["Name", "Address", "Multiplier"], ["a", 0, 0.1]];

for (
  const [what, list, expected, rest] of [
    ["makers' types", "Title,Address,Type\na,4,floatbe\nb,4,>f\nc,3,s8\nd,1,uint32sw", {
      a: 229.5,
      b: 229.5,
      c: -1,
      d: 226492428,
    }],
    ["ranges and bits", "Variable Name,Address,Type\na,6~7,ASCII\nb,0.4,\nc,0.b8,4bit", { a: "ABCD", b: true, c: 2 }],
    ["a column of bits", "Name,Address,Type,Bit No\nrun,0,bool,0\nfault,0,bool,1", { run: true, fault: false }],
    ["masks", "Name,Address,Mask\na,0,0x00F0", { a: 1 }],
    ["a sign column", "Name,Address,Type,Signed\na,3,uint16,yes", { a: -1 }],
    ["a scale in the unit", "Name,Address,Unit\na,0,0.1V", { a: 52.9 }],
    ["a divisor", "Name,Address,Division factor\na,0,10", { a: 52.9 }],
    ["a factor that divides", "Name,Address,Factor\na,0,10", { a: 52.9 }, { columns: { Factor: "divisor" } }],
    ["implied decimals", "Name,Address,Decimals\na,0,2", { a: 5.29 }, { columns: { Decimals: "impliedDecimals" } }],
    [
      "formulas",
      "Name,Address,Type,Transform\na,0,uint16,scale(0.1)\nb,1,int32,mod10k(False)\nc,0,uint16,(x-29)/10\nd,0,uint16,sqrt(x)",
      { a: 52.9, b: 123456, c: 50, d: "bad" },
    ],
    ["an exponent by address", "Name,Address,Type,Formula\na,0,u16,\"x * Math.pow(10, sf['3'])\"\nsf,3,s16,", {
      a: 52.9,
      sf: -1,
    }],
    ["lengths in bytes", "Name,Address,Type,Length\na,0,u16,2\nb,4,float,4\nc,6,string,4", {
      a: 529,
      b: 229.5,
      c: "ABCD",
    }],
    [
      "reserved rows, remarks and odd names",
      "Name,Address\nU/I,0,,see page 3\nRESERVED,3\nP,1\nP,2",
      { U_I: 529, P_1: 12, P_2: 3456 },
    ],
    ["its own words", "Name,Address,Type\na,3,Analog", { a: -0.1 }, {
      values: { Analog: { type: "int16", scale: 0.1 } },
    }],
    ["whole addresses with a point", "name,address\na,0.0\nb,1.0", { a: 529, b: 12 }],
    [
      "Kepware's header",
      `Tag Name,Address,Data Type,Respect Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,Scaled Data Type,Clamp Low,Clamp High,Eng Units,Description,Negate Value
a,400001,Word,1,RO,100,Linear,0,1000,10,110,Double,0,0,V,,0
b,400002.3,Boolean,1,R/W,100,,,,,,,,,,,
c,400002,Long,1,RO,100,,,,,,,,,,,`,
      { a: 62.9, b: true, c: 789888 },
      { addressing: "modicon" },
    ],
    ["no header", "0;a\n3;b;int16", { a: 529, b: -1 }, { columns: { 1: "address", 2: "name" } }],
    ["a length with its unit", "Name,Address,Type,Length\na,6,ASCII,4byte", { a: "ABCD" }],
    ["tables under Type", "Name,Address,Type,Format\na,3,holding,s16", { a: -1 }],
    ["a code page", Buffer.from("name;address\n\xd2\xee\xea;0", "latin1"), { "Ток": 529 }, { codePage: "cp1251" }],
    ["modpoll's rows", "device,m,1\npoll,holding_register,0,6,BE_BE\nref,a,4,float32,r,V", { a: 229.5 }],
    ["several units", "Name,Address,Slave ID\na,0,1\na,1,2", { a: 12 }, { unitId: 2 }],
    ["a workbook", workbook({ Notes: [["Read me"]], Map: SHEET }), { a: 52.9 }],
    ["a named sheet", workbook({ One: [["Name", "Address"], ["b", 1]], Two: SHEET }), { a: 52.9 }, { sheet: "two" }],
  ]
) {
  Deno.test(`a list with ${what} reads rightly`, async () =>
    assert.deepEqual(readings(await load(list, rest)), expected));
}

for (
  const [what, list, expected] of [
    ["a factor of ten", "Title,Address,Factor\na,0,10", /multiply and others divide.*Factor: divisor/],
    ["powers of ten", "Title,Address,Scale\na,0,-3", /Scale: exponent/],
    ["types as codes", "Title,Address,Size of variable\na,0,2", /what the column "Size of variable" means/],
    ["a decimal comma among commas", "name,address,scale\na,0,0,1", /"0,1" may be one number/],
    ["a point among decimal commas", "Title;Address;Multiplier\na;0;0,1\nb;1;1.000", /thousands or decimals/],
    ["a ratio", "Title,Address,Ratio\na,0,5", /what the column "Ratio" means/],
    ["decimals", "Name,Address,Decimals\na,0,2", /Decimals: impliedDecimals/],
    [
      "a register in another table",
      "Title,Register\na,32080",
      /names the input table, but the device has "table: holding"/,
    ],
    ["another script", Buffer.from("name;address\n\xd2\xee\xea;0", "latin1"), /codePage/],
    ["two sheets of points", workbook({ One: SHEET, Two: SHEET }), /"sheet:".*"One", "Two"/],
    ["a damaged workbook", workbook({ One: SHEET }).subarray(0, 200), /workbook cannot be read/],
  ]
) Deno.test(`a list with ${what} is asked about`, () => assert.rejects(load(list), expected));

Deno.test("a list that release 0.1.0 loaded still loads, with a warning for a new doubt", async () => {
  const settings = await load("Name,Address,Type,Scalefactor,Unit\nbattery,0,uint16,10,V");
  assert.deepEqual(readings(settings), { battery: 5290 });
  assert.match(settings.warnings.join(), /"Scalefactor".*as it was in release 0\.1\.0.*divisor/);
});

Deno.test("a slip costs a maker's long list one row and a warning, and stops a list with Sluice's headings", async () => {
  const rows = Array.from({ length: 30 }, (_, n) => `p${n},${n},${n === 7 ? "unit16" : "uint16"}\n`).join("");
  const { points, warnings } = await load(`Parameter,Address,Data Type\n${rows}`);
  assert.deepEqual([Object.keys(points).length, points.p7], [29, undefined]);
  assert.match(warnings.join(), /p7, on line 9, is left out: "unit16"/);
  await assert.rejects(load(`name,address,type\n${rows}`), /p\.csv:9:3: p7\.type/);
});

Deno.test("questions are plain data, and the settings of a choice settle them", async () => {
  const table = await tableIn(Buffer.from("Title,Address,Gain\na,40001,10"), REGISTER_LIST, {});
  let settings = {};
  for (const label of ["it divides", "40001 is the first holding register"]) {
    const [question] = structuredClone(interpretList(table, settings).findings.questions);
    settings = withAnswer(settings, question.choices.find((choice) => choice.label === label).settings);
  }
  const { points: [{ typed }], findings } = interpretList(table, settings);
  assert.deepEqual([findings.questions, typed.table, typed.address, typed.scale], [[], "holding", 0, 0.1]);
});

Deno.test("an entry under points changes one key of a profile's point, and a replacement with no type is doubted", async () => {
  const withOwn = (a) => load("name,address,type\na,4,float32", { profile: "p.csv", points: { a } });
  assert.deepEqual(readings(await withOwn({ scale: 0.001 })), { a: 0.2295 });
  assert.match((await withOwn({ address: 4 })).warnings.join(), /replaces the profile's float32 and has no type/);
});
