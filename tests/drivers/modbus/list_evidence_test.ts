import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { CsvError } from "../../../core/input/csv.ts";
import { withAnswer } from "../../../core/input/lists/questions.ts";
import { cleanList, soundPoints } from "../../../drivers/modbus/import/clean_list.ts";
import { sourceIn, Surveyor } from "../../../drivers/modbus/import/survey.ts";
import { fieldPoint } from "../../../drivers/modbus/protocol/field_point.ts";
import { readReply } from "../../../drivers/modbus/protocol/responder.ts";
import { SEEDED } from "../../support/basics.ts";
import { loadSections } from "../../support/modbus_virtual.ts";
import { cellXml, rowsXml, workbookOf } from "../../support/workbook.ts";

const KEYS = { table: "holding", addressing: "wire", order: "ABCD" };
const REGISTERS = Uint16Array.of(1, 4, 0xffce, 490, 450, 0x0307, 0x4366, 0x8000, ...new Array(40).fill(0));

async function load(list, keys) {
  const d = { driver: "modbus", host: "127.0.0.1", ...KEYS, points: "p.csv", ...keys };
  const { points, warnings, notes } = (await loadSections({ devices: { d } }, { "p.csv": list })).devices[0].settings;
  const reply = readReply(3, "holding", REGISTERS);
  const values = Object.entries(points).map((
    [name, point],
  ) => [name, point.doubt ? "bad" : fieldPoint(point).decode(reply, 0)]);
  return { points, values: Object.fromEntries(values), warnings: warnings.join("\n"), notes: notes.join("\n") };
}

/** Imports a list, choosing each of `labels` in turn, and loads the result. No other question may be left. */
async function imported(list, labels = [], name = "p.csv") {
  const surveyor = new Surveyor((await sourceIn(Buffer.from(list), name, KEYS)).table);
  let settings = KEYS;
  for (const label of labels) {
    const [question] = surveyor.survey(settings).questions;
    const choice = surveyor.withWorkingChoices(question, settings).choices.find((each) => label.test(each.label));
    assert(choice, JSON.stringify(question));
    settings = withAnswer(settings, choice.settings);
  }
  const { points, questions, findings } = surveyor.survey(settings);
  assert.deepEqual([questions.filter(({ hasDefault }) => !hasDefault), findings.faults], [[], []]);
  const loaded = await load(cleanList(soundPoints(points).sound));
  assert.equal(loaded.warnings, "");
  return { ...loaded, notes: findings.notes.join("\n"), settings };
}

Deno.test("the halves of a number are joined or asked about, however they are worded", async () => {
  const evident = [
    ["Yield H", "Yield L"],
    ["Yield_HI", "Yield_LO"],
    ["YieldHi", "YieldLo"],
    ["Yield (high word)", "Yield (low word)"],
    ["MSW Yield", "LSW Yield"],
    ["Yield MSB", "Yield LSB"],
    ["Yield bits 31-16", "Yield bits 15-0"],
    ["YieldH", "YieldL"],
    ["Yield upper 16 bits", "Yield lower 16 bits"],
    ["Yield 高位", "Yield 低位"],
    ["Yield poids fort", "Yield poids faible"],
    ["Yield High-Wort", "Yield Low-Wort"],
    ["Yield x65536", "Yield x1"],
    ["Yield（Ｈ）", "Yield（Ｌ）"],
    ["Yield (*2^16)", "Yield (*1)"],
    ["Yield most significant word", "Yield least significant word"],
  ];
  const asked = [
    ["Yield high", "Yield low"],
    ["Yield word 1", "Yield word 2"],
    ["Yield (1/2)", "Yield (2/2)"],
    ["Yield", "Yield"],
    ["Yield", ""],
    ["Yield MSW", "Yield"],
    ["Yield", "Epv L"],
    ["Yield", "Yield (cont.)"],
    ["Yield", "continued"],
    ["Yield x65536", "Yield"],
  ];
  for (const pair of [...evident, ...asked]) {
    const list = `Name,Address,Unit\n${pair[0]},0,0.1kWh\n${pair[1]},1,0.1kWh`;
    const { values } = await imported(list, asked.includes(pair) ? [/is one number/] : []);
    assert.deepEqual(values, { Yield: 6554 }, pair.join());
    const running = await load(list);
    assert.deepEqual(
      [Object.values(running.values), /halves: all/.test(running.warnings)],
      [[0.1, 0.4], true],
      pair.join(),
    );
    assert.deepEqual((await load(list, { halves: "all" })).values, { Yield: 6554 });
  }
});

