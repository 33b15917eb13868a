// A vehicle's FMS socket behind an slcan adapter, with a second odometer, an ignition and fault codes.

import { activeFaults, attachAdapter, distance } from "../../support/can.ts";
import { seededDraws } from "../../support/random.ts";

const SECOND_ODOMETER_KM = 900_000;
const CODES = [[110, 0], [100, 1], [190, 2]];

export function canBus(site) {
  const { config, machine: { loop, network } } = site;
  // With draws of its own, a seed that has no CAN bus tells the same story as it would without this feature.
  const draw = seededDraws(-2 - site.seed);
  if (!draw.chance(0.2)) return;
  const adapter = attachAdapter(network);
  /** By distance, when the gateway read it. */
  const readAtMs = new Map();
  const [active, everActive] = [new Set(), new Set()];
  let [km, parkings] = [0, 0];
  const say = () => {
    loop.after(500, say);
    if (parkings > 0) return;
    const said = site.isSteady ? km : ++km;
    const frames = [distance(SECOND_ODOMETER_KM + said, 23), distance(said), ...activeFaults([...active])];
    adapter.send(frames, () => readAtMs.set(said, [...readAtMs.get(said) ?? [], site.nowMs]));
  };
  say();
  const report = { when: draw.pick(["poll", "change"]) };
  const keys = { profile: "fms", signals: "total_distance", everyMs: 2000, report };
  config.devices.truck = { driver: "can", host: adapter.host, bitrate: 250_000, ...keys };
  site.mayRename("truck");
  site.may(() => (site.note("the CAN adapter hangs up"), adapter.hangUp()));
  site.may(async () => {
    site.note("the ignition is off for 12000 ms");
    parkings++;
    const end = site.begin("device fault");
    await site.sleep(12_000);
    end();
    parkings--;
  });
  site.may(() => {
    const code = draw.pick(CODES);
    if (!active.delete(code)) active.add(code);
    everActive.add(code[0]);
    site.note(`the active fault codes are ${JSON.stringify([...active])}`);
  }, 3);

  site.rule("a distance is the engine's own, with the time at which it came", function* () {
    for (const { value, sentOn, metrics } of site.consumer().valuesOf("truck", "total_distance")) {
      const hasTime = sentOn !== undefined && !metrics.clock_unset;
      if (readAtMs.get(value)?.some((atMs) => !hasTime || site.isRightTime(sentOn, atMs))) continue;
      yield `${value} km came with the time ${site.sinceStart(sentOn)} ms, and was said at ${readAtMs.get(value)} ms`;
    }
  });
  site.rule("the fault codes that the consumer holds are the vehicle's", function* () {
    // A code is held if any of the device's names has last told it as active.
    const byName = new Map(
      site.consumer().from("truck", "faults").map(({ device, metrics }) => [`${device} ${metrics.spn}`, metrics]),
    );
    const held = new Map(
      [...byName.values()].sort((a, b) => a.active - b.active).map(({ spn, active }) => [spn, active]),
    );
    const mayBeLost = (config.store.whenFull === "dropOldest" && site.had("store full")) || site.had("backlog lost") ||
      (config.mqtt.qos === 0 && site.mayBeLost(0));
    for (const code of CODES) {
      if (held.has(code[0]) && !everActive.has(code[0])) yield `${code} was never active`;
      if ((held.get(code[0]) ?? false) !== active.has(code) && !mayBeLost) {
        yield `${code} is held as ${held.get(code[0])}`;
      }
    }
  });
}
