// A running gateway has users' files read by workers, and gets from them what a start reads by itself.

import assert from "node:assert/strict";
import { join } from "node:path";
import { REGISTRIES } from "../../../../cli/registries.ts";
import { loadConfig } from "../../../../core/gateway/config/load.ts";
import { ROOT, tempDirectory } from "../../../support/basics.ts";
import { testGateway } from "../../../support/gateway.ts";
import { mvbDataset } from "../../../support/mvb.ts";
import { rowsXml, workbookOf } from "../../../support/workbook.ts";

const LIST =
  "name,register,type,map,noData,scaleFrom\nmode,40001,uint16,0=off; 1=on,,\nsum,40002,int64,,-1,k\nk,40009,,,,";
const PROJECT = JSON.stringify({
  TrafficStore: [mvbDataset("In", 1, "SINK", 2)],
  Variables: [{ Name: "level", Type: "U16", DataSet: "In", DataAddress: 0 }],
});

const modbus = (keys) => ({ driver: "modbus", host: "127.0.0.1:1", points: "list.csv", ...keys });
const mvb = (project) => ({ driver: "mvb", host: "127.0.0.1:2", project });

function replace(object, key, value) {
  const original = object[key];
  object[key] = value;
  return { [Symbol.dispose]: () => void (object[key] = original) };
}

/** Notes the workers that read files, and the most that have had a call open at once. */
function watchWorkers() {
  const seen = { names: [], mostBusy: 0 };
  let busy = 0;
  const Watched = class extends Worker {
    constructor(url, options) {
      super(url, options);
      const [name] = /(list|project)_worker/.exec(url) ?? [];
      if (name === undefined) return;
      seen.names.push(name);
      this.addEventListener("message", () => busy--);
      this.postMessage = (message) => (seen.mostBusy = Math.max(seen.mostBusy, ++busy), super.postMessage(message));
    }
  };
  return Object.assign(seen, replace(globalThis, "Worker", Watched));
}

/** `start` loads as a start does, and `change` as a running gateway does. */
async function site(devices, files) {
  const directory = tempDirectory();
  for (const [name, content] of Object.entries(files)) directory.write(name, content);
  const write = (name, devices) =>
    directory.write(name, JSON.stringify({ gateway: { account: "a", id: "b" }, devices }, null, 1));
  const [running, file] = [await loadConfig(write("before.json", {}), REGISTRIES), write("after.json", devices)];
  return Object.assign(directory, {
    start: () => loadConfig(file, REGISTRIES),
    change: () => loadConfig(file, REGISTRIES, undefined, { running }),
  });
}

Deno.test("a change reads lists and projects in workers, and a start reads the same with none", async () => {
  using workers = watchWorkers();
  using gateway = await site({
    csv: modbus(),
    xlsx: modbus({ points: "list.xlsx" }),
    amended: modbus({ profile: "list.csv", points: { k: { unit: "V" } } }),
    sunspec: modbus({ profile: "sunspec" }),
    meter: modbus({ profile: "sdm120" }),
    train: mvb("project.yaml"),
  }, {
    "list.csv": LIST,
    "list.xlsx": workbookOf({ List: rowsXml([["name", "register"], ["a", 40001]]) }),
    "project.yaml": PROJECT,
  });
  const started = await gateway.start();
  assert.deepEqual(workers.names, []);
  const changed = await gateway.change();
  assert.deepEqual(workers.names, ["list_worker", "project_worker"]);
  assert.deepEqual([changed.devices, changed.files], [started.devices, started.files]);
});

Deno.test("faults that a worker finds have the places that a start gives them", async () => {
  using gateway = await site({
    first: modbus(),
    twin: modbus({ everyMs: 50 }),
    absent: modbus({ points: "absent.csv" }),
    amended: modbus({ profile: "good.csv", points: { kk: { unit: "V" } } }),
    train: mvb("project.yaml"),
  }, { "list.csv": LIST.replace(",k\n", ",q\n"), "good.csv": LIST, "project.yaml": PROJECT.replace("U16", "U17") });
  const { message } = await gateway.start().catch((error) => error);
  assert.match(
    message,
    /absent\.points.*\n.*amended\.points\.kk.*\n.*list\.csv:3:6: sum\.scaleFrom.*\n.*project\.yaml.*\n4 err/,
  );
  await assert.rejects(gateway.change(), { message });
});