for (
  const [what, list, labels, expected] of [
    ["the low half first", "Name,Address,Unit\nA L,0,Wh\nA H,1,Wh\nB L,2,Wh\nB H,3,Wh", [], {
      A: 262145,
      B: 490 * 65536 + 0xffce,
    }],
    ["halves that only a remark marks", "Name,Address,Type,Comment\nP,2,s16,high word\nQ,3,u16,low word", [], {
      P: -50 * 65536 + 490,
    }],
    ["halves that both have the whole type", "Name,Address,Type\nU H,6,float\nU L,7,float", [], { U: 230.5 }],
    ["a number in three registers", "Name,Address,Unit\nE H,0,Wh\nE M,1,Wh\nE L,2,Wh", [], {
      E: 0x1_0004_ffcen,
    }],
    ["halves that lie apart", "Name,Address,Unit\nE MSW,0,Wh\nE LSW,3,Wh", [/is one number/], { E: 65536 + 490 }],
    [
      "high and low limits",
      "Name,Address,Type,Unit\nAlarm high,0,u16,V\nAlarm low,1,u16,V\nFan low,2,s16,\nFan medium,3,u16,\nFan high,4,u16,",
      [],
      {
        "Alarm high": 1,
        "Alarm low": 4,
        "Fan low": -50,
        "Fan medium": 490,
        "Fan high": 450,
      },
    ],
    ["limits among halves", "Name,Address,Unit\nE H,0,Wh\nE L,1,Wh\nLimit H,3,V\nLimit L,4,V", [/only the other/], {
      E: 65540,
      "Limit H": 490,
      "Limit L": 450,
    }],
    [
      "extremes beside halves",
      "Name,Address,Unit\nE H,0,kWh\nE L,1,kWh\nCell H,3,mV\nCell L,4,mV",
      [/only the other/],
      {
        E: 65540,
        "Cell H": 490,
        "Cell L": 450,
      },
    ],
    ["extremes beside halves that are not evident", "Name,Address,Unit\nP H,0,W\nP L,1,W\nCell H,3,mV\nCell L,4,mV", [
      /not "Cell H"/,
      /is one number/,
    ], { P: 65540, "Cell H": 490, "Cell L": 450 }],
    [
      "a number that is continued twice",
      "Name,Address,Unit\nE,0,Wh\nE (cont.),1,Wh\nE (cont.),2,Wh",
      [/is one number/],
      {
        E: 0x1_0004_ffcen,
      },
    ],
    ["halves with one unit in two scripts", "Name,Address,Unit\nE MSW,0,ｋＷｈ\nE LSW,1,kWh", [], { E: 65540 }],
    ["halves with one remark", "Name,Address,Unit,Notes\nE H,0,Wh,Sum (high word)\nE L,1,Wh,Sum (low word)", [], {
      E: 65540,
    }],
    ["rows with their weights", "Name,Address,Unit,Multiplier\nE H,0,Wh,10000\nE L,1,Wh,1", [], {
      "E H": 10000,
      "E L": 4,
    }],
    ["a large factor on one half", "Name,Address,Unit,Multiplier\nE H,0,Wh,100\nE L,1,Wh,", [/is one number/], {
      E: 6554000,
    }],
    ["halves in base 1000", "Name,Address,Unit\nE x1000,0,Wh\nE x1,1,Wh", [/its own/], { "E x1000": 1, "E x1": 4 }],
    ["a remark on binary halves", "Name,Address,Notes\nE MSW,0,(high * 65536 + low) * 1000\nE LSW,1,", [], {
      E: 65540,
    }],
    ["steps of 2 and no types", "Name,Address,Unit\nU1,6,V\nU2,8,V", [/float32/], { U1: 230.5, U2: 0 }],
    ["sizes and no types", "Name,Address,Words\nE,0,2\nn,3,1", [/uint32/], { E: 65540, n: 490 }],
    ["a counter before a gap", "Name,Address,Unit\nE,0,Wh\na,3,\nb,4,", [/uint32/], { E: 65540, a: 490, b: 450 }],
    ["a negative minimum", "Name,Address,Min,Max,Multiplier\nt,2,-400,800,0.1", [], { t: -5 }],
    ["a negative range in a remark", "Name,Address,Comment\nt,2,from -400 to 800", [], { t: -50 }],
    ["a range that a negative factor explains", "Name,Address,Type,Unit,Range\nq,1,u16,-0.1Ah,0 to -6553.5", [], {
      q: -0.4,
    }],
    ["a temperature with no type", "Name,Address,Unit\nt,2,0.1°C", [], { t: -5 }],
    ["a negative range for an unsigned type", "Name,Address,Type,Range\nt,2,U16,-400~800\nu,2,U16,0~65535", [
      /is signed/,
    ], { t: -50, u: 0xffce }],
    ["a set of bits typed as one", "Name,Address,Type,Comment\ns,1,BIT,b0=on b2=fast", [/set of bits/], { s: 4 }],
    ["bits named by their types", "Name,Address,Type\na,1,Bit 1\nb,1,BIT02\nc,0,bool (bit 0)", [], {
      a: false,
      b: true,
      c: true,
    }],
    ["sizes and periods as units", "Name,Address,Unit\na,1,16 bit\nb,1,10 min avg\nc,1,10Wh\nd,1,0.5 s\ne,1,-1W", [], {
      a: 4,
      b: 4,
      c: 40,
      d: 2,
      e: -4,
    }],
    [
      "numbers in units that may be factors",
      "Name,Address,Unit\na,1,100%\nb,1,24h\nc,1,2 decimals\nd,1,100ms\ne,1,V (0.1)",
      [/name/, /name/, /by 0.01/, /by 100/, /by 0.1/],
      { a: 4, b: 4, c: 0.04, d: 400, e: 0.4 },
    ],
    ["factors that are written both ways", "Name,Address,Scale Factor\na,3,1/10\nb,4,*10", [/divides/], {
      a: 49,
      b: 45,
    }],
    ["factors both ways with no signs", "Name,Address,Gain\na,3,0.1\nb,4,10", [/0.1 multiplies, and 10 divides/], {
      a: 49,
      b: 45,
    }],
    ["a resolution with its unit", "Name,Address,Scale\na,3,0.1 bar", [], { a: 49 }],
    ["two bytes of a register", "Name,Address,Type\na,5,byte\nb,5.b8,byte", [], { a: 7, b: 3 }],
    ["bytes that are named", "Name,Address,Type\nHigh byte,5,u8\nLow byte,5,u8", [], { "High byte": 3, "Low byte": 7 }],
    ["ranges with a short end", "Name,Address,Type\na,0x000A~000B,u32\nb,0006-07,float\nc,00~01H,u32", [], {
      a: 0,
      b: 230.5,
      c: 65540,
    }],
    [
      "remarks with commas",
      "Name,Address\n# read with function 3, as the maker says\na,0\nSee page 4, before you write\n// 1, 2 or 3",
      [],
      { a: 1 },
    ],
    ["a writable input", "device,m,1\npoll,input_register,0,2,BE_BE\nref,a,0,uint16,rw", [], { a: 1 }],
    ["a size that is not the type's", "Name,Address,Type,Words\na,1,u16,2\nb,3,u16,1", [/"Type" is right/], {
      a: 4,
      b: 490,
    }],
    [
      "spicierModbus2mqtt's rows",
      "type,topic,col2,col3,col4,col5,col6\npoll,m,1,0,8,holding_register,1\nref,a,6,r,float32LE\nref,b,0,r,uint32BE\nref,c,3,r,,0.1",
      [],
      { a: 230.5, b: 262145, c: 49 },
    ],
  ]
) {
  Deno.test(`a list with ${what} is imported rightly`, async () =>
    assert.deepEqual((await imported(list, labels)).values, expected));
}

