import assert from "node:assert/strict";
import { join } from "node:path";
import { listenTcp } from "../../drivers/modbus/listeners.ts";
import { createTables, respond } from "../../drivers/modbus/protocol/responder.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { FROM_SOURCE, runToEnd, startSluice } from "../support/process.ts";

const LIST = `Parameter;Address;Data Type;Gain;Unit
Voltage;11;U16;10;V
Frequency;12;U16;100;Hz
Energy;13;U32;100;kWh
Power;15;Float;1;W
`;
const modbus = (...args) => runToEnd([...FROM_SOURCE, "modbus", ...args]);

async function device(table, address, words) {
  const tables = createTables(0x10000);
  tables[table].set(words, address);
  const codes = new Set();
  const exists = (span) =>
    span.table === table && span.address >= address && span.address + span.count <= address + words.length;
  const server = await listenTcp({ hostname: "127.0.0.1", port: 0 }, "tcp", (_, pdu) => {
    codes.add(pdu[0]);
    return respond(tables, pdu, exists);
  });
  return { codes, host: `127.0.0.1:${server.endpoint.port}`, [Symbol.asyncDispose]: () => server.close() };
}

Deno.test("import lets the device settle the table, the base, the direction and the order, and only reads", async () => {
  using directory = tempDirectory();
  await using meter = await device("input", 10, [2301, 5001, 0xe240, 0x0001, 0x522b, 0x449a]);
  const { code, stdout, stderr } = await modbus(
    "import",
    directory.write("m.csv", LIST),
    "--host",
    meter.host,
    "--yes",
  );
  assert.equal(code, 0, stderr);
  assert.deepEqual(stdout.trim().split("\r\n"), [
    "name,table,wireAddress,type,order,multiplier,unit",
    "Voltage,input,10,uint16,,0.1,V",
    "Frequency,input,11,uint16,,0.01,Hz",
    "Energy,input,12,uint32,CDAB,0.01,kWh",
    "Power,input,14,float32,CDAB,,W",
  ]);
  assert.match(stderr, /Voltage +23010 +230\.1 /);
  assert([...meter.codes].every((code) => code <= 4));
});

Deno.test("import stops at a doubt with the options that settle it, or asks", async () => {
  using directory = tempDirectory();
  const [list, out] = [directory.write("m.csv", LIST.replace("U32", "Counter")), join(directory.path, "out.csv")];
  const refused = await modbus("import", list);
  assert.deepEqual([refused.code, refused.stdout], [1, ""]);
  assert.match(refused.stderr, /it divides +--columns 'Gain: divisor'/);

  const answers = directory.write("answers", "9\n2\n1\nuint32\n\n2\n");
  const asked = await runToEnd([
    "sh",
    "-c",
    '"$@" < "$0"',
    answers,
    ...FROM_SOURCE,
    "modbus",
    "import",
    list,
    "--ask",
    "--out",
    out,
  ]);
  assert.equal(asked.code, 0, asked.stderr);
  assert.match(Deno.readTextFileSync(out), /^Energy,holding,13,uint32,CDAB,0\.01,kWh/m);
  const [, options] = /without questions: (.*)/.exec(asked.stderr);
  const again = await runToEnd(["sh", "-c", `"$@" ${options}`, "sh", ...FROM_SOURCE, "modbus", "import", list]);
  assert.equal(again.stdout.trim(), Deno.readTextFileSync(out).trim());
  assert.match((await modbus("import", list, "--out", out)).stderr, /exists/);
});

Deno.test("scan suggests SunSpec, and the gateway then serves the points that it finds", async () => {
  using directory = tempDirectory();
  await using battery = await device("holding", 40_000, [
    0x5375,
    0x6e53,
    713,
    7,
    0xffff,
    50,
    875,
    0xffff,
    0,
    2,
    -1,
    0xffff,
    0,
  ]);
  assert.match(
    (await modbus("scan", "--host", battery.host, "--units", "1", "--timeout", "5000")).stdout,
    /"profile: sunspec"/,
  );
  await using sluice = await startSluice(directory, {
    devices: { b: { driver: "modbus", host: battery.host, profile: "sunspec" } },
  });
  await until("readings", async () => (await sluice.api("GET", "/api/devices/b")).body.state === "online");
  const { body } = await sluice.api("GET", "/api/devices/b/points");
  assert.deepEqual(Object.entries(body).map(([name, { value }]) => [name, value]), [
    ["capacity_WHAvail", 5000],
    ["capacity_SoC", 87.5],
    ["capacity_Sta", "OK"],
  ]);
});

