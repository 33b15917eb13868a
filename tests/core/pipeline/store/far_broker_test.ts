// What is written while a distant broker keeps up, in virtual time.

import assert from "node:assert/strict";
import { metric } from "../../../../core/pipeline/points/metrics.ts";
import { simulatedGateway } from "../uplink/simulation.ts";

async function farGateway(roundTripMs, rest = {}, faults = []) {
  const brokers = [{ traits: { latencyMs: roundTripMs / 2 }, faults }];
  const gateway = await simulatedGateway(1, () => ({ mqtt: { maxInFlight: 200 }, brokers, ...rest }));
  await gateway.runFor(2000);
  return gateway;
}

/** Polls 20 devices every 100 ms. */
async function poll(gateway, polls) {
  for (; polls > 0; polls--) {
    for (let device = 0; device < 20; device++) gateway.read(`d${device}`);
    await gateway.runFor(100);
  }
}

for (const roundTripMs of [60, 300]) {
  Deno.test(`with a round trip of ${roundTripMs} ms, no reading is written, not even along with a post`, async () => {
    using gateway = await farGateway(roundTripMs);
    for (let second = 0; second < 5; second++) {
      await poll(gateway, 10);
      gateway.read("d0");
      gateway.post("t");
    }
    assert(await gateway.runFor(2000, gateway.isDrained));
    assert.deepEqual([gateway.rowsWritten, gateway.brokers[0].delivered.length], [5, 1010]);
  });
}

Deno.test("the writing that an outage has begun ends once its backlog has drained", async () => {
  using gateway = await farGateway(300, {}, [{ kind: "quota", by: "hangUp", fromMs: 3000, toMs: 4000 }]);
  await poll(gateway, 300);
  const { rowsWritten } = gateway;
  await poll(gateway, 50);
  assert(rowsWritten > 100);
  assert.equal(gateway.rowsWritten, rowsWritten);
});

Deno.test("an unconfirmed reading is written after 1 s if polled, and after 20 ms if not or if that was asked for", async () => {
  const silence = [{ kind: "quota", by: "silence", fromMs: 0, toMs: Infinity }];
  for (const [isPeriodic, groupCommitMs, dueMs] of [[true, undefined, 1000], [false, undefined, 20], [true, 20, 20]]) {
    using gateway = await farGateway(60, { groupCommitMs }, silence);
    gateway.publisher.publish("d", "data", { metrics: [metric("x", "string", "<1>")] }, { isPeriodic });
    await gateway.runFor(dueMs - 5);
    assert.equal(gateway.rowsWritten, 0);
    await gateway.runFor(10);
    assert.equal(gateway.rowsWritten, 1);
  }
});

Deno.test("a polled reading is written as soon as its connection ends", async () => {
  using gateway = await farGateway(60, {}, [{ kind: "quota", by: "hangUp", fromMs: 0, toMs: Infinity }]);
  gateway.read("d");
  await gateway.runFor(70);
  assert.equal(gateway.rowsWritten, 1);
});