Deno.test("a lenient check leaves out every device that names a faulty list", async () => {
  using gateway = await site({ a: modbus(), b: modbus() }, { "list.csv": "name,register\np,40001\nq,x" });
  const { leftOut } = await loadConfig(gateway.file("after.json"), REGISTRIES, undefined, { isLenient: true });
  assert.deepEqual(leftOut.map(({ name }) => name), ["device a", "device b"]);
});

Deno.test("devices share a list's points unless they differ in a key that changes them", async () => {
  const amended = (map) => modbus({ profile: "list.csv", points: { own: { register: 40020, map } } });
  using gateway = await site({
    first: modbus(),
    twin: modbus({ unitId: 2, everyMs: 50, timeoutMs: 70, topic: "own" }),
    swapped: modbus({ order: "CDAB" }),
    amended: amended({ 0: "shut" }),
    amendedAlike: amended({ 0: "shut" }),
    amendedOtherwise: amended({ 0: "open" }),
    one: modbus({ points: "units.csv" }),
    two: modbus({ points: "units.csv", unitId: 2 }),
    twoAgain: modbus({ points: "units.csv", unitId: 2, everyMs: 50 }),
  }, { "list.csv": LIST, "units.csv": "Title,Register,Slave ID\na,40001,1\nb,40001,2" });
  for (const load of [gateway.start, gateway.change]) {
    const points = (await load()).devices.map(({ settings }) => settings.points);
    assert.deepEqual(points.map((each) => points.indexOf(each)), [0, 0, 2, 3, 3, 5, 6, 7, 7]);
    assert.deepEqual(points.slice(6).flatMap(Object.keys), ["a", "b", "b"]);
  }
});

Deno.test("a change is refused once its files have taken a quarter of the memory, and a start is not", async () => {
  const names = ["a", "b", "c", "d"];
  using gateway = await site(
    Object.fromEntries([...names.map((name) => [name, modbus({ points: `${name}.csv` })]), [
      "e",
      modbus({ points: "a.csv" }),
    ]]),
    Object.fromEntries(names.map((name) => [`${name}.csv`, LIST])),
  );
  // Each look finds 40 MB more in use, on a machine of 512 MB.
  let heapUsed = 0;
  using _machine = replace(Deno, "systemMemoryInfo", () => ({ total: 512e6 }));
  using _heap = replace(Deno, "memoryUsage", () => ({ heapUsed: heapUsed += 40e6 }));
  await assert.rejects(gateway.change(), /devices\.d: .*a quarter of the machine's memory\. Fix: .*restart.*\n1 error/);
  assert.equal((await gateway.start()).devices.length, 5);
});

Deno.test("a draft and imports are read by workers, one at a time", async () => {
  await using sluice = await testGateway({});
  using workers = watchWorkers();
  sluice.directory.write("list.csv", LIST);
  const input = { name: "a.csv", base64: Deno.readFileSync(join(ROOT, "docs/examples/meter.csv")).toBase64() };
  const survey = () =>
    sluice.api("POST", "/api/drivers/modbus/tools/survey", { device: { host: "127.0.0.1:1" }, input });
  const answers = await Promise.all([
    survey(),
    survey(),
    sluice.api("POST", "/api/drivers/modbus/read", { device: modbus() }),
  ]);
  assert.deepEqual([answers.map(({ status }) => status), workers.names.length, workers.mostBusy], [
    [200, 200, 200],
    3,
    1,
  ]);
});

Deno.test("an import refuses another program's configuration of more than 1 MiB", async () => {
  await using sluice = await testGateway({});
  const base64 = new TextEncoder().encode("#".repeat(2 ** 20 + 1)).toBase64();
  for (const name of ["a.yaml", "a.toml"]) {
    const body = { device: { host: "127.0.0.1:1" }, input: { name, base64 } };
    const { status, text } = await sluice.api("POST", "/api/drivers/modbus/tools/survey", body);
    assert.match(`${status} ${text}`, /^400 .*line 1: it is larger than 1048576 bytes\. Fix: .*sluice modbus import/);
  }
});
