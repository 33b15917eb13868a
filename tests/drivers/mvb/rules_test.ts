import assert from "node:assert/strict";
import * as fc from "fast-check";
import { formatAdvice } from "../../../core/input/advice.ts";
import { checkProject } from "../../../drivers/mvb/check.ts";
import { Findings, formatFinding, RULES } from "../../../drivers/mvb/project/findings.ts";
import { TABLES } from "../../../drivers/mvb/project/tables.ts";
import { Marshaller } from "../../../drivers/mvb/runtime/pdm.ts";
import { TrafficStore } from "../../../drivers/mvb/runtime/traffic_store.ts";
import { ROOT, SEEDED } from "../../support/basics.ts";
import { mvbDataset, sheetsOf, WTB_DATASET } from "../../support/mvb.ts";

const SOUND = {
  Project: [{ Name: "Test" }],
  MvbDevices: [{ Name: "Gw", Address: 1, KnowDevice: true, BusAdmin: true, ScanOrder: 1 }, { Name: "Me", Address: 0 }],
  MvbDevice: [{ Device: "Gw" }],
  WtbDevice: [{ MaxNodes: 4 }],
  RtpConfigFunDir: [{ RtpFct: 251, Device: "Me" }, { RtpFct: 9, Device: 0 }],
  RtpConfigParam: [{ MaxCalls: 8 }],
  TrafficStore: [
    { ...mvbDataset("In", 1, "SINK", 8), PollPeriod: 16, ScanOrder: 16.9 },
    { ...mvbDataset("Out", 4095, "SOURCE", 8), PollPeriod: 1024, ScanOrder: 16 },
    WTB_DATASET,
    { Name: "Ext", TsName: "EXT", Port: 1, DsSize: 100, Hide: true },
    { ...mvbDataset("Again", 1, null, 8), PollPeriod: 16, ScanOrder: 8, Hide: true },
  ],
  MvbBusAdmin: [{ Version: 1 }],
  Variables: [
    { Name: "a", Type: "U16", DataSet: "In", DataAddress: 48, CheckAddress: 6, Timeout: 100 },
    { Name: "b", Type: "UNSIGNED16", DataSet: "out", DataAddress: 0, CheckAddress: 62 },
    { Name: "w", Type: "U16", DataSet: "Wtb", DataAddress: 1008, CheckAddress: 1023 },
    { Name: "sdf", Type: "U16", DataSet: "Ext", DataAddress: 64, CheckAddress: 0 },
    { Name: "flag", Type: "B1", DataSet: "Out", DataAddress: 16, CheckAddress: 62 },
    { Name: "list", Type: "I8", ArraySize: 4, DataSet: "In", DataAddress: 8 },
    { Name: "w2", Type: "U16", DataSet: "Wtb", DataAddress: 1008 },
    { Name: "check", Type: "A2", DataSet: "In", DataAddress: 6 },
  ],
  DefaultValues: [{ Name: "d0", ValByte: 0 }, { Name: "d1", ValByte: 1 }, { Name: "d2", ValByte: 255 }],
  PdmFTFCodes: [{ Name: "R1", Code: 1 }, { Name: "R2", Code: 2 }],
  PdmConfig: [{ DefaultFTF: "R1" }],
  PdmProgram: [
    { Result: "b", Argument: "a" },
    { MarshMode: "EXP", Result: "w", Argument: "a", FTFrequired: "R1" },
    { MarshMode: "IMP", Result: "sdf", Argument: "w2", FTFimport: "R2", SDFMode: true },
    { Result: "flag", Argument: "a", BitCastValue: 15 },
    { Result: "b", PdmFct: "DEFAULT", OnErrorValue: "DEFAULT", DefValue: "d0" },
  ],
};

