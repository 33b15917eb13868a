// Each way in which a broker or a link can misbehave, in virtual time.

import assert from "node:assert/strict";
import { Metrics } from "../../../../core/pipeline/points/metrics.ts";
import { runScenario, simulatedGateway } from "./simulation.ts";

const MINUTE = 60_000;
const fault = (kind, rest, toMs = Infinity) => ({ kind, fromMs: 0, toMs, ...rest });
const open = (mqtt, ...brokers) => simulatedGateway(1, () => ({ mqtt, brokers }));
const marks = (count) => Array.from({ length: count }, (_, index) => `<${index}>`);
const posts = (gateway, count, topic = "t", bytes?) => Array.from({ length: count }, () => gateway.post(topic, bytes));
const SLOW_LINK = { latencyMs: 1000, bytesPerMs: 1.2 };

Deno.test("seeded mixtures of faults lose nothing, double nothing at QoS 2, and drain", async () => {
  let accepted = 0;
  for (let seed = 0; seed < 150; seed++) accepted += (await runScenario(seed)).accepted;
  assert(accepted > 10_000, `${accepted}`);
});

for (
  const [name, version, refusal, cause] of [
    ["PUBACK 0x97", 5, { by: "answer", code: 0x97 }, /Quota exceeded/],
    ["PUBACK 0x83", 5, { by: "answer", code: 0x83 }, /Implementation specific/],
    ["PUBACK 0x87", 5, { by: "answer", code: 0x87 }, /Not authorized/],
    ["DISCONNECT 0x97", 5, { by: "disconnect", code: 0x97 }, /Quota exceeded/],
    ["DISCONNECT 0x96", 5, { by: "disconnect", code: 0x96 }, /rate too high/],
    ["DISCONNECT 0x9c", 5, { by: "disconnect", code: 0x9c }, /another server/],
    ["a hang-up", 4, { by: "hangUp" }, /hangs up|closed the connection/],
    ["silence", 4, { by: "silence" }, /answer/],
  ]
) {
  for (const qos of [1, 2]) {
    Deno.test(`QoS ${qos}: while every message gets ${name}, the queue is kept, and then it drains in order`, async () => {
      using gateway = await open({ qos }, { traits: { version }, faults: [fault("quota", refusal, 3 * MINUTE)] });
      posts(gateway, 30);
      await gateway.runFor(2 * MINUTE);
      posts(gateway, 5);
      await gateway.runFor(1000);
      const { messages, setAside, dropped } = gateway.store.status();
      assert.deepEqual([messages, setAside, dropped], [35, 0, 0]);
      assert.match(gateway.uplink.status().reason, cause);
      assert(await gateway.runFor(2.5 * MINUTE, gateway.isDrained));
      assert.deepEqual(gateway.arrivals(), marks(35));
      await gateway.runFor(1000);
      assert.equal(gateway.uplink.status().reason, null);
    });
  }
}

for (const by of ["silence", "answer", "disconnect"]) {
  Deno.test(`the rate adapts to a broker that meets more than 100 a second with ${by}`, async () => {
    using gateway = await open({}, { faults: [fault("rate", { by, code: 0x96, perSecond: 100 })] });
    posts(gateway, 10_000);
    assert(await gateway.runFor(3 * MINUTE, gateway.isDrained), `${gateway.store.status().messages} left`);
    assert.equal(new Set(gateway.arrivals()).size, 10_000);
    assert(gateway.brokers[0].connections < 12, `${gateway.brokers[0].connections} connections`);
  });
}

for (const [by, version] of [["hangUp", 4], ["answer", 5], ["answerAndHangUp", 5], ["disconnect", 5], ["silence", 4]]) {
  Deno.test(`two topics that get ${by} do not starve a third, and each returns once it is allowed`, async () => {
    const forbids = (topic) => topic.includes("never") || (topic.includes("later") && performance.now() < 2 * MINUTE);
    using gateway = await open({}, { traits: { version }, faults: [fault("acl", { by, code: 0x87, forbids })] });
    const count = (device) => gateway.brokers[0].delivered.filter(({ topic }) => topic.includes(device)).length;
    for (let second = 0; second < 90; second++) {
      for (const device of ["never", "later", "good"]) gateway.read(device);
      await gateway.runFor(1000);
    }
    assert(count("good") >= (by === "silence" ? 70 : 88), `${count("good")} arrived`);
    assert(gateway.brokers[0].connections < 35, `${gateway.brokers[0].connections} connections`);
    await gateway.runFor(4 * MINUTE);
    assert.deepEqual([count("good"), count("later"), gateway.store.status().setAside], [90, 90, 90]);
    assert.match(gateway.uplink.status().reason, /messages on a\/g\/never\/data are kept back/);
  });
}

