// The kit with made-up protocols, in virtual time. The real drivers meet it in tests/drivers.

import assert from "node:assert/strict";
import { Emitter } from "../../../../../core/base/emitter.ts";
import { sleep } from "../../../../../core/base/timing.ts";
import { Device } from "../../../../../core/pipeline/devices/device.ts";
import { DeviceBackoff } from "../../../../../core/pipeline/devices/kit/device_backoff.ts";
import { openSession } from "../../../../../core/pipeline/devices/kit/session.ts";
import { noLog } from "../../../../support/basics.ts";
import { virtualTime } from "../../../../support/virtual_time.ts";

const specOf = (name, writable = false) => ({ name, type: "float64", writable });
const SILENT = { scope: "device", reason: "no answer", wasSent: true };

/** A running device whose declared points are those of `channels`. */
function deviceWith(client, channels, options = {}, isReadOnly = false) {
  const time = virtualTime(1);
  const messages = [];
  const publish = (_device, _subtopic, { metrics }) =>
    Promise.resolve(
      messages.push(Object.fromEntries(Array.from(metrics, (each) => [each.spec.name, each.reason ?? each.value]))),
    );
  const driver = {
    points: () => channels.map(({ name }) => specOf(name, true)),
    open: (_settings, context) => openSession(client, channels, options, context),
  };
  const surroundings = {
    publisher: {
      publish,
      pollPublisher: (device) => (payload) => publish(device, "data", payload),
      budgetIntervalMs: () => 0,
      endPolls() {},
      shaper: { settings: {} },
    },
    events: new Emitter(noLog),
    shared: new Map(),
    log: noLog,
    isReadOnly,
  };
  const device = new Device({ name: "d", driverName: "test", driver }, undefined, surroundings);
  device.start();
  return {
    device,
    messages,
    state: () => [device.condition.state, device.condition.reason],
    pass: (spanMs) => time.run(performance.now() + spanMs),
    async [Symbol.asyncDispose]() {
      let isStopped = false;
      device.stop().then(() => isStopped = true);
      const hasStopped = await time.run(performance.now(), () => isStopped);
      time[Symbol.dispose]();
      assert(hasStopped, "it stops with no timer left to wait for");
    },
  };
}

/** A client whose sink the test feeds. */
function pushingClient() {
  const client = { listen: (_channels, sink, signal) => (client.sink = sink, sleep(1e9, signal)) };
  return client;
}

const answerAll = (valueOf) => (channels) => (sink) => {
  for (const channel of channels) sink.good(channel, valueOf(channel));
  return Promise.resolve();
};

Deno.test("channels are polled in groups by period, and a value of the wrong type degrades the device", async () => {
  let slow = 1;
  const channels = [{ name: "a" }, { name: "b", everyMs: 5000 }, { name: "c", everyMs: 1000 }, {
    name: "w",
    unreadable: "no",
  }];
  await using site = deviceWith({ plan: answerAll(({ name }) => name === "b" ? slow : 1) }, channels);
  await site.pass(2500);
  assert.deepEqual(site.messages, [{ a: 1, c: 1 }, { b: 1 }, { a: 1, c: 1 }, { a: 1, c: 1 }]);
  assert.deepEqual([site.state(), site.device.point("w").reason], [["online", null], "no"]);
  slow = NaN;
  await site.pass(3000);
  assert.deepEqual(site.state(), ["degraded", "b: not a finite number"]);
});

Deno.test("a poll that never ends fails the watchdog, and one that keeps making requests does not", async () => {
  for (const isRequesting of [false, true]) {
    const stopping = new AbortController();
    const poll = async (sink) => {
      while (!stopping.signal.aborted) {
        await sleep(1000, stopping.signal);
        if (isRequesting) sink.requesting();
      }
    };
    const run = (signal) => sleep(1e9, signal).then(() => stopping.abort());
    await using site = deviceWith({ plan: () => poll, run }, [{ name: "a" }]);
    await site.pass(120_000);
    assert.equal(site.device.isHung, !isRequesting);
  }
});

Deno.test("a start value is written when the device answers and when it is back, but never in the read-only mode", async () => {
  for (const [isReadOnly, expected] of [[false, [5, 5, 6]], [true, []]]) {
    const written = [];
    let failure = SILENT;
    const client = {
      plan: (channels) => (sink) => failure ? Promise.resolve(failure) : answerAll(() => 0)(channels)(sink),
      write: (values) => Promise.resolve(void written.push(...values.values())),
    };
    await using site = deviceWith(client, [{ name: "a", startValue: 5 }], {}, isReadOnly);
    for (failure of [SILENT, undefined, SILENT, undefined]) await site.pass(3000);
    const outcome = await site.device.write("a", 6, "test").catch(({ kind }) => kind);
    assert.deepEqual([written, outcome], [expected, isReadOnly ? "readOnly" : undefined]);
  }
});

