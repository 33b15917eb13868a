// The manual's recipe, against a mock that is written from ThingsBoard's source.

import assert from "node:assert/strict";
import { metric } from "../../../core/pipeline/points/metrics.ts";
import { until } from "../../support/basics.ts";
import { gatewayWithTank } from "../../support/manual_device.ts";
import { thingsboard } from "../../support/platforms/thingsboard.ts";
import { recipe, SECRET } from "../../support/recipes.ts";

const POINTS = { level: { type: "float64", unit: "kWh", kind: "level" }, limit: { type: "int16", writable: true } };
const TANK = "gw1 tank";

function run({ url }, changes = {}, { points = POINTS, id = "gw1" } = {}) {
  const mqtt = { ...recipe("ThingsBoard"), url, batch: { maxMs: 20 }, minReconnectDelayMs: 20, ...changes };
  return gatewayWithTank(points, { gateway: { account: "acme", id }, mqtt: JSON.parse(JSON.stringify(mqtt)) });
}
const drained = ({ gateway }) => until("an empty store", () => gateway.store.status().messages === 0);
const warningsOf = ({ gateway }) => gateway.problems.list().map(({ message }) => message).join("\n");

Deno.test("the recipe keeps two gateways' devices apart, and a call goes to its own site", async () => {
  await using cloud = await thingsboard(SECRET);
  await using first = await run(cloud, { batch: recipe("ThingsBoard").batch });
  await using second = await run(cloud, {}, { id: "gw2" });
  first.tank.read({ level: 1.5, limit: 2 });
  second.tank.read({ level: 9, limit: 2 });
  await until("both", () => cloud.values(TANK, "level").length + cloud.values("gw2 tank", "level").length === 2);
  assert.deepEqual([cloud.values(TANK, "level"), cloud.values("gw2 tank", "level")], [[1.5], [9]]);
  assert.deepEqual(cloud.devices.get(TANK).attributes, { level_kind: "level", level_unit: "kWh" });

  [["write", { limit: 5 }], ["limit", 6], ["level", 1], ["read"]].forEach((call, id) => cloud.call(TANK, id, ...call));
  await until("the replies", () => cloud.replies.length === 4);
  const results = cloud.replies.sort((a, b) => a.id - b.id).map(({ data }) => data.success ?? data);
  assert.deepEqual(results, [true, true, false, { level: 1.5, limit: 2 }]);
  assert.deepEqual([first.tank.writes, second.tank.writes], [[["limit", 5], ["limit", 6]], []]);
  assert.deepEqual([[...cloud.devices.keys()].sort(), cloud.faults, warningsOf(first)], [[TANK, "gw2 tank"], [], ""]);
});

for (const keys of [{ qos: 2, maxQos: undefined }, { cleanSession: false }]) {
  Deno.test(`a kept session is wiped once, with ${JSON.stringify(keys)}`, async () => {
    await using cloud = await thingsboard(SECRET);
    await using sluice = await run(cloud, keys);
    sluice.tank.read({ level: 1, limit: 2 });
    await drained(sluice);
    cloud.clients.at(-1).hangUp();
    sluice.tank.read({ level: 2, limit: 2 }, Date.now() + 1);
    await drained(sluice);
    assert.deepEqual(cloud.of("connect").map(({ clean }) => clean), [false, true, false, false]);
    assert.deepEqual(cloud.values(TANK, "level"), [1, 2]);
  });
}

Deno.test("a dead device says why once and is disconnected, until it is back", async () => {
  await using cloud = await thingsboard(SECRET);
  await using sluice = await run(cloud);
  await until("its session", () => cloud.devices.get(TANK)?.session);
  const device = cloud.devices.get(TANK);
  for (let poll = 0; poll < 3; poll++) {
    sluice.tank.read({ level: null, limit: null });
    await drained(sluice);
  }
  await until("the end of its session", () => device.session === undefined);
  assert.deepEqual([device.activities, cloud.values(TANK, "level_error")], [1, ["no answer"]]);
  sluice.tank.read({ level: 1, limit: 2 }, Date.now() + 1);
  await drained(sluice);
  assert.deepEqual(cloud.values(TANK, "level_error"), ["no answer", ""]);
  assert.deepEqual(
    cloud.of("publish").map(({ topic }) => topic.split("/")[2]).join(),
    "connect,attributes,telemetry,disconnect,connect,telemetry",
  );
});

Deno.test("neither a backlog nor a reading of many points makes a packet that is too large", async () => {
  await using cloud = await thingsboard(SECRET);
  const names = Array.from({ length: 2000 }, (_, index) => `a_point_with_a_long_name_${index}`);
  const points = Object.fromEntries(names.map((name) => [name, { type: "float64" }]));
  for (const [count, readings] of [[50, 100], [2000, 2]]) {
    const some = names.slice(0, count);
    await using sluice = await run(cloud, { autoConnect: false }, {
      id: `gw${count}`,
      points: Object.fromEntries(Object.entries(points).slice(0, count)),
    });
    const startMs = Date.now();
    for (let index = 0; index < readings; index++) {
      sluice.tank.read(Object.fromEntries(some.map((name) => [name, 1234.567890123456 + index])), startMs + index);
    }
    await sluice.gateway.uplink.connect();
    await drained(sluice);
    assert(some.every((name) => cloud.values(`gw${count} tank`, name).length === readings));
  }
  assert.deepEqual([cloud.faults, cloud.clients.length], [[], 2]);
});

Deno.test("every number stays a number, and two alarms of one moment both show", async () => {
  await using cloud = await thingsboard(SECRET);
  await using sluice = await run(cloud);
  const [levels, sentOn] = [[1 / 30, -1 / 3e7, 1e-30, 0.1, 1 / 3 + 1, 2 ** 63, -1e300, 1e21], Date.now()];
  levels.forEach((level, index) => sluice.tank.read({ level, limit: 0 }, sentOn + index));
  for (const name of ["hot", "dry"]) {
    const metrics = [metric("name", "string", name), metric("active", "bool", true)];
    await sluice.tank.context.publish({ subtopic: "alarm", sentOn, metrics });
  }
  await drained(sluice);
  assert.deepEqual(cloud.values(TANK, "level"), [0.0333333333333333, -3.33333333e-8, 0, ...levels.slice(3)]);
  assert.deepEqual([cloud.values(TANK, "alarms_hot"), cloud.values(TANK, "alarms_dry")], [[true], [true]]);
});

Deno.test("a configuration of release 0.2.0 keeps its names, delivers in spite of gzip, and is warned", async () => {
  await using cloud = await thingsboard(SECRET);
  await using sluice = await run(cloud, { deviceName: undefined, batch: { maxMs: 20, gzip: true } });
  sluice.tank.read({ level: 1, limit: 2 });
  await drained(sluice);
  assert.deepEqual([cloud.values("tank", "level"), cloud.faults], [[1], []]);
  assert.match(warningsOf(sluice), /name alone.*deviceName.*\n.*cannot read gzip/);
});