/** The table and row to change, the change, and the only finding: its rule, its field, and its place if elsewhere. */
const CASES = [
  ["Project 1", { "Application Id": 65536 }, "value ApplicationId"],
  ["Project 1", { VehicleApplicationId: -1 }, "value VehicleApplicationId"],
  ["Project 1", { DatabaseVersion: "1.000" }, "value DatabaseVersion"],
  ["Project 1", { CompatibilityLevel: 70000 }, "value CompatibilityLevel"],
  ["Project 1", { DatabaseDate: "01/02/2024" }, "value DatabaseDate"],
  ["Project 1", { DatabaseDate: "2024-02-30" }, "value DatabaseDate"],
  ["Project 1", { Customer: "x" }, "unknown-field Customer"],
  ["Project 2", {}, "single-row"],
  ["Seats 1", { Count: 80 }, "unknown-table", "Seats"],
  ["variables 1", { Name: "z" }, "duplicate-table", "Variables"],
  ["MvbDevices 3", { Name: "GW", Address: 5 }, "duplicate-key Name"],
  ["MvbDevices 3", { Name: "x", Address: 1 }, "duplicate-key Address"],
  ["MvbDevices 3", { Name: "x", Address: 4096 }, "value Address"],
  ["MvbDevices 3", { Name: "x", Address: 255 }, "recommended Address"],
  ["MvbDevices 3", { Name: "x", Address: 257 }, "recommended Address"],
  ["MvbDevices 3", { Name: "x", Address: 2, KnownDevice: "x", ScanOrder: 1 }, "recommended ScanOrder"],
  ["MvbDevices 2", { KnowDevice: -1 }, "physical-device Address"],
  ["MvbDevice 1", { Device: "Me" }, "physical-device Device"],
  ["MvbDevice 1", { Device: "Gx" }, "reference Device"],
  ["MvbDevice 1", { AttachType: "RS485" }, "value AttachType"],
  ["MvbDevice 1", { LineUsed: "C" }, "value LineUsed"],
  ["MvbDevice 1", { TimeMaxReply: 40 }, "recommended TimeMaxReply"],
  ["MvbDevice 1", { TimeMaxReply: 0 }, "reply-time TimeMaxReply"],
  ["MvbDevice 1", { DSWSet: "11Ch" }, "recommended DSWSet"],
  ["MvbDevice 1", { DSWSet: 3, DSWClear: 2 }, "status-word DSWClear"],
  ["MvbDevice 2", { Device: "Gw" }, "single-row"],
  ["MvbDevice", null, "missing-table TsName", "TrafficStore 1"],
  ["WtbDevice", null, "missing-table TsName", "TrafficStore 3"],
  ["WtbDevice 1", { MaxNodes: 64 }, "value MaxNodes"],
  ["RtpConfigParam", null, "missing-table", "RtpConfigFunDir 1"],
  ["RtpConfigParam 1", { MaxCredit: 8 }, "recommended MaxCredit"],
  ["RtpConfigFunDir 1", { RtpFct: 250 }, "rtp-router RtpFct"],
  ["RtpConfigFunDir 2", { RtpFct: 256 }, "value RtpFct"],
  ["RtpConfigFunDir 2", { RtpFct: 251 }, "duplicate-key RtpFct"],
  ["RtpConfigFunDir 2", { Device: "x" }, "reference Device"],
  ["TrafficStore 1", { TsName: "CAN" }, "value TsName"],
  ["TrafficStore 2", { Port: 4096 }, "port Port"],
  ["TrafficStore 2", { Port: null }, "port Port"],
  ["TrafficStore 2", { Port: 1 }, "duplicate-port Port"],
  ["TrafficStore 2", { DsSize: 12 }, "dataset-size DsSize"],
  ["TrafficStore 2", { DsSize: null }, "required DsSize"],
  ["TrafficStore 2", { Direction: null }, "direction Direction"],
  ["TrafficStore 2", { PollPeriod: 48 }, "poll-period PollPeriod"],
  ["TrafficStore 2", { PollPeriod: 2048 }, "poll-period PollPeriod"],
  ["TrafficStore 2", { PollPeriod: null }, "scan-order ScanOrder"],
  ["TrafficStore 2", { PollPeriod: null, ScanOrder: null }, "not-polled PollPeriod"],
  ["TrafficStore 1", { ScanOrder: 17 }, "scan-order ScanOrder"],
  ["TrafficStore 1", { ScanOrder: "0,9" }, "scan-order ScanOrder"],
  ["TrafficStore 2", { Hide: true }, ["phantom-variable DataSet", "Variables 2", "Variables 5"]],
  ["TrafficStore 3", { Port: 1 }, "port Port"],
  ["TrafficStore 3", { DsSize: 130 }, "dataset-size DsSize"],
  ["TrafficStore 3", { Direction: "SINK" }, "direction Direction"],
  ["TrafficStore 3", { PollPeriod: 16 }, "wtb-entry PollPeriod"],
  ["TrafficStore 3", { ScanOrder: 1 }, "wtb-entry ScanOrder"],
  ["TrafficStore 4", { ScanOrder: 1 }, "not-applied ScanOrder"],
  ["TrafficStore 5", { DsSize: 4 }, "dataset-size DsSize"],
  ["TrafficStore 6", { ...WTB_DATASET, Name: "Second" }, "wtb-entry TsName"],
  ["TrafficStore 6", { Name: "In", TsName: "EXT", DsSize: 1 }, "duplicate-key Name"],
  ["MvbBusAdmin 1", { PeriodsPerMacro: 512 }, "macro-period PollPeriod", "TrafficStore 2"],
  ["MvbBusAdmin 1", { TimeBasicPeriod: 245 }, "overload ScanOrder", "TrafficStore 1"],
  ["MvbBusAdmin 1", { TimeBasicPeriod: 246 }, "high-load ScanOrder", "TrafficStore 1"],
  ["MvbBusAdmin 1", { TimeBasicPeriod: 245, Hide: true }, "high-load ScanOrder", "TrafficStore 1"],
  ["MvbBusAdmin 1", { TimeReplyMax: 0 }, "reply-time TimeReplyMax"],
  ["MvbBusAdmin 1", { NotUsed: 1 }, "recommended NotUsed"],
  ["MvbBusAdmin 1", { ScanList: "1" }, "recommended ScanList"],
  ["Variables 9", { Name: "A", Type: "B1", DataSet: "In", DataAddress: 0 }, "duplicate-key Name"],
  ["Variables 1", { Type: "U24" }, "value Type"],
  ["Variables 1", { DataSet: "Inn" }, "reference DataSet"],
  ["Variables 2", { Timeot: 5 }, "heading Timeot"],
  ["Variables 1", { DataAddress: 11457 }, "value DataAddress"],
  ["Variables 1", { DataAddress: 64 }, "variable-overflow DataAddress"],
  ["Variables 5", { DataAddress: 64 }, "variable-overflow DataAddress"],
  ["Variables 6", { ArraySize: 8 }, "variable-overflow DataAddress"],
  ["Variables 1", { DataAddress: 44 }, "alignment DataAddress"],
  ["Variables 1", { DataAddress: 40 }, "recommended DataAddress"],
  ["Variables 1", { CheckAddress: 5 }, "check-address CheckAddress"],
  ["Variables 1", { CheckAddress: 64 }, "check-overflow CheckAddress"],
  ["Variables 1", { CheckAddress: 38 }, "overlap CheckAddress"],
  ["Variables 1", { CheckAddress: 48 }, "overlap CheckAddress"],
  ["Variables 1", { DataAddress: 32 }, "overlap DataAddress"],
  ["Variables 9", { Name: "z", Type: "B1", DataSet: "Again", DataAddress: 63 }, "overlap DataAddress"],
  ["PdmProgram 3", { FTFimport: "R1" }, "overlap DataAddress", "Variables 7"],
  ["PdmProgram 3", { FTFimport: null }, "overlap DataAddress", "Variables 7"],
  ["Variables 6", { Type: "E4" }, "array-type ArraySize"],
  [
    "Variables 9",
    { Name: "z", Type: "U8", DataSet: "Ext", DataAddress: 0, LengthFrom: "a" },
    "dynamic-array LengthFrom",
  ],
  [
    "Variables 9",
    { Name: "z", Type: "U8", DataSet: "Out", DataAddress: 32, LengthFrom: "*" },
    "dynamic-array LengthFrom",
  ],
  ["Variables 1", { ValueScale: 0 }, "scaling ValueScale"],
  ["Variables 5", { ValueOffset: 1 }, "not-applied ValueOffset"],
  ["Variables 1", { Length: 16 }, "unknown-field Length"],
  ["MvbDevices 1", { BusAdmin: false }, "recommended", "MvbBusAdmin 1"],
  ["PdmProgram 6", { Result: "b", Argument: "a" }, "recommended Result"],
  ["Variables 4", { DataAddress: 32 }, "sdf-size DataAddress"],
  ["Variables 4", { CheckAddress: 2 }, "sdf-size CheckAddress"],
  ["PdmProgram 3", { SDFUicSort: true }, "sdf-size DataAddress", "Variables 4"],
  ["DefaultValues 3", { ValByte: 256 }, "value ValByte"],
  ["DefaultValues 3", { Name: "d1" }, "duplicate-key Name"],
  ["PdmFTFCodes 2", { Code: 1 }, "duplicate-key Code"],
  ["PdmConfig 1", { DefaultFTF: "R9" }, "reference DefaultFTF"],
  ["PdmConfig 1", { OnErrorValue: "DEFAULT" }, "value OnErrorValue"],
  ["PdmConfig 1", { MarshTime: 0 }, "value MarshTime"],
  ["PdmProgram 1", { Result: "x" }, "reference Result"],
  ["PdmProgram 1", { Argument: "x" }, "reference Argument"],
  ["PdmProgram 1", { Argument: null }, "required Argument"],
  ["PdmProgram 1", { FTFrequired: "x" }, "reference FTFrequired"],
  ["PdmProgram 1", { Result: "a" }, "marshalling-direction Result"],
  ["PdmProgram 1", { MarshMode: "EXP" }, "marshalling-direction Result"],
  ["PdmProgram 2", { MarshMode: "INT" }, "marshalling-direction Result"],
  ["PdmProgram 1", { MarshMode: "IMP" }, "marshalling-direction Argument"],
  ["PdmProgram 2", { Argument: "w", FTFimport: "R1" }, [
    "marshalling-direction FTFimport",
    "marshalling-direction Argument",
  ]],
  ["PdmProgram 1", { Argument: "list" }, "marshalling-type Argument"],
  ["PdmProgram 4", { BitCastValue: null }, "marshalling-type Argument"],
  ["PdmProgram 4", { PdmFct: "SUM" }, "marshalling-type PdmFct"],
  ["PdmProgram 4", { BitCastValue: 16 }, "bit-cast BitCastValue"],
  ["PdmProgram 4", { BitCastValue: 64 }, "value BitCastValue"],
  ["PdmProgram 4", { Argument: "list", BitCastValue: 0 }, "bit-cast BitCastValue"],
  ["PdmProgram 1", { BitCastNot: true }, "not-applied BitCastNot"],
  ["PdmProgram 1", { OnErrorCheck: "ERROR" }, "not-applied OnErrorCheck"],
  ["PdmProgram 1", { SDFUicSort: true }, "not-applied SDFUicSort"],
  ["PdmProgram 3", { ChkArgTimeout: "ERROR" }, "not-applied ChkArgTimeout"],
  ["PdmProgram 5", { Argument: "a" }, "not-applied Argument"],
  ["PdmProgram 5", { ChkArgValue: "ERROR" }, "not-applied ChkArgValue"],
  ["PdmProgram 5", { OnErrorValue: "UNDEF" }, "not-applied DefValue"],
  ["PdmProgram 5", { DefValue: null }, "required DefValue"],
  ["PdmProgram 5", { DefValue: "x" }, "reference DefValue"],
  ["PdmProgram 5", { DefValue: "d1" }, "default-alignment DefValue"],
  ["PdmProgram 5", { DefValue: "d2" }, "default-overflow DefValue"],
  ["PdmProgram 5", { Result: "flag", DefValue: "d2" }, "default-overflow DefValue"],
  ["PdmProgram 3", { PdmFct: "MAX" }, "sdf-statement PdmFct"],
  ["PdmProgram 1", { Argument: "sdf" }, "sdf-statement Argument"],
  ["PdmProgram 1", { Result: "sdf" }, "sdf-statement SDFMode"],
  ["PdmProgram 1", { Result: "sdf", SDFMode: true }, "sdf-statement SDFMode"],
  ["PdmProgram 6", { ...SOUND.PdmProgram[2], SDFUicSort: true }, "sdf-statement SDFUicSort"],
];

