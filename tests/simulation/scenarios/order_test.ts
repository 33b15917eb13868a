// What goes first, and what a full store gives up.

import assert from "node:assert/strict";
import { MINUTE, play, SECOND } from "./scenario.ts";

const WINDOWED = { report: { when: "window", everyMs: 2000, stats: ["last"] } };
const doorEntry = ({ host }) => ({ driver: "pcn", host, zone: "bus", stopAfterMs: 0, report: { when: "never" } });
const ticksOf = (consumer, device) => consumer.valuesOf(device, "tick").map(({ value }) => value);

for (const whenFull of ["refuse", "dropOldest"]) {
  for (const [limit, qos] of [[{ maxMessages: 100 }, 1], [{ maxMessages: 100 }, 2], [{ maxBytes: 2 ** 20 }, 1]]) {
    Deno.test(`with ${whenFull} at ${JSON.stringify(limit)} and QoS ${qos}, counts and windows outlast raw readings and go first`, () =>
      play({}, async (stage) => {
        const door = stage.door();
        const wide = {
          everyMs: 20,
          points: Object.fromEntries(
            Array.from({ length: 100 }, (_, at) => [`p${at}`, { table: "holding", address: 5 + at }]),
          ),
        };
        const devices = {
          ...stage.meters(limit.maxBytes ? 4 : 1, limit.maxBytes && wide),
          billing: stage.meter(9, WINDOWED).entry,
          door: doorEntry(door),
        };
        await stage.start({ mqtt: { qos, autoConnect: false }, store: { ...limit, whenFull }, devices });
        await stage.until(() => stage.status().store.state === "full", 5 * MINUTE);
        for (let stop = 0; stop < 12; stop++) await door.cycle(2);
        const { messages, diskBytes, dropped } = stage.status().store;
        assert(
          messages <= (limit.maxMessages ?? Infinity) + 1 && diskBytes <= (limit.maxBytes ?? Infinity) && dropped > 0,
          JSON.stringify(stage.status().store),
        );
        const windowsMade = Math.floor(stage.nowMs / 2000);
        await stage.running.gateway.uplink.connect();
        await stage.sleep(20 * SECOND);

        const consumer = stage.consumer();
        for (const subtopic of ["counts", "stops"]) {
          assert.deepEqual(consumer.from("door", subtopic).map(({ metrics }) => metrics.in), Array(12).fill(2));
        }
        const endsMs = consumer.from("billing").map(({ sentOn }) => stage.sinceStart(sentOn));
        assert.deepEqual(endsMs, endsMs.map((_, index) => 2000 * (index + 1)));
        assert.equal(consumer.reports.findIndex(({ device }) => /^m\d/.test(device)), 24 + windowsMade);
        const firstRawMs = stage.sinceStart(consumer.from("m0")[0].sentOn);
        assert.equal(firstRawMs < 100, whenFull === "refuse");
      }));
  }
}

Deno.test("a full store gives up no post for a window, and refuses the window once no raw reading is left", () =>
  play({}, async (stage) => {
    const devices = { ...stage.meters(1), billing: stage.meter(9, WINDOWED).entry };
    await stage.start({ mqtt: { autoConnect: false }, store: { maxMessages: 10 }, devices });
    const { store, uplink } = stage.running.gateway;
    for (const payload of "abcde") await store.append({ topic: "posts", payload, retain: false, priority: 7 }, "now");
    await stage.sleep(30 * SECOND);
    assert.deepEqual([store.status().messages, store.status().dropped], [10, 5]);
    await stage.reload({ mqtt: { autoConnect: false }, store: { maxMessages: 10 } });
    await uplink.connect();
    await stage.sleep(SECOND);
    const topics = stage.broker.delivered.map(({ topic }) => topic).filter((topic) => !topic.startsWith("$"));
    assert.deepEqual(topics, [...Array(5).fill("a/g/billing/data"), ...Array(5).fill("posts")]);
  }));

Deno.test("a device's priority orders its readings, and its counts stay ahead of them", () =>
  play({}, async (stage) => {
    const door = stage.door();
    const [low, usual, high] = [9, undefined, 6].map((priority, index) =>
      stage.meter(index, { priority, everyMs: SECOND }).entry
    );
    await stage.start({
      mqtt: { autoConnect: false },
      devices: { low, usual, high, door: { ...doorEntry(door), priority: 6 } },
    });
    await door.cycle(1);
    await stage.running.gateway.uplink.connect();
    await stage.sleep(100);
    assert.deepEqual([...new Set(stage.consumer().reports.map(({ device }) => device))], [
      "door",
      "high",
      "usual",
      "low",
    ]);
  }));

