// The standard bus with the settings of its page in the manual, on a bad link and with its power cut.

import assert from "node:assert/strict";
import { busConfig, DOORS, metresAt, MONTH_HOURS } from "../../support/bus.ts";
import { BROKER_URL, HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const [STOPS, STOP_EVERY_MS, DWELL_MS] = [45, 2 * MINUTE, 15 * SECOND];

for (const seed of [1, 2]) {
  Deno.test(`the bus's counts are exact, and it takes at most 60 MB a month (seed ${seed})`, () =>
    play({ latencyMs: 150, bytesPerMs: 20, lossShare: 0.02, properties: { receiveMaximum: 20 } }, async (stage) => {
      const { draw, broker } = stage;
      const [gps, doors] = [stage.receiver(), DOORS.map(() => stage.door())];
      stage.bootIn1970();
      await stage.start(busConfig(BROKER_URL, gps.host, doors.map(({ host }) => host)));
      await stage.sleep(10 * SECOND);
      const [stops, drives] = [[], []];
      let offMs = 0;
      for (let number = 0; number < STOPS; number++) {
        const stop = { metres: gps.metres, atMs: stage.nowMs, in: 0, out: 0 };
        stops.push(stop);
        // A hole swallows all in silence, or is a modem that knows that it has no network.
        const holeMs = draw.chance(0.25) ? draw.pick([20, 60, 300]) * SECOND : 0;
        if (holeMs > 0 && draw.chance(0.5)) stage.fail("blackHole", holeMs);
        else if (holeMs > 0) stage.outage(holeMs);
        for (const door of doors) door.isOpen = true;
        for (let second = 0; second < 10; second++) {
          await stage.sleep(SECOND);
          const direction = draw.pick(["in", "out"]);
          draw.pick(doors)[direction]++, stop[direction]++;
        }
        await stage.sleep(SECOND);
        const close = () => doors.forEach((door) => door.isOpen = false);
        if (number % 10 === 4) {
          // The counters lose their totals too, and the bus is moved meanwhile.
          const reset = () => (close(), doors.forEach((door) => door.in = door.out = 0), gps.metres += 3000);
          await stage.powerCut(10 * MINUTE, reset);
          offMs += 10 * MINUTE;
        } else close();
        await stage.sleep(DWELL_MS - 11 * SECOND);
        const fromMs = stage.nowMs;
        await stage.sleep(STOP_EVERY_MS - DWELL_MS, gps.speed = draw.between(3, 14));
        drives.push([fromMs, stage.nowMs]);
        await stage.sleep(SECOND, gps.speed = 0);
      }
      const [hours, { sentBytes, receivedBytes }] = [(stage.nowMs - offMs) / HOUR, broker.socket];
      const monthMb = (sentBytes + receivedBytes) / hours * MONTH_HOURS / 1e6;
      await stage.sleep(7 * MINUTE);

      for (const message of broker.delivered) message.topic = message.topic.replace("acme/bus17", "a/g");
      const consumer = stage.consumer();
      const counts = DOORS.flatMap((door) => consumer.from(door, "counts"));
      const sum = (reports, direction) => reports.reduce((sum, { metrics }) => sum + metrics[direction], 0);
      const toldStops = consumer.from("front", "stops");
      assert.deepEqual([counts.length, toldStops.length], [3 * STOPS, STOPS]);
      for (const [number, stop] of stops.entries()) {
        const isThere = ({ position, sentOn, metrics }) =>
          Math.abs(metresAt(position) - stop.metres) < 5 && !metrics.clock_unset &&
          Math.abs(stage.sinceStart(sentOn) - stop.atMs - DWELL_MS / 2) < DWELL_MS / 2;
        for (const reports of [counts.filter(isThere), toldStops.filter(isThere)]) {
          assert.deepEqual([sum(reports, "in"), sum(reports, "out")], [stop.in, stop.out], `stop ${number}`);
        }
      }
      const timesMs = consumer.valuesOf("gps", "latitude").map(({ sentOn }) => stage.sinceStart(sentOn)).sort((a, b) =>
        a - b
      );
      for (const [fromMs, toMs] of drives) {
        const edgesMs = [fromMs + 4 * SECOND, ...timesMs.filter((ms) => ms > fromMs + 4 * SECOND && ms < toMs), toMs];
        assert(edgesMs.every((ms, index) => index === 0 || ms - edgesMs[index - 1] < 10_100), `${edgesMs}`);
      }
      console.log(
        `${monthMb.toFixed(1)} MB a month, with ${broker.connections} connections in ${hours.toFixed(1)} hours`,
      );
      assert(monthMb > 30 && monthMb <= 60, `${monthMb} MB`);
      assert(broker.connections > 10);
      assert.equal(stage.problems(), "");
      assert.deepEqual(stage.story.filter(({ text }) => /budget/.test(text)), []);
    }, seed));
}