for (
  const [what, list, values, warning, keys, answered] of [
    ["steps of 2", "Name,Address\nU1,6\nU2,8", { U1: 0x4366, U2: 0 }, /no type for U1, U2.*steps of 2: float32/, {
      values: { type: { "steps of 2": "float32" } },
    }, { U1: 230.5, U2: 0 }],
    ["no types", "Name,Address,Unit\nt,2,W", { t: 0xffce }, /no type for t.*1 register: uint16/, {
      values: { type: { "1 register": "int16" } },
    }, { t: -50 }],
    ["a period as a unit", "Name,Address,Type,Unit\na,1,u16,24h", { a: 4 }, /"24h" may be a factor.*unscaled/, {
      values: { Unit: { "24h": { unitName: "h", scale: 24 } } },
    }, { a: 96 }],
    ["a likely factor in a unit", "Name,Address,Type,Unit\na,1,u16,50ms", { a: 200 }, /read as a factor/, {
      columns: { Unit: "unitName" },
    }, { a: 4 }],
    [
      "a function of another table",
      "Name,Address,Type,Register Type,Function Code\nv,0,u16,holding,4",
      { v: 1 },
      /"holding" under "Register Type" contradicts "4"/,
      { columns: { "Function Code": "ignore" } },
      { v: 1 },
    ],
    ["a mask of another bit", "Name,Address,Bit,Mask\nv,1,2,0x0008", { v: true }, /contradicts "0x0008"/, {
      columns: { Bit: "ignore" },
    }, { v: false }],
    [
      "an unsigned negative range",
      "Name,Address,Type,Min\nt,2,u16,-400",
      { t: 0xffce },
      /cannot be negative.*Min: range/,
      { columns: { Min: "range" } },
      { t: -50 },
    ],
  ]
) {
  Deno.test(`a configuration whose list has ${what} runs with a warning, until it has the answer`, async () => {
    const [before, after] = [await load(list), await load(list, keys)];
    assert.deepEqual([before.values, after.values, after.warnings], [values, answered, ""]);
    assert.match(before.warnings, warning);
  });
}