Deno.test("a pushed point goes stale by itself, and a silent device all at once, each with one message", async () => {
  const [client, fast, slow] = [pushingClient(), { name: "fast", staleAfterMs: 400 }, { name: "slow" }];
  await using site = deviceWith(client, [fast, slow], { staleAfterMs: 5000 });
  client.sink.good(fast, 1);
  client.sink.publish();
  await site.pass(399);
  assert.deepEqual([site.messages, site.state()], [[{ fast: 1 }], ["online", null]]);
  await site.pass(101);
  assert.deepEqual(site.state(), ["degraded", "fast: stale: not received for 400 ms"]);
  await site.pass(60_000);
  const silent = "nothing received for 5000 ms";
  assert.deepEqual(site.messages.slice(1), [{ fast: "stale: not received for 400 ms" }, {
    fast: silent,
    slow: silent,
  }]);
  assert.deepEqual([site.state(), site.device.isHung], [["offline", silent], false]);
});

Deno.test("the broker hears once of the lost link of a device that may be silent, and not of a short loss", async () => {
  for (const [hidesDamage, expected] of [[false, [{ a: "unplugged" }]], [true, []]]) {
    const client = pushingClient();
    await using site = deviceWith(client, [{ name: "a" }], { hidesDamage });
    client.sink.disconnected("unplugged");
    assert.deepEqual(site.state(), ["offline", "unplugged"]);
    await site.pass(4000);
    client.sink.connected();
    await site.pass(60_000);
    assert.deepEqual([site.messages, site.state()], [[], ["online", null]]);
    for (let turn = 0; turn < 3; turn++) {
      client.sink.connected();
      client.sink.disconnected("unplugged");
      await site.pass(10_000);
    }
    assert.deepEqual(site.messages, expected);
  }
});

Deno.test("a device that is polled and listened to is offline only when both have failed", async () => {
  let isSilent = false;
  const plan = (channels) => (sink) => isSilent ? Promise.resolve(SILENT) : answerAll(() => 1)(channels)(sink);
  const client = Object.assign(pushingClient(), { plan });
  await using site = deviceWith(client, [{ name: "a" }]);
  await site.pass(100);
  client.sink.disconnected("no subscription");
  assert.deepEqual([site.state(), site.device.point("a").value], [["degraded", "no subscription"], 1]);
  isSilent = true;
  await site.pass(1000);
  assert.deepEqual(site.state(), ["offline", "no answer"]);
});

Deno.test("a discovered point appears with its first value, and is bad once before it goes", async () => {
  const found = (name, more) => ({ name, spec: specOf(name), ...more });
  let channels = [found("declared"), found("early"), found("late"), found("secret", { isHidden: true })];
  let [hasLate, isOutdated] = [false, false];
  const client = {
    discover: () => Promise.resolve((isOutdated = false, { channels, missingReason: "gone" })),
    plan: (planned) => (sink) => {
      for (const channel of planned) {
        if (channel.name !== "late" || hasLate) sink.good(channel, 1);
        else sink.absent(channel, "none yet");
      }
      return Promise.resolve(isOutdated ? { ...SILENT, reason: "changed", needsDiscovery: true } : undefined);
    },
  };
  await using site = deviceWith(client, [{ name: "declared" }]);
  await site.pass(500);
  assert.deepEqual([site.messages.splice(0), site.state()], [[{ declared: 1, early: 1 }], ["online", null]]);
  hasLate = true;
  await site.pass(1000);
  assert.deepEqual(site.messages.splice(0), [{ declared: 1, early: 1, late: 1 }]);

  [channels, isOutdated] = [[found("late")], true];
  await site.pass(3000);
  assert.deepEqual(site.messages.slice(0, 3), [
    { declared: "changed", early: "changed", late: "changed" },
    { late: 1, declared: "gone", early: "gone" },
    { late: 1, declared: "gone" },
  ]);
  assert.deepEqual([[...site.device.points.keys()], site.state()], [["declared", "late"], [
    "degraded",
    "declared: gone",
  ]]);
  await assert.rejects(site.device.write("declared", 1, "test"), /Nothing was written: gone/);
});

Deno.test("a dead device is left out for longer and longer, but only while another needs the link", () => {
  const onLink = new Set();
  const [dead, other] = [new DeviceBackoff(onLink, 100), new DeviceBackoff(onLink, 100)];
  for (const backoffMs of [200, 1000, 1600, 1600]) {
    dead.recordSilence(5000);
    assert.deepEqual([dead.isBackingOff(5000 + backoffMs - 1), dead.isBackingOff(5000 + backoffMs)], [true, false]);
  }
  other.recordSilence(5000);
  assert.equal(dead.isBackingOff(5001), false);
});

Deno.test("the start value of a point that is seldom polled is read back at once", async () => {
  let held = 0;
  const client = { plan: answerAll(() => held), write: (values) => Promise.resolve(void ([held] = values.values())) };
  await using site = deviceWith(client, [{ name: "a", everyMs: 60_000, startValue: 4 }]);
  await site.pass(10);
  assert.deepEqual(site.messages, [{ a: 0 }, { a: 4 }]);
});