function check(changes) {
  const tables = structuredClone(SOUND);
  for (const [place, change] of changes) {
    const [table, row] = place.split(" ");
    if (change === null) delete tables[table];
    else (tables[table] ??= [])[row - 1] = { ...tables[table][row - 1], ...change };
  }
  const findings = new Findings();
  return { project: checkProject(sheetsOf(tables), findings), findings };
}

const brief = ({ rule, field, table, row }) => `${[rule, field].join(" ").trim()} at ${[table, row].join(" ").trim()}`;

Deno.test("a project on the edge of every range has no finding", () => {
  assert.deepEqual(check([]).findings.all.map(formatFinding), []);
});

Deno.test("a bitset may lie over its bits, and an EXT variable at any octet", () => {
  const variable = (Name, Type, DataSet, DataAddress) => ({ Name, Type, DataSet, DataAddress });
  const { findings } = check([
    ["Variables 9", variable("bits", "BS8", "Out", 16)],
    ["TrafficStore 4", { DsSize: 1432 }],
    ["Variables 10", variable("last", "UINT32", "Ext", 1427 * 8)],
  ]);
  assert.deepEqual(findings.all.map(formatFinding), []);
});

Deno.test("an RTP function on a device that has only process data is doubted", () => {
  const { findings } = check([["MvbDevices 3", { Name: "Io", Address: 272 }], ["RtpConfigFunDir 2", { Device: "Io" }]]);
  assert.deepEqual(findings.all.map(brief), ["recommended Device at RtpConfigFunDir 2"]);
});

