// Readings with more parts than there are packet ids, in virtual time.

import assert from "node:assert/strict";
import { PacketIds } from "../../../../core/pipeline/uplink/send/packet_ids.ts";
import { simulatedGateway } from "./simulation.ts";

const MINUTE = 60_000;

Deno.test("the search for a packet id skips those in use, wraps, and fails when there is none", () => {
  const ids = new PacketIds(3);
  ids.claim(2);
  assert.deepEqual([ids.allocate(), ids.allocate()], [3, 1]);
  assert.throws(() => ids.allocate(), /All 3 packet ids are in use/);
  ids.free(3);
  assert.equal(ids.allocate(), 3);
});

for (const qos of [1, 2]) {
  Deno.test(`QoS ${qos}: a reading of 70,000 topics arrives whole and in order`, async () => {
    using gateway = await simulatedGateway(1, () => ({ mqtt: { qos, encoding: "plain" }, brokers: [{}] }));
    gateway.read("d", 70_000);
    assert(await gateway.runFor(MINUTE, gateway.isDrained));
    assert.deepEqual(gateway.arrivals(), Array.from({ length: 70_000 }, (_, index) => `<${index}>`));
    assert.equal(gateway.logLines.some((line) => /24000 topics goes at QoS 1/.test(line)), qos === 2);
  });
}

Deno.test("14 refused readings of 5,000 topics at QoS 2 leave packet ids for others, and arrive once allowed", async () => {
  const acl = { kind: "acl", by: "hangUp", fromMs: 0, toMs: 3 * MINUTE, forbids: (topic) => topic.includes("large") };
  using gateway = await simulatedGateway(1, () => ({
    mqtt: { qos: 2, encoding: "plain", brokerMaxInFlight: 20 },
    brokers: [{ traits: { version: 4 }, faults: [acl] }],
  }));
  for (let device = 0; device < 14; device++) gateway.read(`large${device}`, 5000);
  const mark = gateway.post("other");
  await gateway.runFor(2 * MINUTE);
  assert.deepEqual(gateway.arrivals(), [mark]);
  assert(await gateway.runFor(30 * MINUTE, gateway.isDrained));
  const arrivals = gateway.arrivals();
  assert.deepEqual([arrivals.length, new Set(arrivals).size], [70_001, 70_001]);
});

Deno.test("a parked message keeps its packet id while the ids wrap, so no later message is taken for a repeat", async () => {
  const acl = { kind: "acl", by: "hangUp", fromMs: 0, toMs: MINUTE, forbids: (topic) => topic === "parked" };
  using gateway = await simulatedGateway(1, () => ({
    mqtt: { qos: 2 },
    lastPacketId: 16,
    brokers: [{ traits: { version: 4 }, faults: [acl] }],
  }));
  const { ids } = gateway.brokers[0];
  gateway.post("parked");
  for (let turn = 0; turn < 100; turn++) await gateway.runFor(400, void gateway.post("other"));
  assert(await gateway.runFor(10 * MINUTE, gateway.isDrained));
  assert.deepEqual([ids.get("parked").size, ids.get("other").size], [1, 15]);
  assert(ids.get("parked").isDisjointFrom(ids.get("other")));
});