Deno.test("rows that are described as different things are never joined without a question", async () => {
  for (
    const [high, low] of [["High tariff", "Low tariff"], ["Day", "Night"], ["Heating", ""], ["Tariff H", "Tariff L"]]
  ) {
    const list = `Name,Address,Type,Unit,Description\nE H,0,u16,kWh,${high}\nE L,1,u16,kWh,${low}`;
    assert.deepEqual((await imported(list, [/its own/])).values, { "E H": 1, "E L": 4 }, high);
  }
});

Deno.test("halves that may be decimal are asked about, whatever `halves` says", async () => {
  for (
    const [high, low] of [
      ["E = high * 10000 + low", ""],
      ["10,000 × high + low", ""],
      ["in units of 10000 kWh", ""],
      ["Modulo-10000", "Modulo-10000"],
      ["", "0～9999"],
    ]
  ) {
    const list = `Name,Address,Type,Unit,Description\nE low word,0,u16,kWh,"${low}"\nE high word,1,u16,kWh,"${high}"`;
    const apart = { "E low word": 1, "E high word": 4 };
    assert.deepEqual((await imported(list, [/\* 10000/])).values, { E: 40001 }, high);
    assert.deepEqual((await imported(list, [/\* 65536/])).values, { E: 262145 });
    assert.deepEqual((await imported(list, [/its own/])).values, apart);
    const running = await load(list, { halves: "all" });
    assert.deepEqual([running.values, /base 10000: uint32m10k/.test(running.warnings)], [apart, true]);
    const answered = await load(list, { values: { type: { "base 10000": "uint32m10k" } } });
    assert.deepEqual([answered.values, answered.warnings], [{ E: 40001 }, ""]);
  }
});

