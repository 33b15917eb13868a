// A broker that is far away, slow or frozen, and what a bad link can make the gateway believe.

import assert from "node:assert/strict";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

for (const [latencyMs, mqtt] of [[30, {}], [150, {}], [150, { encoding: "sparkplug" }], [150, { qos: 2 }]]) {
  Deno.test(`200 readings a second get through a round trip of ${2 * latencyMs} ms with ${JSON.stringify(mqtt)}`, () =>
    play({ latencyMs, lossShare: 0.001 }, async (stage) => {
      await stage.start({ mqtt, devices: stage.meters(20) });
      await stage.sleep(20 * SECOND);
      const before = stage.status().uplink.confirmed;
      await stage.sleep(40 * SECOND);
      const { uplink, store } = stage.status();
      assert(uplink.confirmed - before > 7800 && store.messages < 400, JSON.stringify([uplink, store]));
      assert.equal(stage.problems(), "");
    }));
}

Deno.test("the window follows a round trip that grows, and stays narrow where the link's rate is the limit", () =>
  play({ latencyMs: 15, bytesPerMs: 5 }, async (stage) => {
    await stage.start({ devices: stage.meters(20) });
    await stage.sleep(20 * SECOND);
    assert(stage.status().uplink.window <= 90, `${stage.status().uplink.window}`);
    Object.assign(stage.broker.traits, { latencyMs: 250, bytesPerMs: 1e4 });
    await stage.until(() => stage.status().store.messages < 200, 30 * SECOND);
  }));

for (
  const [cause, traits, mqtt, pattern] of [
    [
      "Receive Maximum",
      { properties: { receiveMaximum: 20 } },
      {},
      /6\d of 200 .*Receive Maximum allows only 20 .*30\d ms.*max_inflight_messages/,
    ],
    ["the link", { bytesPerMs: 2, properties: { receiveMaximum: 20 } }, {}, /the rate of the link.*fewer bytes/],
    ["rateLimit", {}, { rateLimit: { perSecond: 50 } }, /(49|50) of 200 .*mqtt.rateLimit allows no more/],
    ["maxInFlight", {}, { maxInFlight: 10 }, /mqtt.maxInFlight allows only 10/],
    ["brokerMaxInFlight", {}, { version: "3.1.1", qos: 2 }, /mqtt.brokerMaxInFlight/],
  ]
) {
  Deno.test(`a backlog that grows because of ${cause} is a problem within a minute, until it stops`, () =>
    play({ latencyMs: 150, ...traits }, async (stage) => {
      await stage.start({ mqtt, store: { maxMessages: 100_000 }, devices: stage.meters(20) });
      await stage.until(() => stage.problems() !== "", MINUTE);
      assert.match(stage.problems(), pattern);
      assert.match(stage.problems(), /^uplink: the backlog is growing.* full in about ([89]|1[0-3]) minutes\.$/);
      await stage.sleep(MINUTE);
      assert(stage.story.filter(({ text }) => /backlog is growing/.test(text)).length <= 2);
      await stage.reload({ mqtt, store: { maxMessages: 100_000 } });
      await stage.until(() => stage.problems() === "", 30 * SECOND);
    }));
}

Deno.test("a backlog that drains, bursts that pass and batches that gather are no problem", () =>
  play({ latencyMs: 150, properties: { receiveMaximum: 20 } }, async (stage) => {
    const devices = {
      ...stage.meters(2),
      ...Object.fromEntries(
        Object.entries(stage.meters(100, { everyMs: 13_000 })).map(([name, entry]) => [`s${name}`, entry]),
      ),
    };
    stage.outage(2 * MINUTE);
    await stage.start({ devices });
    await stage.sleep(5 * MINUTE);
    await stage.reload({ mqtt: { batch: { maxMs: 2 * MINUTE } }, devices: stage.meters(1, { everyMs: SECOND }) });
    await stage.sleep(5 * MINUTE);
    assert.deepEqual(stage.story.filter(({ text }) => /backlog is growing|frozen/.test(text)), []);
  }));

Deno.test("a slow device's backlog is noticed too", () =>
  play({}, async (stage) => {
    await stage.start({ mqtt: { rateLimit: { perSecond: 0.01 } }, devices: stage.meters(1, { everyMs: 30 * SECOND }) });
    await stage.until(() => /backlog is growing.*rateLimit/.test(stage.problems()), 10 * MINUTE);
  }));

Deno.test("a frozen broker is a problem within seconds, and is left within a minute whatever the keep-alive", () =>
  play({ latencyMs: 150 }, async (stage) => {
    await stage.start({ mqtt: { keepAliveSeconds: 600 }, devices: stage.meters(1, { everyMs: SECOND }) });
    await stage.sleep(10 * SECOND);
    stage.fail("blackHole", 5 * SECOND);
    await stage.until(() => /stopped confirming/.test(stage.problems()), 5 * SECOND);
    await stage.until(() => stage.broker.connections === 2 && stage.problems() === "", 55 * SECOND);
  }));

