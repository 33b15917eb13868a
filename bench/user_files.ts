// Has a running gateway check large files, and measures the longest wait for its event loop and its peak memory.
// Usage: deno run -A bench/user_files.ts [PATTERN]. With BASELINE set to another executable, that is measured instead.

import { join } from "node:path";
import { projectFiles, writeFiles } from "../drivers/mvb/commands/output.ts";
import { cellXml, rowsXml, workbookOf, workbookSharing } from "../tests/support/workbook.ts";
import { usageOf } from "./measure.ts";
import { generateProject } from "./mvb_project.ts";
import { judge, printTable } from "./report.ts";
import { pause, rig } from "./rig.ts";

const [MAX_STALL_MS, MAX_PEAK_MB] = [100, 300];
const POINTS = 5000;
const ONE_POINT = rowsXml([["name", "register"], ["a", 40001]]);

type Request = [path: string, body: unknown];
/** Writes its files into the gateway's directory, and gives the request that has them read. */
type Case = (directory: string) => Request | Promise<Request>;

const times = <Item>(length: number, make: (index: number) => Item): Item[] =>
  Array.from({ length }, (_, n) => make(n));
const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);
const listOf = (row: (index: number) => string, header = "name,register,type,scale,unit,description"): Uint8Array =>
  bytesOf([header, ...times(POINTS, row)].join("\n"));
const usualList = (): Uint8Array => listOf((n) => `point${n},${40001 + n},uint16,0.1,V,${"word ".repeat(20)}`);

function checkOf(devices: object[]): Request {
  const named = Object.fromEntries(devices.map((device, index) => [`device${index}`, device]));
  return [
    "/api/config/check",
    JSON.stringify({ gateway: { account: "acme", id: "gw1", stateDir: "state" }, devices: named }),
  ];
}

/** Each of the devices has the list, with the keys that `keysOf` gives it. */
function modbus(content: () => Uint8Array, devices = 1, keysOf = (_index: number): object => ({})): Case {
  return (directory) => {
    Deno.writeFileSync(join(directory, "list.csv"), content());
    return checkOf(
      times(devices, (n) => ({ driver: "modbus", host: `127.0.0.1:${n + 1}`, points: "list.csv", ...keysOf(n) })),
    );
  };
}

function survey(name: string, content: () => Uint8Array): Case {
  const device = { host: "127.0.0.1:1" };
  return () => ["/api/drivers/modbus/tools/survey", { device, input: { name, base64: content().toBase64() } }];
}

function mvb(name: string, variables: number): Case {
  return async (directory) => {
    await writeFiles(await projectFiles(generateProject(4095, variables), join(directory, name)), true);
    return checkOf([{ driver: "mvb", project: name, host: "127.0.0.1:1" }]);
  };
}

const CASES: Record<string, Case> = {
  "XLSX, 20 sparse sheets": modbus(() => {
    const others = times(20, (n) => [`Other${n}`, `<row r="19000">${cellXml("CV19000", 1)}</row>`]);
    return workbookOf({ List: ONE_POINT, ...Object.fromEntries(others) });
  }),
  "XLSX, 160 MB of shared text": modbus(() => workbookSharing("x".repeat(32_500), POINTS)),
  "XLSX, 16 MB of shared text": modbus(() => workbookSharing("x".repeat(3300), POINTS)),
  "XLSX, another sheet of 30 MB": modbus(() =>
    workbookOf({ List: ONE_POINT, Log: rowsXml(times(32_000, (y) => times(26, (x) => x + y % 7))) })
  ),
  "CSV, 5000 points": modbus(usualList),
  "CSV, 4 MB of cells": modbus(() =>
    listOf((n) => `p${n},${40001 + n}${",ab".repeat(250)}`, `name,register${times(250, (n) => `,c${n}`).join("")}`)
  ),
  "CSV, 5000 unknown factors": modbus(() =>
    listOf((n) => `point${n},${40001 + n},factor${n}`, "name,register,scaleFrom")
  ),
  "1000 devices, one list": modbus(usualList, 1000),
  "200 devices, one list, own periods": modbus(usualList, 200, (n) => ({ everyMs: 1000 + n })),
  "200 devices, one list, one port": async (directory) => {
    const [path, text] = await modbus(usualList, 200, (n) => ({ host: undefined, port: "bus", unitId: n + 1 }))(
      directory,
    );
    return [path, JSON.stringify({ ...JSON.parse(`${text}`), ports: { bus: { path: "absent", baud: 9600 } } })];
  },
  "100 devices, a list each": (directory) =>
    checkOf(times(100, (n) => {
      Deno.writeFileSync(join(directory, `${n}.csv`), usualList());
      return { driver: "modbus", host: `127.0.0.1:${n + 1}`, points: `${n}.csv` };
    })),
  "import, 5000 points": survey(
    "a.csv",
    () => listOf((n) => `point${n},${1 + 2 * n},float32,10`, "Title,Address,Type,Gain"),
  ),
  "import, Home Assistant": survey("a.yaml", () => {
    const sensor = (n: number): string => `      - name: p${n}\n        address: ${n}\n        data_type: uint16\n`;
    return bytesOf(`modbus:\n  - name: hub\n    sensors:\n${times(POINTS, sensor).join("")}`);
  }),
  "import, 1 MB of YAML": survey("a.yaml", () => bytesOf(`modbus:\n${"  - { a: b }\n".repeat(80_000)}`)),
  "import, 1 MB of TOML": survey("a.toml", () => bytesOf("[[inputs.modbus]]\n" + "[[a]]\n".repeat(170_000))),
  "MVB, CSV, 30,000 variables": mvb("project", 30_000),
  "MVB, YAML, 30,000 variables": mvb("project.yaml", 30_000),
  "MVB, CSV, 100,000 variables": mvb("project", 100_000),
};

async function measure(prepare: Case): Promise<{ outcome: string; tookMs: number; stallMs: number; peakMb: number }> {
  await using bench = await rig(Deno.env.get("BASELINE"));
  const sluice = await bench.start({});
  const [path, body] = await prepare(bench.path);
  const startMs = performance.now();
  let [isDone, stallMs] = [false, 0];
  const answer = sluice.api("POST", path, body).finally(() => isDone = true);
  while (!isDone) {
    const askedMs = performance.now();
    await sluice.api("GET", "/healthz");
    stallMs = Math.max(stallMs, performance.now() - askedMs);
    await pause(5);
  }
  const { status, body: result } = await answer;
  if (Deno.env.has("VERBOSE")) console.error(JSON.stringify(result).slice(0, 400));
  const outcome = status === 200 && result.valid !== false ? "read" : "refused";
  return { outcome, tookMs: performance.now() - startMs, stallMs, peakMb: usageOf(sluice.pid).peakResidentMb };
}

const results = [];
for (const [name, prepare] of Object.entries(CASES)) {
  if (new RegExp(Deno.args[0] ?? "").test(name)) results.push({ name, ...await measure(prepare) });
}
printTable(
  ["Input", "Outcome", "Time, ms", "Longest stall, ms", "Peak, MB"],
  results.map((
    { name, outcome, tookMs, stallMs, peakMb },
  ) => [name, outcome, ...[tookMs, stallMs, peakMb].map(Math.round)]),
);
judge(`no stall of more than ${MAX_STALL_MS} ms`, results.every(({ stallMs }) => stallMs <= MAX_STALL_MS));
judge(`at most ${MAX_PEAK_MB} MB`, results.every(({ peakMb }) => peakMb <= MAX_PEAK_MB));
