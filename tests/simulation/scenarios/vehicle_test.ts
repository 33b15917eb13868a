// Positions, the receiver's time, and the place and time of a count.

import assert from "node:assert/strict";
import { metresAt } from "../../support/bus.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const doorEntry = ({ host }) => ({ driver: "pcn", host, zone: "bus", attachPosition: true, report: { when: "never" } });
const gpsEntry = ({ host }, report = { when: "never" }) => ({ driver: "nmea", host, report });

Deno.test("a position is sent whole on moving, turning and halting, and not while parked", () =>
  play({}, async (stage) => {
    const gps = stage.receiver();
    await stage.start({ devices: { gps: gpsEntry(gps, { when: "change", distanceMetres: 100, turnDegrees: 28 }) } });
    const sentIn = async (seconds, change) => {
      const before = stage.consumer().reports.length;
      Object.assign(gps, change);
      await stage.sleep(seconds * SECOND);
      return stage.consumer().reports.length - before;
    };
    assert.equal(await sentIn(2.5, {}), 1);
    assert.equal(await sentIn(600, { wanderMetres: 15, heading: 200 }), 0);
    assert.equal(await sentIn(44, { wanderMetres: 0, speed: 10, heading: 350 }), 4);
    assert.equal(await sentIn(3, { heading: 15 }), 0);
    assert.equal(await sentIn(3, { heading: 25 }), 1);
    assert.equal(await sentIn(600, { speed: 0 }), 1);
    for (const { metrics } of stage.consumer().reports) {
      assert(["latitude", "longitude", "speed", "time"].every((name) => name in metrics));
    }
    assert.deepEqual([
      stage.consumer().reports.at(-1).metrics.speed,
      await sentIn(60, { hasFix: false }),
      await sentIn(60, { hasFix: true }),
    ], [0, 1, 1]);
  }));

Deno.test("a point's own deadband and the heartbeat also send the whole position", () =>
  play({}, async (stage) => {
    const gps = stage.receiver();
    const report = { when: "change", distanceMetres: 100_000, heartbeatMs: MINUTE };
    await stage.start({ devices: { gps: { ...gpsEntry(gps, report), points: { speed: { deadband: 3 } } } } });
    for (const speed of [5, 7, 9, 9, 9, 9, 9, 9, 9]) await stage.sleep(10 * SECOND, gps.speed = speed);
    assert.deepEqual(
      stage.consumer().reports.map(({ metrics }) => [Math.round(metrics.speed), metrics.latitude > 48]),
      [[5, true], [9, true], [9, true]],
    );
  }));

Deno.test("with no other clock, readings and windows take the receiver's time, also those from before the fix and after a restart", () =>
  play({}, async (stage) => {
    const [gps, meter] = [Object.assign(stage.receiver(), { hasFix: false }), stage.meter(0, { everyMs: SECOND })];
    const billing = stage.meter(1, { report: { when: "window", everyMs: 10_000 } }).entry;
    stage.bootIn1970();
    stage.outage(40 * SECOND);
    await stage.start({ devices: { gps: gpsEntry(gps), meter: meter.entry, billing } });
    await stage.sleep(20 * SECOND);
    assert.match(stage.problems(), /^clock/m);
    gps.hasFix = true;
    await stage.sleep(MINUTE);
    assert.equal(stage.problems(), "");
    // One wrong fix moves nothing, and a restart needs no new one.
    await stage.sleep(SECOND, gps.errorMs = HOUR);
    await stage.sleep(10 * SECOND, gps.errorMs = 0);
    gps.hasFix = false;
    stage.machine.kill();
    await stage.machine.start();
    await stage.sleep(20 * SECOND);
    stage.machine.clock.errorMs = 0;
    await stage.sleep(20 * SECOND);
    const readings = stage.consumer().valuesOf("meter", "tick");
    assert(readings.length > 125);
    for (const { value, sentOn, metrics } of readings) {
      const { atMs } = meter.replies.find(({ tick }) => tick === value);
      assert(Math.abs(stage.sinceStart(sentOn) - atMs) < 50 && !metrics.clock_unset, `${value}: ${sentOn}`);
    }
    const whole = stage.consumer().from("billing").filter(({ metrics }) => !metrics.window_partial);
    assert(whole.length >= 8 && whole.every(({ sentOn }) => sentOn % 10_000 === 0));
  }));