Deno.test("a number before a unit scales, or is asked about, or gets a note", async () => {
  const listWith = (unit) => `Name,Address,Type,Unit\na,1,u16,"${unit}"`;
  for (
    const [cell, value, unit] of [
      ["1e-3 A", 0.004, "A"],
      ["1E−2V", 0.04, "V"],
      ["1/2 °C", 2, "°C"],
      ["1 / 16 ℃", 0.25, "℃"],
      ["1/256 V", 0.015625, "V"],
      [".1 V", 0.4, "V"],
      ["10^-2 kWh", 0.04, "kWh"],
      ["10⁻³ m³", 0.004, "m³"],
      ["０．１V", 0.4, "V"],
      ["½ °C", 2, "°C"],
      ["1e3 Wh", 4000, "Wh"],
      ["1/min", 4, "1/min"],
      ["1 eV", 4, "eV"],
    ]
  ) {
    for (const { values, points, warnings } of [await load(listWith(cell)), await imported(listWith(cell))]) {
      assert.deepEqual([values.a, points.a.unit, warnings], [value, unit, ""], cell);
    }
  }
  const possible = { "1,000 kWh": 4000, "1.000 kWh": 4000, "tenths of °C": 0.4, "°C/16": 0.25, "V (1e-3)": 0.004 };
  const unknown = ["3/4 V", "2^-4 °C", "10e-3 A", "10-3 A", "1:10", "1 per 10 V", "100 = 1 Hz", "1 000 kWh"];
  for (const cell of [...Object.keys(possible), ...unknown]) {
    const { values, warnings } = await load(listWith(cell));
    assert.deepEqual([values.a, /the number in the unit.*read unscaled/.test(warnings)], [4, true], cell);
    assert.equal(
      (await imported(listWith(cell), [cell in possible ? /multiplied/ : /name/])).values.a,
      possible[cell] ?? 4,
    );
  }
  for (const cell of ["0-10V", "4~20 mA", "-40..85 °C", "0/1"]) {
    const { values, notes } = await imported(listWith(cell));
    assert.deepEqual([values.a, /is not a factor/.test(notes)], [4, true], cell);
  }
});

Deno.test("a device keeps the factor of its row where the unit's fraction differs", async () => {
  const { values, warnings } = await load("Point,Address,Type,Unit,Multiplier\na b/c,1,u16,1/256 V,0.0039");
  assert.deepEqual(Object.values(values), [0.0156]);
  assert.match(warnings, /It is read with a scale of 0\.0039/);
});

Deno.test("a range shows a sign at either end, in any script", async () => {
  const valueWith = async (range) => (await load(`Name,Address,Range\nt,2,"${range}"`)).values.t;
  for (const range of ["－50～50", "100..-100", "100 to −100", "100 - -100", "[100, -100]", "(-)100 - 100", "‐5〜5"]) {
    assert.equal(await valueWith(range), -50, range);
  }
  for (const range of ["0-100", "0 - 100", "0--100", "０－１００", "0—100"]) {
    assert.equal(await valueWith(range), 0xffce, range);
  }
});