Deno.test("connections that are closed as they would be for a shared id are put down to that, and not to the control topics", async () => {
  for (const [lifeMs, code] of [[400, undefined], [4000, undefined], [400, 0x8e]]) {
    await play({}, async (stage) => {
      stage.fail("takeOver", MINUTE, { afterMs: lifeMs, code });
      await stage.start({ devices: stage.meters(1, { everyMs: SECOND }) });
      await stage.until(() => /same client id, "g"/.test(stage.problems()), 20 * SECOND);
      await stage.sleep(30 * SECOND);
      assert.match(stage.problems(), /same client id/);
      assert.deepEqual(stage.story.filter(({ text }) => /refuses Kura/.test(text)), []);
      // If the closings happen to end on a connection without the control topics, the next review sets that right.
      await stage.until(() => stage.problems() === "", 5 * MINUTE);
    });
  }
});

Deno.test("control topics that a bad link made look refused are tried again, every quarter of an hour if they manage the gateway", () =>
  play({}, async (stage) => {
    stage.fail("subscription", 3 * HOUR, { afterMs: 0 });
    await stage.start({ mqtt: { remoteConfig: true } });
    await stage.sleep(3 * HOUR);
    assert.match(stage.problems(), /refuses Kura's control topics/);
    await stage.until(() => stage.running.gateway.uplink.hearsCommands, 16 * MINUTE);
    assert.equal(stage.problems(), "");
  }));

Deno.test("a subscription that the broker refuses is a problem for remote management, and is asked for again", () =>
  play({}, async (stage) => {
    stage.fail("filter", MINUTE);
    await stage.start({ mqtt: { remoteConfig: true } });
    await stage.sleep(SECOND);
    assert.match(stage.problems(), /cannot be configured or upgraded from afar/);
    await stage.until(() => stage.running.gateway.uplink.hearsCommands && stage.problems() === "", 6 * MINUTE);
    assert.equal(stage.broker.connections, 1);
  }));

Deno.test("MQTT 5 is tried again after a hang-up, and not after the broker has said that it lacks it", async () => {
  for (const [namesVersion, protocol] of [[false, "5"], [true, "3.1.1"]]) {
    await play({ version: 4, namesVersion }, async (stage) => {
      await stage.start({});
      await stage.sleep(5 * SECOND);
      assert.equal(stage.status().uplink.protocol, "3.1.1");
      stage.broker.traits.version = 5;
      await stage.sleep(2 * MINUTE);
      assert.equal(stage.status().uplink.protocol, protocol);
    });
  }
});

Deno.test("a backlog that grows on a link that is cut now and then is a problem, and no shared id", () =>
  play({ latencyMs: 150, properties: { receiveMaximum: 20 } }, async (stage) => {
    stage.fail("takeOver", HOUR, { afterMs: 22 * SECOND });
    await stage.start({ mqtt: { remoteConfig: true }, devices: stage.meters(10) });
    await stage.until(() => /backlog is growing.*Receive Maximum/.test(stage.problems()), MINUTE);
    await stage.sleep(2 * MINUTE);
    assert.deepEqual(stage.story.filter(({ text }) => /client id|refuses/.test(text)), []);
  }));

Deno.test("a link that is full from its first byte on is named, and not the Receive Maximum", () =>
  play({ latencyMs: 150, bytesPerMs: 1, properties: { receiveMaximum: 20 } }, async (stage) => {
    await stage.start({ devices: stage.meters(2) });
    await stage.until(() => stage.problems() !== "", MINUTE);
    assert.match(stage.problems(), /the rate of the link/);
  }));

for (const [meters, everyMs, bytesPerMs] of [[20, 100, 2], [1, 100, 0.6]]) {
  Deno.test(`at QoS 0, a link of ${bytesPerMs} kB/s that cannot keep up is a problem within a minute`, () =>
    play({ latencyMs: 150, bytesPerMs }, async (stage) => {
      await stage.start({ mqtt: { qos: 0 }, devices: stage.meters(meters, { everyMs }) });
      await stage.until(() => stage.problems() !== "", MINUTE);
      assert.match(stage.problems(), /the backlog is growing.*the rate of the link/);
      await stage.reload({ mqtt: { qos: 0 }, devices: stage.meters(1, { everyMs: 10 * SECOND }) });
      stage.broker.traits.bytesPerMs = 100;
      await stage.until(() => stage.problems() === "", 2 * MINUTE);
    }));
}

Deno.test("at QoS 0, a slow link that keeps up is no problem", () =>
  play({ latencyMs: 400, bytesPerMs: 1 }, async (stage) => {
    await stage.start({ mqtt: { qos: 0 }, devices: stage.meters(2, { everyMs: SECOND }) });
    await stage.sleep(20 * MINUTE);
    assert.deepEqual(stage.story.filter(({ text }) => /backlog is growing|frozen/.test(text)), []);
  }));