for (const [place, change, expected, elsewhere = place] of CASES) {
  Deno.test(`${place} with ${JSON.stringify(change)}: ${expected}`, () => {
    const [places, rules] = [true, false].map((isPlace) =>
      [expected].flat().filter((text) => /^[A-Z]/.test(text) === isPlace)
    );
    const wanted = rules.flatMap((rule) => (places.length > 0 ? places : [elsewhere]).map((at) => `${rule} at ${at}`));
    const { all } = check([[place, change]]).findings;
    assert.deepEqual(all.map(brief), wanted);
    for (const { advice } of all) assert.match(formatAdvice(advice), /\w.*\. Fix: .+[.?]$/);
  });
}

Deno.test("every rule has a failing project and a line in the manual", () => {
  const shown = new Set(CASES.flatMap(([, , expected]) => [expected].flat()).map((text) => text.split(" ")[0]));
  // The third is below. The others need files, and are with the tests of the formats.
  assert.deepEqual(RULES.filter((rule) => !shown.has(rule)), [
    "unreadable",
    "code-page",
    "id-order",
    "left-out",
    "row-order",
  ]);
  const manual = Deno.readTextFileSync(`${ROOT}/docs/devices/mvb-tables.md`);
  assert.deepEqual(RULES.filter((rule) => !manual.includes(`| \`${rule}\``)), []);
});