Deno.test("a cell with an error, or a formula with no result, never takes the default", async () => {
  for (const cell of ['t="e"><v>#REF!</v>', 't="e"><f>1/0</f><v>#DIV/0!</v>', "><f>1/10</f>", "><f>1/10</f><v></v>"]) {
    for (const heading of ["Multiplier", "Offset", "Gain", "Bit"]) {
      const rows = rowsXml([["Name", "Address", "Type", heading], ["a", 0, "u16"]]) +
        `<row r="3">${cellXml("A3", "b")}${cellXml("B3", 1)}${cellXml("C3", "u16")}<c r="D3" ${cell}</c></row>`;
      const { values, warnings } = await load(workbookOf({ List: rows }));
      assert.deepEqual(values, { a: 1, b: "bad" });
      assert.match(warnings, new RegExp(`b: the cell under "${heading}" is (the error "#|a formula with no saved)`));
    }
  }
  const rows = `${rowsXml([["Name", "Address"], ["a", 0]])}<row r="3">${
    cellXml("A3", "b")
  }<c r="B3"><f>B2+1</f></c></row>`;
  assert.match((await load(workbookOf({ List: rows }))).warnings, /on line 3, the cell under "Address" is a formula/);
});

Deno.test("another program's unit never scales, and its kind of point is kept", async () => {
  const sensor = (unit, more = "") =>
    `      - { name: "${unit}", address: 1, unit_of_measurement: "${unit}"${more} }\n`;
  const yaml = `modbus:\n  - sensors:\n${sensor("15min")}${sensor("0.1kWh", ", state_class: total_increasing")}`;
  const { values, points } = await imported(yaml, [], "ha.yaml");
  assert.deepEqual([values, points["15min"].unit, points["0.1kWh"].kind], [
    { "15min": 4, "0.1kWh": 4 },
    "15min",
    "counter",
  ]);
});

Deno.test("an answer that could not work is not offered", async () => {
  const labelsFor = async (list, settings) => {
    const surveyor = new Surveyor((await sourceIn(Buffer.from(list), "p.csv", settings)).table);
    return surveyor.withWorkingChoices(surveyor.survey(settings).questions[0], settings).choices.map(({ label }) =>
      label
    ).join();
  };
  assert.equal(await labelsFor("Name,Address,Type\na,0,float", {}), "the holding table,the input table");
  assert.equal(await labelsFor("Name,Type,Unit,Where,Who\na,u16,V,7,me", KEYS), '"Where" gives it');
  assert.doesNotMatch(await labelsFor("Name,Address,Gain\na,0,0.1", KEYS), /power of ten/);
});

Deno.test("whatever its rows say, a list gives a survey, and each answer ends its question", async () => {
  const cell = (...cells) => fc.constantFrom("", ...cells);
  const row = fc.tuple(
    cell("E H", "E L", "E", "E word 1", "E word 2", "E MSW", "E LSW", "# x", "低", "E bits 15-0"),
    fc.oneof(fc.nat(9), cell("0x0002~0003", "3.b8", "x")),
    cell("u16", "u32", "byte", "BIT", "holding"),
    cell("kWh", "24h", "0.1V", "°C", "(0.1)"),
    cell("-5", "70000"),
    cell("3", "4"),
    cell("holding", "input"),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(row, { minLength: 1, maxLength: 6 }), fc.nat(), async (rows, pick) => {
      const list = ["Name,Address,Type,Unit,Min,Function,Area", ...rows].join("\n");
      try {
        const surveyor = new Surveyor((await sourceIn(Buffer.from(list), "p.csv", KEYS)).table);
        for (let [settings, asked] = [KEYS, new Set()];;) {
          const question = surveyor.survey(settings).questions.find(({ choices }) => choices.length > 0);
          if (question === undefined) break;
          assert(!asked.has(question.cause), question.cause);
          asked.add(question.cause);
          settings = withAnswer(settings, question.choices[pick % question.choices.length].settings);
        }
      } catch (error) {
        if (!(error instanceof CsvError)) throw error;
      }
    }),
    { ...SEEDED, numRuns: 300 },
  );
});