Deno.test("messages too large for a broker that only hangs up are set aside, and small ones on their topic go on", async () => {
  using gateway = await open({}, { traits: { version: 4 }, faults: [fault("size", { maxBytes: 5000 })] });
  const small = [];
  for (let turn = 0; turn < 20; turn++) small.push(...posts(gateway, 3)) && gateway.post("t", 8000);
  await gateway.runFor(20_000);
  assert.deepEqual([[...new Set(gateway.arrivals())], gateway.store.status().setAside], [small, 20]);
});

Deno.test("one forbidden point of the plain encoding does not hold back its device's others", async () => {
  const forbids = (topic) => topic.endsWith("/x");
  using gateway = await open({ encoding: "plain" }, {
    faults: [fault("acl", { by: "answer", code: 0x87, forbids }, MINUTE)],
  });
  for (let turn = 0; turn < 10; turn++) await gateway.runFor(1000, gateway.read("d"));
  assert.equal(gateway.arrivals().length, 20);
  assert(await gateway.runFor(2 * MINUTE, gateway.isDrained));
  assert.deepEqual(gateway.arrivals().toSorted(), marks(30).toSorted());
});

Deno.test("a batch that is too large is split until it is taken", async () => {
  using gateway = await open({ batch: { maxMs: 1000 } }, {
    traits: { version: 4 },
    faults: [fault("size", { maxBytes: 2000 })],
  });
  for (let turn = 0; turn < 200; turn++) gateway.read("d");
  assert(await gateway.runFor(MINUTE, gateway.isDrained));
  assert.deepEqual([...new Set(gateway.arrivals())], marks(600));
  assert(gateway.brokers[0].delivered.length < 40);
});

for (const qos of [0, 1, 2]) {
  Deno.test(`QoS ${qos}: a link of 9,600 bit/s with a round trip of 2 s is never cut`, async () => {
    using gateway = await open({ qos, keepAliveSeconds: 3 }, { traits: SLOW_LINK });
    gateway.post("t", 400_000);
    posts(gateway, 40, "t", 10_000);
    posts(gateway, 300, "t", 100);
    await gateway.runFor(30 * MINUTE, () => gateway.brokers[0].delivered.length === 341);
    assert.deepEqual([gateway.arrivals(), gateway.brokers[0].connections], [marks(341), 1]);
  });
}

for (
  const refusal of [{ by: "answer", code: 0x97 }, { by: "disconnect", code: 0x9c }, { by: "hangUp" }, { by: "silence" }]
) {
  Deno.test(`it leaves a broker that takes nothing (${refusal.by}), and returns once that is well`, async () => {
    using gateway = await open({}, { faults: [fault("quota", refusal, MINUTE)] }, {});
    posts(gateway, 10);
    assert(await gateway.runFor(40_000, gateway.isDrained));
    assert.equal(gateway.brokers[1].delivered.length, 10);
    await gateway.runFor(2 * MINUTE);
    gateway.post("t");
    await gateway.runFor(1000);
    assert.deepEqual([gateway.uplink.status().broker, gateway.brokers[0].delivered.length], ["127.0.0.1:1", 1]);
  });
}

Deno.test("the second broker's connection is left alone while the first is down", async () => {
  using gateway = await open({}, { faults: [fault("down", {}, 5 * MINUTE)] }, {});
  await gateway.runFor(4 * MINUTE);
  assert.deepEqual([gateway.uplink.status().broker, gateway.brokers[1].connections], ["127.0.0.1:2", 1]);
  await gateway.runFor(1.5 * MINUTE);
  assert.deepEqual([gateway.uplink.status().broker, gateway.uplink.isConnected], ["127.0.0.1:1", true]);
});

for (const namesVersion of [true, false]) {
  Deno.test(`a broker that ${namesVersion ? "refuses" : "hangs up on"} MQTT 5 gets 3.1.1, unless 5 was asked for`, async () => {
    for (const [version, protocol, reason] of [[undefined, "3.1.1", /^null$/], ["5", null, /MQTT 5.*mqtt.version/]]) {
      using gateway = await open(version && { version }, { traits: { version: 4, namesVersion } });
      await gateway.runFor(version ? 100 : 300);
      assert.equal(gateway.uplink.status().protocol, protocol);
      assert.match(`${gateway.uplink.status().reason}`, reason);
    }
  });
}

