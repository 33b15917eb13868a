import assert from "node:assert/strict";
import { Refusal } from "../../../core/base/errors.ts";
import { pause, tempDirectory, until } from "../../support/basics.ts";
import { manualPlant } from "../../support/manual_plant.ts";
import { startSluice } from "../../support/process.ts";
import { modbusTcpServer, testBroker } from "../../support/servers.ts";

const plantWith = (alarm, sections = {}) =>
  manualPlant({ m: { w: "float64" } }, {
    devices: { site: { driver: "computed", points: { high: { expr: "m.w > 70", alarm } } } },
    ...sections,
  });
const changesOf = (plant) => plant.sentOn("site/alarm").map(({ metrics }) => metrics.active);

Deno.test("an alarm waits for its delay and its clearing condition, and a bad input changes nothing", async () => {
  await using plant = await plantWith({ forMs: 40, clear: "m.w < 65", severity: "critical", text: "Overload" });
  for (const interruption of [10, null]) {
    plant.poll("m", { w: 80 });
    plant.poll("m", { w: interruption });
    await pause(80);
  }
  // A fresh state says once how each alarm is.
  assert.deepEqual(changesOf(plant), [false]);
  assert.equal((await plant.api("POST", "/api/alarms/site/high/acknowledge")).status, 409);
  plant.poll("m", { w: 80 });
  await until("the alarm", () => changesOf(plant).length > 1);
  for (const w of [68, 90, null]) plant.poll("m", { w });
  assert.equal((await plant.api("POST", "/api/alarms/site/high/acknowledge")).status, 200);
  assert.equal((await plant.api("POST", "/api/alarms/site/hihg/acknowledge")).status, 404);
  const [{ since: _, ...alarm }] = (await plant.api("GET", "/api/status")).body.alarms;
  const facts = { name: "high", active: true, severity: "critical", text: "Overload" };
  assert.deepEqual(alarm, { device: "site", ...facts, acknowledged: true, reason: "m.w: no answer" });
  assert.deepEqual(plant.sentOn("site/alarm").map(({ metrics }) => metrics), [
    { ...facts, active: false, sequence: 0n },
    { ...facts, sequence: 1n },
  ]);
  plant.poll("m", { w: 60 });
  await until("its end", () => changesOf(plant).length === 3);
  assert.deepEqual((await plant.api("GET", "/api/status")).body.alarms, []);
  assert.equal((await plant.api("GET", "/api/alarms")).body[0].active, false);
});

Deno.test("changes pass a full queue, and one that the store has no memory for is made again", async () => {
  await using plant = await plantWith({}, { store: { maxMessages: 1 } });
  const { store } = plant.gateway;
  for (const w of [80, 10]) plant.poll("m", { w });
  await until("both changes", () => store.status().messages === 2);
  store.append = () => Promise.reject(new Refusal("unavailable", "The disk is not keeping up."));
  plant.poll("m", { w: 80 });
  await plant.reaches("site", "degraded");
  delete store.append;
  await until("the third", () => store.status().messages === 3);
  const { active, sequence } = plant.sentOn("site/alarm").at(-1).metrics;
  assert.deepEqual([active, sequence], [true, 3n]);
  await plant.reaches("site", "online");
});

Deno.test("SIGKILL and reloads neither repeat nor lose a change, and totals go on", async () => {
  using directory = tempDirectory();
  await using broker = await testBroker();
  let register = 65_000;
  await using meter = await modbusTcpServer(() => Uint8Array.of(3, 2, register >> 8, register & 255));
  const sections = (points, mqtt) => ({
    mqtt,
    devices: {
      m: { driver: "modbus", host: `127.0.0.1:${meter.port}`, everyMs: 20, points: { n: { register: 40001 } } },
      site: { driver: "computed", points: { total: { expr: "increase(m.n)" }, ...points } },
    },
  });
  const high = { expr: "m.n > 100", alarm: {} };
  const totalIs = (sluice, total) =>
    until(`${total}`, async () => (await sluice.api("GET", "/api/devices/site/points/total")).body.value === total);
  {
    await using sluice = await startSluice(directory, sections({ high }));
    await totalIs(sluice, 0);
    register = 65_500;
    await totalIs(sluice, 500);
    assert.equal((await sluice.api("POST", "/api/alarms/site/high/acknowledge")).status, 200);
    await sluice.api("POST", "/api/messages", { topic: "flush", payload: "" });
  }
  register = 200;
  await using sluice = await startSluice(directory, sections({ high }, { url: broker.url }));
  await totalIs(sluice, 736);
  const reload = async (points) => {
    const config = {
      ...JSON.parse(Deno.readTextFileSync(directory.file("sluice.yaml"))),
      ...sections(points, { url: broker.url }),
    };
    directory.write("sluice.yaml", JSON.stringify(config));
    sluice.child.kill("SIGHUP");
    const names = ["total", ...Object.keys(points)].join();
    await until(
      "the reload",
      async () => Object.keys((await sluice.api("GET", "/api/devices/site/points")).body).join() === names,
    );
    await totalIs(sluice, 736);
  };
  await reload({ high, one: { expr: "1" } });
  assert.equal((await sluice.api("GET", "/api/alarms")).body[0].acknowledged, true);
  await reload({});
  const alarms = () => broker.messages.filter(({ topic }) => topic === "acme/gw1/site/alarm");
  await until("the end of the removed alarm", () => alarms().length >= 2);
  assert.deepEqual(alarms().map(({ payload }) => JSON.parse(payload).metrics.active), [true, false]);
  assert.equal(broker.messages[0], alarms()[0]);
});

Deno.test("a point list that is damaged, or has lost a point, does not stop the start", async () => {
  using directory = tempDirectory();
  const sections = {
    devices: {
      ...Object.fromEntries(
        ["a", "b"].map((name) => [name, { driver: "modbus", host: "127.0.0.1:1", points: `${name}.csv` }]),
      ),
      overA: { driver: "computed", points: { x: { expr: "a.power * 2" } } },
      overB: { driver: "computed", points: { x: { expr: "b.power * 2" } } },
      top: { driver: "computed", points: { x: { expr: "overB.x" } } },
    },
  };
  for (const name of ["a.csv", "b.csv"]) directory.write(name, "name,register,type\npower,30001,float32\n");
  await (await startSluice(directory, sections)).stop();
  // Without the snapshot's copies, which would run in the lists' place.
  for (const { name } of Deno.readDirSync(directory.file("state/config/sluice.yaml"))) {
    if (name.endsWith(".files.json")) Deno.removeSync(directory.file(`state/config/sluice.yaml/${name}`));
  }
  directory.write("a.csv", "name,register,type\npower,30001,flaot32\n");
  directory.write("b.csv", "name,register,type\nwatts,30001,float32\n");
  await using sluice = await startSluice(directory, sections);
  const reasonOf = async (device) => (await sluice.api("GET", `/api/devices/${device}/points/x`)).body.reason;
  assert.equal(await reasonOf("overA"), "a.power: the device is not running");
  assert.equal(await reasonOf("top"), "overB.x: the device is not running");
  assert.match((await sluice.api("GET", "/api/status")).text, /device overB is not running: b has no point/);
});

Deno.test("an alarm clears only once its condition has been gone for clearForMs", async () => {
  await using plant = await plantWith({ clearForMs: 50 });
  const isActiveAfter = (w) => (plant.poll("m", { w }), plant.gateway.alarms()[0].active);
  assert.deepEqual([80, 10, 80, 10].map(isActiveAfter), [true, true, true, true]);
  await until("its end", () => changesOf(plant).length === 2);
  assert.deepEqual(changesOf(plant), [true, false]);
});
