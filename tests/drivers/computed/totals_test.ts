// Totals through edits, a full store and a failing disk, with a real Modbus meter and a real broker.

import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { FROM_SOURCE, runToEnd } from "../../support/process.ts";
import { modbusTcpServer, testBroker } from "../../support/servers.ts";

/** A meter whose every register has `meter.value`, unless it is silent. */
async function testMeter(value) {
  const meter = Object.assign(
    await modbusTcpServer((_, pdu) =>
      meter.isSilent ? undefined : [3, 2 * pdu[4], ...Array(pdu[4]).fill([meter.value >> 8, meter.value & 255]).flat()]
    ),
    { value, isSilent: false },
  );
  const points = { e: { table: "holding", address: 0 } };
  return Object.assign(meter, {
    entry: { driver: "modbus", host: `127.0.0.1:${meter.port}`, everyMs: 10, timeoutMs: 50, points },
  });
}

async function siteWith(points, sections = {}) {
  await using stack = new AsyncDisposableStack();
  const [meter, broker] = [stack.use(await testMeter(1000)), stack.use(await testBroker())];
  const devices = { m: meter.entry, k: { driver: "computed", points } };
  const sluice = stack.use(await testGateway({ mqtt: { url: broker.url }, devices, ...sections }));
  const valueOf = (device, point) => sluice.gateway.devices.get(device)?.points.get(point)?.value;
  const resources = stack.move();
  return {
    ...sluice,
    meter,
    valueOf,
    sent: (topic) =>
      broker.messages.filter((each) => each.topic === `acme/gw1/${topic}`).map(({ payload }) =>
        JSON.parse(payload).metrics
      ),
    shows: (value, device = "k", point = "t") =>
      until(`${device}.${point} = ${value}`, () => valueOf(device, point) === value, 10_000),
    async patch(devices, query = "") {
      const { status, body } = await sluice.api("PATCH", `/api/config${query}`, { devices });
      assert.equal(status, 200, JSON.stringify(body));
      return body.warnings.map(({ part, message }) => `${part}: ${message}`);
    },
    problems: () => sluice.gateway.openProblems().map(({ part, message }) => `${part}: ${message}`),
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}

async function siteAt50(points = { t: { expr: "increase(m.e)" } }, scale = 1) {
  const site = await siteWith(points);
  await site.shows(0);
  site.meter.value += 50;
  await site.shows(50 * scale);
  return site;
}

Deno.test("a total goes on through renames, and through edits of its meter and of what is outside its brackets", async () => {
  await using site = await siteAt50();
  site.meter.isSilent = true;
  await site.reaches("m", "offline");
  site.meter.value += 500;
  assert.deepEqual(await site.patch({ m: { timeoutMs: 60 } }), []);
  site.meter.isSilent = false;
  await site.shows(550);
  const meter = { ...site.meter.entry, points: { energy: site.meter.entry.points.e } };
  const renamed = { driver: "computed", points: { used: { expr: "increase(main.energy) * 2" } } };
  assert.deepEqual(await site.patch({ m: null, k: null, main: meter, site: renamed }), []);
  site.meter.value += 1;
  await site.shows(1102, "site", "used");
  await site.patch({ site: { enabled: false } });
  await site.patch({ site: { enabled: true } });
  await site.shows(1102, "site", "used");
  assert.deepEqual(site.problems(), []);
});

Deno.test("two totals that change names keep their own values, and a copy starts from 0", async () => {
  await using site = await siteAt50({ t: { expr: "increase(m.e)" }, u: { expr: "increase(m.e * 2)" } });
  await site.patch({
    k: { points: { t: { expr: "increase(m.e * 2)" }, u: { expr: "increase(m.e)" }, v: { expr: "increase(m.e)" } } },
  });
  await site.shows(0, "k", "v");
  assert.deepEqual([site.valueOf("k", "t"), site.valueOf("k", "u")], [100, 50]);
});

Deno.test("a counter with another scale goes on from a new baseline, and that is said", async () => {
  await using site = await siteAt50();
  const change = /^total k.t: (the total )?increase\(m.e\), which stands at 50, now reads another place, type or scale/;
  assert.match((await site.patch({ m: { points: { e: { scale: 2 } } } })).join(), change);
  await site.shows(2100, "m", "e");
  site.meter.value += 1;
  await site.shows(52);
  assert.match(site.problems().join(), change);
});

Deno.test("a change that discards a total is warned of with its value, and a rollback brings the total back", async () => {
  await using site = await siteAt50({ t: { expr: "increase(m.e) * 10" } }, 10);
  const warning = /total k.t: this discards the total increase\(m.e\), which stands at 500\./;
  const file = site.directory.write("next.json", site.gateway.config.text.replace("increase(m.e)", "integral(m.e)"));
  assert.match((await runToEnd([...FROM_SOURCE, "check", "--config", file])).stdout, warning);
  assert.doesNotMatch(
    (await runToEnd([...FROM_SOURCE, "check", "--config", site.gateway.config.file])).stdout,
    /discards/,
  );
  assert.match((await site.patch({ k: null }, "?trialMs=60000")).join(), warning);
  assert.match(site.problems().join(), /total k.t: no expression goes on with increase\(m.e\), which stands at 500/);
  const { kind, from } = await until("the adjustment", () => site.sent("k/adjustment")[0]);
  assert.deepEqual([kind, from], ["discarded", 500]);
  site.meter.value += 1;
  assert.equal((await site.api("POST", "/api/config/rollback", {})).status, 200);
  await site.shows(510);
  assert.doesNotMatch(site.problems().join(), /total/);
  const restored = await until("the second adjustment", () => site.sent("k/adjustment")[1]);
  assert.deepEqual([restored.kind, restored.total], ["restored", 500]);
});

Deno.test("a full store takes adjustments", async () => {
  await using site = await siteWith({ t: { expr: "increase(m.e)" } }, { store: { maxMessages: 10 } });
  await site.shows(0);
  assert.equal((await site.api("POST", "/api/uplink/disconnect", {})).status, 200);
  await until("the full store", () => site.gateway.store.status().state === "full");
  site.meter.value = 400;
  await until("the problem", () => /swapped meter/.test(site.problems().join()));
  assert.equal((await site.api("POST", "/api/devices/k/points/t/preset", { value: 7 })).status, 200);
  await site.api("POST", "/api/uplink/connect", {});
  await until("both", () => site.sent("k/adjustment").map(({ kind }) => kind).join() === "baseline,preset");
});

Deno.test("a preset is in the point's unit, is audited and sent, and ends the doubt about a swapped meter", async () => {
  const points = { t: { expr: "increase(m.e) / 10 + 1", writable: true }, mixed: { expr: "increase(m.e) * m.e" } };
  await using site = await siteWith(points);
  await site.shows(1);
  site.meter.value = 400;
  await until(
    "the problem",
    () => /total k.t: m.e went from 1000 to 400, .*swapped meter/.test(site.problems().join()),
  );
  const preset = (point, value) => site.api("POST", `/api/devices/k/points/${point}/preset`, { value });
  assert.equal((await preset("t", 71)).status, 200);
  assert.deepEqual([site.valueOf("k", "t"), site.problems().filter((text) => text.startsWith("total k.t"))], [71, []]);
  site.meter.value += 10;
  await site.shows(72);
  const [{ action, target, detail, outcome }] = (await site.api("GET", "/api/audit")).body;
  assert.deepEqual([action, target, detail, outcome], ["preset", "k/t", "1 to 71", "done"]);
  assert.equal((await site.api("PUT", "/api/devices/k/points/t", { value: 11 })).status, 200);
  await until("both presets", () => site.sent("k/adjustment").filter(({ kind }) => kind === "preset").length === 2);
  assert.equal(site.valueOf("k", "t"), 11);
  for (const [point, value] of [["mixed", 1], ["t", "1"], ["t", 1e308]]) {
    assert.equal((await preset(point, value)).status, 400);
  }
  assert.equal((await site.api("POST", "/api/devices/m/points/e/preset", { value: 1 })).status, 400);
  const refusal = await site.api("PATCH", "/api/config", { devices: { k: { points: { mixed: { writable: true } } } } });
  assert.match(refusal.text, /only a point that is one integral or increase/);
});

Deno.test("a total is saved while the store is full", async () => {
  using directory = tempDirectory();
  const sections = {
    mqtt: undefined,
    store: { maxMessages: 3 },
    gateway: { account: "a", id: "g", stateDir: directory.path },
  };
  let before;
  {
    await using site = await siteWith({ t: { expr: "integral(m.e)" } }, sections);
    before = await until("a total", () => site.gateway.store.status().refused > 50 && site.valueOf("k", "t"));
  }
  await using site = await siteWith({ t: { expr: "integral(m.e)" } }, sections);
  assert(await until("a total", () => site.valueOf("k", "t")) >= before);
});

Deno.test("on a failing disk, alarms and computed points go out, and their states are saved once it works", async () => {
  await using site = await siteAt50({ t: { expr: "increase(m.e)" }, hot: { expr: "m.e > 1060", alarm: {} } });
  using database = new DatabaseSync(site.directory.file("state/store.db"));
  database.exec("PRAGMA busy_timeout = 5000");
  database.exec("CREATE TRIGGER fault BEFORE UPDATE ON totals BEGIN SELECT RAISE(ABORT, 'disk fault'); END");
  await until("the fault", () => (site.meter.value = 1051) && site.gateway.store.status().state === "failing");
  site.meter.value = 1099;
  await until(
    "the alarm and the total",
    () => site.sent("k/alarm").at(-1)?.active && site.sent("k/data").at(-1).t === 99,
  );
  assert.match(site.problems().join(), /device k: degraded: a restart would take its totals and alarms back/);
  assert.equal((await site.api("POST", "/api/devices/k/points/t/preset", { value: 1 })).status, 503);
  database.exec("DROP TRIGGER fault");
  const saved = (key) =>
    JSON.parse(database.prepare("SELECT value FROM states WHERE key = ?").get(`computed/k/${key}`)?.value ?? "{}");
  await until("the states", () => saved("alarm/hot").active && saved("total/t/0").total === 99);
  await site.reaches("k", "online");
  assert.deepEqual(site.sent("k/alarm").map(({ active }) => active), [false, true]);
});

Deno.test("an alarm that was cleared with its device is not told again when that comes back", async () => {
  await using site = await siteWith({ hot: { expr: "m.e > 0", alarm: {} }, later: { expr: "m.e" } });
  await until("the alarm", () => site.sent("k/alarm").length === 1);
  await site.patch({ k: { enabled: false } });
  await site.patch({ k: { enabled: true, points: { hot: { expr: "m.e < 0" } } } });
  const readings = site.sent("k/data").length;
  await until("later readings", () => site.sent("k/data").length > readings + 2);
  assert.deepEqual(site.sent("k/alarm").map(({ sequence }) => sequence), [1, 2]);
});

Deno.test("an active alarm is cleared when its device is renamed, disabled or removed", async () => {
  const k = { driver: "computed", points: { hot: { expr: "m.e > 0", alarm: {} } } };
  for (const change of [{ k: null, other: k }, { k: { enabled: false } }, { k: null }]) {
    await using site = await siteWith(k.points);
    await until("the alarm", () => site.sent("k/alarm").length === 1);
    await site.patch(change);
    await until("its end", () => site.sent("k/alarm").length === 2);
    assert.deepEqual(site.sent("k/alarm").map(({ active, sequence }) => [active, sequence]), [[true, 1], [false, 2]]);
  }
});