Deno.test("at QoS 2, a reading with a forbidden part arrives once and whole, wherever a crash falls", async () => {
  const acl = fault("acl", { by: "answer", code: 0x87, forbids: (topic) => topic.endsWith("/y") }, MINUTE);
  for (let crashMs = 0; crashMs < 400; crashMs += 10) {
    const plan = { mqtt: { qos: 2, encoding: "plain" }, brokers: [{ traits: { latencyMs: 10 }, faults: [acl] }] };
    using gateway = await simulatedGateway(1, () => ({ ...plan, diskMs: 15 }));
    // The first shows which part is forbidden, so that the second goes without it.
    gateway.read("d");
    await gateway.runFor(2000);
    gateway.read("d");
    await gateway.runFor(crashMs);
    await gateway.crash();
    await gateway.runFor(20 * MINUTE, gateway.isDrained);
    const arrivals = gateway.arrivals().sort();
    assert.deepEqual(arrivals, marks(Math.max(arrivals.length, gateway.accepted.size)), `at ${crashMs} ms`);
  }
});

Deno.test("at QoS 2, a reading whose topic is rejected while some of its parts are on the wire arrives once", async () => {
  const acl = fault("acl", { by: "answer", code: 0x87, forbids: (_, payload) => /<[012]>/.test(payload) }, MINUTE);
  const link = { latencyMs: 50, bytesPerMs: 1 };
  using gateway = await open({ qos: 2, encoding: "plain", maxInFlight: 4 }, { traits: link, faults: [acl] });
  gateway.read("d", 3);
  gateway.read("d", 10);
  await gateway.runFor(1000);
  assert(await gateway.runFor(5 * MINUTE, gateway.isDrained));
  assert.deepEqual(gateway.arrivals().toSorted(), marks(13).toSorted());
});

// Points refuse such values, but 0.2.0 could store them.
for (
  const [mqtt, type, value] of [
    [{ encoding: "json" }, "float64", NaN],
    [{ encoding: "kura" }, "int16", 1.5],
    [{ batch: { maxMs: 1000 }, qos: 2 }, "float64", Infinity],
  ]
) {
  Deno.test(`${value} as ${type} is set aside with ${JSON.stringify(mqtt)}, and its device's other readings go on`, async () => {
    using gateway = await open(mqtt, { faults: [fault("down", {}, 5000)] });
    const metrics = new Metrics([{ name: "x", type }], [value]);
    for (let turn = 0; turn < 5; turn++) {
      gateway.read("d");
      if (turn === 2) gateway.publisher.publish("d", "data", { sentOn: Date.now(), metrics });
    }
    await gateway.runFor(2000);
    await gateway.crash();
    await gateway.runFor(MINUTE);
    const { messages, setAside } = gateway.store.status();
    assert.deepEqual([gateway.arrivals(), messages, setAside], [marks(15), 0, 1]);
    assert.match(gateway.uplink.status().reason, /messages on a\/g\/d\/data are kept back: it cannot be encoded: /);
  });
}

for (const [mqtt, limit] of [[{}, 10], [{ brokerMaxInFlight: 4 }, 4]]) {
  Deno.test(`a broker of MQTT 3.1.1 is given at most ${limit} messages at a time at QoS 2`, async () => {
    using gateway = await open({ qos: 2, maxInFlight: 100, ...mqtt }, { traits: { version: 4, latencyMs: 50 } });
    posts(gateway, 300);
    assert(await gateway.runFor(MINUTE, gateway.isDrained));
    assert.equal(gateway.brokers[0].mostUnreleased, limit);
  });
}

Deno.test("it stays with the second broker while that may hold a message, so that none arrives twice", async () => {
  const first = { faults: [fault("down", {}, 5000)] };
  using gateway = await open({ qos: 2, keepAliveSeconds: 300 }, first, { traits: SLOW_LINK });
  // These take 150 s, so they are in flight from before the return is due until after it has given up waiting.
  posts(gateway, 3, "t", 60_000);
  assert(await gateway.runFor(10 * MINUTE, gateway.isDrained));
  assert.deepEqual([gateway.arrivals(), gateway.brokers[1].delivered.length], [marks(3), 3]);
  await gateway.runFor(2 * MINUTE);
  assert.equal(gateway.uplink.status().broker, "127.0.0.1:1");
});