Deno.test("a clock that is trusted is not moved by a receiver, and a receiver's first wrong date is given up", () =>
  play({}, async (stage) => {
    const gps = Object.assign(stage.receiver(), { errorMs: 24 * HOUR });
    const errorMs = () => Math.abs(stage.sinceStart(stage.consumer().from("m0").at(-1).sentOn) - stage.nowMs);
    await stage.start({ devices: { gps: gpsEntry(gps), ...stage.meters(1) } });
    await stage.sleep(2 * MINUTE);
    assert(errorMs() < 200);
    await stage.powerCut(SECOND);
    await stage.sleep(10 * SECOND);
    assert(errorMs() > 23 * HOUR);
    await stage.sleep(2 * MINUTE, gps.errorMs = 0);
    assert(errorMs() < 200);
    assert.match(stage.problems(), /^clock: it has jumped/);
  }));

for (const [offMs, isOpenAfter] of [[8 * HOUR, false], [8 * HOUR, true], [2 * SECOND, false]]) {
  Deno.test(`people seen before the ignition cut the power for ${offMs} ms keep their place and time (door open afterwards: ${isOpenAfter})`, () =>
    play({}, async (stage) => {
      const [gps, front, rear] = [stage.receiver(), stage.door(), stage.door()];
      await stage.start({ devices: { gps: gpsEntry(gps), front: doorEntry(front), rear: doorEntry(rear) } });
      await stage.sleep(5 * SECOND);
      front.isOpen = true;
      await rear.cycle(1);
      front.in = 6;
      const seenMs = stage.nowMs;
      await stage.sleep(SECOND);
      await stage.powerCut(offMs, () => Object.assign(front, { in: 0, isOpen: isOpenAfter }, void (gps.metres = 9000)));
      await stage.sleep(4 * SECOND);
      await front.cycle(2);
      await stage.sleep(MINUTE);

      const described = (device, subtopic) =>
        stage.consumer().from(device, subtopic).map(({ sentOn, position, metrics }) => {
          assert.equal(metrics.ended_at, sentOn);
          const when = Math.abs(stage.sinceStart(sentOn) - seenMs) < 1500 ? "then" : "later";
          return [metrics.in, when, Math.round(metresAt(position))];
        });
      assert.deepEqual(described("front", "counts"), [[6, "then", 0], [2, "later", 9000]]);
      assert.deepEqual(described("front", "stops"), [[7, "then", 0], [2, "later", 9000]]);
    }));
}

Deno.test("people who passed while the counter was not read have no place, and a door that closes late keeps the first", () =>
  play({}, async (stage) => {
    const [gps, door] = [stage.receiver(), stage.door()];
    await stage.start({ devices: { gps: gpsEntry(gps), door: doorEntry(door) } });
    await stage.sleep(5 * SECOND);
    await stage.running.stop();
    stage.machine.kill();
    await stage.sleep(10 * MINUTE, door.in = 3);
    await stage.machine.start();
    await stage.sleep(20 * SECOND);
    // The door's contact sticks from one stop to the next.
    for (const people of [4, 5]) {
      await stage.sleep(SECOND, door.isOpen = true);
      await stage.sleep(SECOND, door.in += people);
      await stage.sleep(30 * SECOND, gps.speed = 10);
      await stage.sleep(2 * SECOND, gps.speed = 0);
    }
    await stage.sleep(SECOND, door.isOpen = false);
    const counts = stage.consumer().from("door", "counts").map((
      { position, metrics },
    ) => [metrics.in, position && Math.round(metresAt(position))]);
    assert.deepEqual(counts, [[3, undefined], [4, 0], [5, 300]]);
  }));

Deno.test("a turn and a halt are reported also within the distance from the halt before", () =>
  play({}, async (stage) => {
    const gps = stage.receiver();
    await stage.start({ devices: { gps: gpsEntry(gps, { when: "change", distanceMetres: 200 }) } });
    for (const [speed, heading] of [[0, 200], [2, 0], [2, 90], [0, 90]]) {
      await stage.sleep(5 * SECOND, Object.assign(gps, { speed, heading }));
    }
    const sent = stage.consumer().reports.map(({ metrics }) => [Math.round(metrics.speed), metrics.heading]);
    assert.deepEqual(sent, [[0, 200], [2, 90], [0, 90]]);
  }));

Deno.test("after a boot in 1970, readings wait a little for a receiver's time, and then leave flagged", async () => {
  for (const hasFix of [true, false]) {
    await play({}, async (stage) => {
      stage.bootIn1970();
      await stage.start({
        devices: { gps: gpsEntry(Object.assign(stage.receiver(), { hasFix })), ...stage.meters(1) },
      });
      await stage.sleep(20 * SECOND);
      const readings = stage.consumer().from("m0");
      assert(readings.length > 190 && readings[0].atMs < (hasFix ? 5 : 16) * SECOND);
      assert(readings.every(({ metrics }) => metrics.clock_unset === (hasFix ? undefined : true)));
    });
  }
});