Deno.test("profiles lists the built-in ones, and shows the registers and sources of one", async () => {
  assert.match((await modbus("profiles")).stdout, /^eastron-sdm630 +Eastron SDM630$[^]*^sunspec [^]*on hardware/m);
  assert.match((await modbus("profiles", "sdm120")).stdout, /^energy_import +input:72 \(30073\) +float32[^]*mbmd/m);
});

Deno.test("import lets the device settle the types that a list lacks", async () => {
  using directory = tempDirectory();
  const importing = async (list, words) => {
    await using meter = await device("holding", 0, words);
    return await modbus(
      "import",
      directory.write(`${words.join("_")}.csv`, list),
      "--host",
      meter.host,
      "--table",
      "holding",
      "--yes",
    );
  };
  const [floats, whole, signed, positive, mixed] = await Promise.all([
    importing("Name,Address,Unit\nU1,0,V\nU2,2,V\nI1,4,A", [0x4366, 0x8000, 0x4367, 0x1234, 0x4088, 0x1234]),
    importing("Name,Address,Unit\nU1,0,0.1V\nU2,2,0.1V", [2305, 0, 2311, 0]),
    importing("Name,Address,Unit\nI,0,0.1A\nE,1,kWh", [0xffce, 50_000]),
    importing("Name,Address,Unit\nI,0,0.1A\nU,1,0.1V", [50, 2305]),
    importing("Name,Address,Unit\nI1,0,0.1A\nI2,1,0.1A\nI3,2,0.1A\nU,3,0.01V", [0xffce, 0xffce, 0xffce, 35_000]),
  ]);
  assert.match(floats.stdout, /^U1,holding,0,float32,ABCD,V/m, floats.stderr);
  assert.match(whole.stdout, /^U1,holding,0,int32,CDAB,0\.1,V/m, whole.stderr);
  assert.match(signed.stdout, /^I,holding,0,int16,[^]*^E,holding,1,uint16,/m, signed.stderr);
  assert.match(positive.stderr, /no type for I, U.*the default holds: uint16[^]*Imported 2/);
  assert.deepEqual([mixed.code, /They do not settle it/.test(mixed.stderr)], [1, true]);
  assert.doesNotMatch(mixed.stderr, /--yes/);
});

Deno.test("the options that several questions offer can be given together", async () => {
  using directory = tempDirectory();
  const list = directory.write(
    "m.csv",
    "Name,Address,Type,Unit,Gain,Ratio\na,0,u16,100ms,,\nb,1,u16,24h,,\nc,2,u16,V,10,7",
  );
  const { stdout, stderr } = await modbus(
    ...["import", list, "--table", "holding", "--columns", "Gain: divisor", "--columns=Ratio: ignore"],
    ...["--values", "Unit: { 100ms: { unitName: ms, scale: 100 } }", "--values", "Unit: { 24h: { unitName: 24h } }"],
  );
  assert.deepEqual(stdout.trim().split("\r\n").slice(1), [
    "a,holding,0,uint16,100,ms",
    "b,holding,1,uint16,,24h",
    "c,holding,2,uint16,0.1,V",
  ], stderr);
});

Deno.test("import names the keys that the device needs beside its list", async () => {
  using directory = tempDirectory();
  const file = directory.write(
    "ha.yaml",
    `modbus:
  - name: hub
    type: rtuovertcp
    switches:
      - { name: a, address: 1, slave: 247, write_type: holdings }
      - { name: b, address: 1, slave: 2, write_type: coils }
`,
  );
  assert.match(
    (await modbus("import", file, "--unit", "247")).stderr,
    /"points: FILE.csv", "unitId: 247", "writeFunctions: multipleRegisters", "framing: rtu"\.$/m,
  );
});
