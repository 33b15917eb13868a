// One written story on the simulation's machine, where the others are drawn.

import { SimulatedBroker } from "../../core/pipeline/uplink/simulated_broker.ts";
import { sentencesOf } from "../../support/bus.ts";
import { Consumer } from "../consumer.ts";
import { attachDoor } from "../features/door.ts";
import { Meter } from "../features/meter.ts";
import { TRUE_START_MS } from "../machine/clock.ts";
import { CONFIG_FILE } from "../machine/machine.ts";
import { Site } from "../site.ts";

export const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
export const BROKER_URL = "mqtt://127.0.0.1:1883";
const encoder = new TextEncoder();

/** `traits` are those of the broker and the link to it. */
export async function play(traits, story, seed = 1) {
  using site = new Site(seed);
  const { machine, machine: { loop, network, clock } } = site;
  loop.maxRunMs = 100 * HOUR;
  const all = { version: 5, namesVersion: true, latencyMs: 1, bytesPerMs: 1e4, ...traits };
  const broker = new SimulatedBroker(all, [], () => site.nowMs);
  network.route(1883, broker.dial);
  const write = ({ mqtt, ...sections }) => {
    const config = { gateway: { account: "a", id: "g" }, mqtt: { url: BROKER_URL, ...mqtt }, ...sections };
    machine.disk.write(CONFIG_FILE, JSON.stringify(config));
  };
  const stage = Object.assign(site, {
    broker,
    start: (config) => (write(config), machine.start()),
    reload: (config) => (write(config), site.running.configuration.reload("test")),
    status: () => site.running.gateway.status(),
    problems: () => stage.status().problems.map(({ part, message }) => `${part}: ${message}`).join("\n"),
    consumer: (encoding = "json") => new Consumer(encoding, broker.delivered),
    fail: (kind, lengthMs, more = {}) =>
      broker.faults.push({ kind, fromMs: site.nowMs, toMs: site.nowMs + lengthMs, ...more }),
    /** Ends the connection, and refuses others for this long. */
    outage: (lengthMs) => (stage.fail("down", lengthMs), stage.fail("cuts", lengthMs, { chance: 1 })),
    /** Resolves to how long it took. */
    async until(isDone, limitMs) {
      const fromMs = site.nowMs;
      for (; !isDone(); await site.sleep(100)) {
        if (site.nowMs - fromMs > limitMs) throw new Error(`Gave up on ${isDone}. Problems: ${stage.problems()}`);
      }
      return site.nowMs - fromMs;
    },
    bootIn1970() {
      Object.assign(clock, { boots: clock.boots + 1, bootedMs: site.nowMs - 9000 });
      clock.errorMs = -TRUE_START_MS - clock.bootedMs;
    },
    async powerCut(offMs, whileOff = () => {}) {
      machine.kill({ losesUnsynced: true });
      await site.sleep(offMs);
      whileOff();
      stage.bootIn1970();
      await machine.start();
    },
    /** Its point `tick` counts its replies. */
    meter(index, entry = {}) {
      const meter = new Meter(site, index, { bits: 32, firstEnergy: 0, firstPower: 100, flowPerSecond: 0 });
      const points = { tick: { table: "holding", address: 5 }, power: { table: "holding", address: 4 } };
      return Object.assign(meter, { entry: { driver: "modbus", host: meter.host, everyMs: 100, points, ...entry } });
    },
    meters: (count, entry?) =>
      Object.fromEntries(Array.from({ length: count }, (_, index) => [`m${index}`, stage.meter(index, entry).entry])),
    door() {
      const door = { isOpen: false, in: 0, out: 0 };
      return Object.assign(door, attachDoor(network, () => door.isOpen, () => [door.in, door.out]), {
        async cycle(people) {
          door.isOpen = true;
          await site.sleep(SECOND);
          door.in += people;
          await site.sleep(SECOND);
          door.isOpen = false;
          await site.sleep(SECOND);
        },
      });
    },
    /** It gives a fix each second. Its reported position is `wanderMetres` off, to one side and then the other. */
    receiver() {
      const gps = { metres: 0, speed: 0, heading: 0, wanderMetres: 0, errorMs: 0, hasFix: true, connection: undefined };
      const say = () => {
        loop.after(SECOND, say);
        const metres = (gps.metres += gps.speed) + (gps.wanderMetres *= -1);
        const text = sentencesOf(TRUE_START_MS + Math.round(site.nowMs) + gps.errorMs, metres, gps.speed, gps.heading);
        if (gps.hasFix) gps.connection?.send(encoder.encode(text));
      };
      say();
      return Object.assign(gps, { host: network.attach((opened) => void (gps.connection = opened)) });
    },
  });
  await loop.run(() => story(stage));
}
