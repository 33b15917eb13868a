// The manual's recipe, against a mock that is written from Azure's manual.

import assert from "node:assert/strict";
import { until } from "../../support/basics.ts";
import { manualPlant } from "../../support/manual_plant.ts";
import { iotHub } from "../../support/platforms/iot_hub.ts";
import { recipe } from "../../support/recipes.ts";

const DEVICE = "R&D=50% Tür";

async function run({ url }, changes) {
  const mqtt = { ...recipe("Azure IoT Hub"), url, minReconnectDelayMs: 10, maxReconnectDelayMs: 100, ...changes };
  const plant = await manualPlant({ [DEVICE]: { level: "int16" } }, { mqtt: JSON.parse(JSON.stringify(mqtt)) });
  plant.poll(DEVICE, { level: 3 });
  return plant;
}

Deno.test("a route gets a device's whole name, and a body that it can read", async () => {
  await using hub = await iotHub("127.0.0.1", "gw1");
  await using plant = await run(hub, { batch: undefined });
  const { properties, body } = await until("it", () => hub.messages[0]);
  assert.deepEqual([properties.device, properties.kind, body.metrics], [DEVICE, "data", { level: 3 }]);
  assert.deepEqual([hub.faults, plant.gateway.problems.list()], [[], []]);
});

Deno.test("a batch has the hub's topic, or the one that it is given", async () => {
  for (const [topic, kind] of [[undefined, "batch"], ["devices/{id}/messages/events/kind=many", "many"]]) {
    await using hub = await iotHub("127.0.0.1", "gw1");
    await using _plant = await run(hub, { batch: { maxMs: 20, topic } });
    const { properties } = await until("it", () => hub.messages[0]);
    assert.deepEqual([properties.kind, JSON.parse(hub.payloads()[0])[0].device, hub.faults], [kind, DEVICE, []]);
  }
});

Deno.test("when the hub hangs up on QoS 2, the reason names maxQos", async () => {
  await using hub = await iotHub("127.0.0.1", "gw1");
  await using plant = await run(hub, { batch: undefined, qos: 2, maxQos: undefined });
  await until("the reason", () => /may have no QoS 2.*mqtt.maxQos: 1/.test(plant.gateway.uplinkStatus().reason));
});
