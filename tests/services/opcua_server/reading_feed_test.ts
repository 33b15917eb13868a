import assert from "node:assert/strict";
import { Point } from "../../../core/pipeline/points/point.ts";
import { ReadingFeed } from "../../../services/opcua_server/reading_feed.ts";
import { until } from "../../support/basics.ts";
import { gatewayWithTank } from "../../support/manual_device.ts";

Deno.test("a server that has fallen far behind gets only the latest of each point, and then every reading", async () => {
  await using sluice = await gatewayWithTank({ level: { type: "uint32" } }, {});
  const device = sluice.gateway.device("tank");
  const point = device.point("level");
  const acquire = (
    value,
  ) => (point.setGood(value, 1), sluice.gateway.events.emit("acquired", { device: "tank", points: [point] }));
  using feed = new ReadingFeed(sluice.gateway);
  const [batches, stall] = [[], Promise.withResolvers()];
  feed.start((readings) => (batches.push(readings.map(([, value]) => value)), stall.promise));
  for (let value = 1; value <= 60_000; value++) acquire(value);
  stall.resolve();
  await until("the second batch", () => batches.length === 2);
  [1, 2].forEach(acquire);
  await until("the third", () => batches.length === 3);
  assert.deepEqual(batches, [[null], [60_000], [1, 2]]);
});

Deno.test("points that a device finds later reach the running server", async () => {
  await using sluice = await gatewayWithTank({ level: { type: "uint32" } }, {});
  using feed = new ReadingFeed(sluice.gateway);
  const batches = [];
  await feed.start((readings, devices) => void batches.push({ readings, devices }));
  sluice.tank.context.changePoints([new Point({ name: "found", type: "uint16", writable: false }, 0)]);
  sluice.tank.read({ found: 7 });
  const { readings, devices: [{ points, firstIndex }] } = await until("the batch", () => batches[1]);
  assert.deepEqual(points.map(({ name }) => name), ["level", "found"]);
  assert.equal(readings.findLast(([index]) => index === firstIndex + 1)[1], 7);
});