Deno.test("IDs follow the rows, and given ones that disagree are reported", () => {
  const { project, findings } = check([["Variables 1", { ID: 9 }], ["Variables 2", { ID: 3 }]]);
  assert.deepEqual(findings.all.map(brief), ["id-order ID at Variables 2"]);
  assert.deepEqual(project.rows.Variables.map(({ ID }) => ID), [1, 2, 3, 4, 5, 6, 7, 8]);
});

Deno.test("all findings come at once, each with its table, row, field and fix", () => {
  const { findings } = check([["TrafficStore 2", { Port: 1, Type: "\x1b" }], ["Variables 1", { DataSet: "Inn" }]]);
  assert.deepEqual(findings.all.slice(1).map(formatFinding), [
    'project: error: TrafficStore row 2 "Out", Port: row 1 has MVB port 1 too. Fix: change one, or set Hide on an ' +
    "entry that only adds polls. [duplicate-port]",
    'project: error: Variables row 1 "a", DataSet: TrafficStore has no "Inn". Fix: did you mean "In"? [reference]',
  ]);
  assert.equal(findings.summary(), "2 errors, 1 warning");
});

Deno.test("dates are read in every unambiguous form", () => {
  for (const DatabaseDate of ["2024-03-25", "25.3.2024", "25/03/2024", "3/25/2024 0:00", "2024-03-25T10:00:00Z"]) {
    assert.equal(check([["Project 1", { DatabaseDate }]]).project.rows.Project[0].DatabaseDate, "2024-03-25");
  }
});

Deno.test("no change of cells crashes the check, and what passes it runs", async () => {
  const cell = fc.constantFrom(
    ...Object.entries(SOUND).flatMap(([table, rows]) =>
      rows.flatMap((_, index) => Object.keys(TABLES[table]).map((field) => [`${table} ${index + 1}`, field]))
    ),
  );
  const value = fc.constantFrom(null, 0, 1, 8, 64, 1023, "?", true, "a", "sdf", "Wtb", "EXT", "T48", "U64", "DEFAULT");
  await fc.assert(
    fc.property(fc.array(fc.tuple(cell, value), { maxLength: 4 }), (edits) => {
      const { project, findings } = check(edits.map(([[place, field], value]) => [place, { [field]: value }]));
      assert.doesNotMatch(findings.all.map(formatFinding).join(), /undefined|NaN/);
      if (findings.errorCount > 0) return;
      const store = new TrafficStore({ timeoutMs: 0, forced: "bad" }, 0);
      new Marshaller(project, store, { nodes: [{ address: 2 }] }).run({ monotonicMs: 1, epochMs: 1 });
    }),
    { ...SEEDED, numRuns: 600 },
  );
});