for (const mqtt of [{}, { qos: 2 }, { retain: true }, { encoding: "plain", retain: true }, { encoding: "sparkplug" }]) {
  Deno.test(`with liveFirst and ${JSON.stringify(mqtt)}, present readings pass, the backlog keeps its order, and the last value is the newest`, () =>
    play({ latencyMs: 150, bytesPerMs: 10 }, async (stage) => {
      const [fast, quiet, slow] = [{}, { report: { when: "change" } }, { everyMs: 50 * SECOND }].map((entry, index) =>
        stage.meter(index, { everyMs: 200, ...entry })
      );
      delete quiet.entry.points.tick;
      const devices = { fast: fast.entry, quiet: quiet.entry, slow: slow.entry };
      await stage.start({
        mqtt: { ...mqtt, liveFirst: true, autoConnect: false, rateLimit: { perSecond: 40 } },
        devices,
      });
      for (const power of [1, 2, 3, 4]) await stage.sleep(26 * SECOND, quiet.setPower(power));
      await stage.running.gateway.uplink.connect();
      const [connectedMs, presentTick] = [stage.nowMs, fast.replies.at(-1).tick];
      await stage.sleep(2 * SECOND);
      const consumer = () => stage.consumer(mqtt.encoding);
      assert(stage.status().store.messages > 400);
      assert(ticksOf(consumer(), "fast").some((tick) => tick > presentTick), "no present reading has passed");
      assert.equal(consumer().valuesOf("quiet", "power")[0].value, 4);

      await stage.sleep(6 * SECOND);
      const retained = mqtt.retain && [...consumer().retained].find(([topic]) => topic.includes("quiet"))[1];
      if (mqtt.retain) assert.match(retained, /^4$|"power":4/);
      await stage.until(() => stage.status().store.messages < 5, 60 * SECOND);
      await stage.sleep(4 * SECOND);
      const ticks = ticksOf(consumer(), "fast");
      const old = ticks.filter((tick) => tick < presentTick - 5);
      assert.deepEqual(old, old.map((_, index) => index + 1));
      assert.equal(new Set(ticks).size, ticks.length);
      assert.equal(Math.max(...ticks), ticks.length);
      const last = consumer().lastValues();
      const slowTick = stage.running.gateway.device("slow").point("tick").value;
      assert.deepEqual([last.get("quiet/data/power"), last.get("slow/data/tick")], [4, slowTick]);
      assert(stage.nowMs - connectedMs < 45 * SECOND, "the slow meter has been polled again, which proves nothing");
    }));
}

Deno.test("without liveFirst nothing passes, and after a change of priority the last value is still the newest", () =>
  play({}, async (stage) => {
    const quiet = stage.meter(0, { report: { when: "change" } });
    delete quiet.entry.points.tick;
    const mqtt = { autoConnect: false };
    await stage.start({ mqtt, devices: { quiet: quiet.entry } });
    for (const power of [1, 2]) await stage.sleep(1020, quiet.setPower(power));
    quiet.setPower(3);
    await stage.reload({ mqtt, devices: { quiet: { ...quiet.entry, priority: 6 } } });
    await stage.sleep(SECOND);
    await stage.running.gateway.uplink.connect();
    await stage.sleep(5 * SECOND);
    assert.deepEqual(stage.consumer().valuesOf("quiet", "power").map(({ value }) => value), [3, 100, 1, 2, 3]);
  }));

for (const after of [undefined, { report: { when: "never" } }]) {
  Deno.test(`a device that is ${after ? "silenced" : "removed"} while its newest reading is ahead of the backlog ends on that`, () =>
    play({}, async (stage) => {
      const [meter, mqtt] = [stage.meter(0), { liveFirst: true, autoConnect: false, rateLimit: { perSecond: 20 } }];
      await stage.start({ mqtt, devices: { meter: meter.entry } });
      await stage.sleep(10 * SECOND);
      await stage.running.gateway.uplink.connect();
      await stage.sleep(2050);
      await stage.reload({ mqtt, devices: { ...after && { meter: { ...meter.entry, ...after } } } });
      await stage.sleep(20 * SECOND);
      const ticks = ticksOf(stage.consumer(), "meter");
      assert(ticks[0] > 90 && ticks.length > 120);
      assert.equal(ticks.at(-1), Math.max(...ticks));
    }));
}
