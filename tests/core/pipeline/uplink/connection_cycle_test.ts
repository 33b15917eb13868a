// When the uplink connects, waits, gives a dialect up and leaves, in virtual time.

import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { metric, Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { AlarmOrder } from "../../../../core/pipeline/publish/alarm_order.ts";
import { DialectFallback, PLAIN_REASON } from "../../../../core/pipeline/uplink/connect/dialect_fallback.ts";
import { Reconnection } from "../../../../core/pipeline/uplink/connect/reconnection.ts";
import { UPLINK_EVENTS } from "../../../../core/pipeline/uplink/events.ts";
import { simulatedGateway } from "./simulation.ts";

const [SECOND, MINUTE] = [1000, 60_000];

/** A dialect with one subscription. `calls` has what its conversations have been told. */
function recordingDialect(isOptional) {
  const calls = [];
  const names = ["connectSent", "begin", "arrived", "announceDisconnect", "end"];
  const conversation = Object.fromEntries(names.map((name) => [name, () => void calls.push(name)]));
  return { calls, isOptional, converse: () => ({ ...conversation, subscriptions: [["$EDC/#", 1]] }) };
}

function eventsOf({ uplink }) {
  const events = [];
  for (const name of UPLINK_EVENTS) uplink.events.on(name, () => events.push(name));
  return events;
}

for (const afterMs of [0, 500]) {
  Deno.test(`a broker that hangs up ${afterMs} ms after a dialect's subscription is used without it, until it relents`, async () => {
    using gateway = await simulatedGateway(1, () => ({
      dialect: recordingDialect(true),
      mqtt: { maxReconnectDelayMs: 2000 },
      brokers: [{ faults: [{ kind: "subscription", afterMs, fromMs: 0, toMs: 3 * MINUTE }] }],
    }));
    const { uplink, brokers: [broker] } = gateway;
    await gateway.runFor(2 * MINUTE);
    const connections = broker.connections;
    const mark = gateway.post("a");
    await gateway.runFor(MINUTE);
    assert.deepEqual([gateway.arrivals(), broker.connections], [[mark], connections]);
    assert.deepEqual([uplink.status().state, uplink.status().reason, uplink.hearsCommands], [
      "connected",
      PLAIN_REASON,
      false,
    ]);
    await gateway.runFor(5 * MINUTE);
    assert.deepEqual([uplink.status().state, uplink.status().reason, uplink.hearsCommands], ["connected", null, true]);
  });
}

Deno.test("a dialect that has been asked for is never left out", async () => {
  const faults = [{ kind: "subscription", afterMs: 0, fromMs: 0, toMs: Infinity }];
  using gateway = await simulatedGateway(1, () => ({ dialect: recordingDialect(false), brokers: [{ faults }] }));
  gateway.post("a");
  await gateway.runFor(10 * MINUTE);
  assert.deepEqual([gateway.arrivals(), gateway.uplink.isConnected], [[], false]);
});

Deno.test("a dialect that was given up is tried after 30 s, and then ever more rarely", () => {
  const fallback = new DialectFallback();
  const delaysMs = Array.from({ length: 5 }, () => [fallback.nextReviewMs(), fallback.noteReview()][0]);
  assert.deepEqual(delaysMs, [30_000, 240_000, 1_920_000, 15_360_000, 86_400_000]);
  const isPlainAfterEach = Array.from({ length: 5 }, () => (fallback.refused(), fallback.isPlain));
  assert.deepEqual(isPlainAfterEach, [false, false, true, false, true]);
  assert.deepEqual([fallback.pingAnswered(), fallback.pingAnswered(), fallback.nextReviewMs()], [false, true, 30_000]);
  assert.deepEqual([100, 100, 2000].map((afterMs) => (fallback.hungUp(afterMs), fallback.quietMs)), [0, 1500, 0]);
});

Deno.test("without autoConnect it connects when it is asked to, once, and leaves in order", async () => {
  const dialect = recordingDialect(false);
  using gateway = await simulatedGateway(1, () => ({
    dialect,
    mqtt: { autoConnect: false },
    brokers: [{ faults: [{ kind: "down", fromMs: 0, toMs: Infinity }] }, {
      traits: { latencyMs: 100 },
      faults: [{ kind: "down", fromMs: 0, toMs: 2 * MINUTE }],
    }],
  }));
  const { uplink, brokers: [, broker] } = gateway;
  const events = eventsOf(gateway);
  await gateway.runFor(SECOND);
  assert.match(uplink.status().reason, /autoConnect is off/);
  const refusal = { kind: "unavailable", message: /^Cannot connect to 127.0.0.1:2: connection refused/ };
  await Promise.all([assert.rejects(uplink.connect(), refusal), gateway.runFor(5 * MINUTE)]);
  assert.deepEqual([broker.connections, events], [0, []]);
  await Promise.all([uplink.connect(), uplink.connect(), gateway.runFor(MINUTE)]);
  const { broker: name, connected, protocol, connections } = uplink.status();
  assert.deepEqual([name, connected, protocol, connections], ["127.0.0.1:2", true, "5", 1]);
  dialect.calls.length = 0;
  const mark = gateway.post("a");
  await gateway.runFor(50);
  const leaving = uplink.disconnect(MINUTE);
  assert.equal(uplink.status().state, "disconnecting");
  gateway.post("b");
  await gateway.runFor(SECOND);
  assert.deepEqual(events, ["established", "published", "disconnecting", "confirmed", "disconnected"]);
  await Promise.all([leaving, gateway.runFor(5 * MINUTE)]);
  assert.deepEqual([gateway.arrivals(), broker.connections, dialect.calls], [[mark], 1, ["announceDisconnect", "end"]]);
  const { state, reason, confirmed } = uplink.status();
  assert.deepEqual([state, reason, confirmed, uplink.status().protocol], [
    "disconnected",
    "it was asked to disconnect",
    1,
    null,
  ]);
});

Deno.test("a disconnection ends the wait of those who have asked for a connection", async () => {
  using gateway = await simulatedGateway(
    1,
    () => ({ mqtt: { autoConnect: false }, brokers: [{ traits: { latencyMs: 500 } }] }),
  );
  let refusal;
  gateway.uplink.connect().catch((error) => refusal = error);
  await gateway.runFor(100);
  await Promise.all([gateway.uplink.disconnect(0), gateway.runFor(MINUTE)]);
  assert.deepEqual([refusal?.message, gateway.uplink.isConnected], [
    "Cannot connect to 127.0.0.1:1: it was asked to disconnect",
    false,
  ]);
});

Deno.test("an alarm's later change is sent again after an earlier one that it has overtaken", () => {
  const order = new AlarmOrder();
  const change = (name, sequence, subtopic = "alarm") => ({
    topic: "+k/alarm",
    reading: {
      origin: { device: "k", subtopic },
      metrics: Metrics.of([metric("name", "string", name), metric("sequence", "int64", sequence)]),
    },
  });
  const second = change("hot", 2n);
  const delivered = [
    second,
    change("cold", 1n),
    change("hot", 0n),
    change("hot", 1n, "data"),
    change("hot", 1n),
    second,
  ];
  assert.deepEqual(delivered.map((message) => order.delivered(message) === second), [
    false,
    false,
    false,
    false,
    true,
    false,
  ]);
});

Deno.test("a stop waits a second for a message in flight, even during a longer disconnection", async () => {
  const faults = [{ kind: "quota", by: "silence", fromMs: 0, toMs: Infinity }];
  using gateway = await simulatedGateway(1, () => ({ brokers: [{ faults }] }));
  gateway.post("a");
  await gateway.runFor(100);
  let isStopped = false;
  gateway.uplink.disconnect(MINUTE);
  gateway.uplink.stop().then(() => isStopped = true);
  assert.deepEqual([await gateway.runFor(990, () => isStopped), await gateway.runFor(50, () => isStopped)], [
    false,
    true,
  ]);
  await assert.rejects(gateway.uplink.connect(), /restarting or stopping/);
  assert.equal(gateway.store.status().messages, 1);
});

Deno.test("the delay grows only once every broker has failed, and a connection that has lasted resets it", () => {
  const reconnection = new Reconnection(2, { minReconnectDelayMs: 1000, maxReconnectDelayMs: 60_000 }, () => 1);
  const after = (workedMs) => [reconnection.next(workedMs), reconnection.brokerIndex].join(" at ");
  assert.deepEqual(
    [undefined, undefined, undefined, undefined, 5000, 5001].map(after),
    ["1000 at 1", "1000 at 0", "1000 at 1", "2000 at 0", "4000 at 0", "1000 at 0"],
  );
  const returnsMs = Array.from({ length: 7 }, () => [reconnection.returnDelayMs, reconnection.returnToFirst()][0]);
  assert.deepEqual(returnsMs, [15, 30, 60, 120, 240, 480, 600].map((seconds) => seconds * SECOND));
  for (const expectedMs of [600_000, 15_000]) {
    reconnection.next(undefined);
    reconnection.noteStable();
    assert.equal(reconnection.returnDelayMs, expectedMs);
  }
});

Deno.test("at QoS 2, a rejected message keeps its packet id only if the broker may hold it", async () => {
  for (const [by, records] of [["answer", 0], ["hangUp", 1]]) {
    const acl = { kind: "acl", by, code: 0x87, fromMs: 0, toMs: Infinity, forbids: (topic) => topic === "forbidden" };
    using gateway = await simulatedGateway(1, () => ({ mqtt: { qos: 2 }, brokers: [{ faults: [acl] }] }));
    gateway.post("forbidden");
    for (let turn = 0; turn < 20; turn++) await gateway.runFor(400, void gateway.post("other"));
    assert(await gateway.runFor(MINUTE, () => gateway.store.status().messages === 0));
    await gateway.runFor(500);
    using database = new DatabaseSync(`${gateway.path}/store.db`, { readOnly: true });
    assert.deepEqual([gateway.store.status().setAside, database.prepare("SELECT * FROM flights").all().length], [
      1,
      records,
    ]);
  }
});
