// A satellite receiver on a vehicle that drives and halts. It puts `vehicle` on the site, if there is one.

import { metresAt, sentencesOf } from "../../support/bus.ts";
import { TRUE_START_MS } from "../machine/clock.ts";

const encoder = new TextEncoder();

export function receiver(site) {
  const { draw, config, machine: { loop, network } } = site;
  if (!draw.chance(0.25)) return;
  /** `fixes` are those that the gateway has read, as `{ atMs, metres }`. */
  const vehicle = site.vehicle = { metres: 0, speed: 0, fixes: [] };
  let [connection, wrongByMs, hasFix] = [undefined, 0, true];
  const host = network.attach((opened) => void (connection = opened));
  const say = () => {
    loop.after(1000, say);
    if (site.isSteady || draw.chance(0.1)) vehicle.speed = site.isSteady ? 0 : draw.pick([0, 8, 14]);
    const metres = vehicle.metres += vehicle.speed;
    const text = sentencesOf(TRUE_START_MS + Math.round(site.nowMs) + wrongByMs, metres, vehicle.speed);
    wrongByMs = 0;
    if (hasFix) connection?.send(encoder.encode(text), () => vehicle.fixes.push({ atMs: site.nowMs, metres }));
  };
  say();
  const report = draw.pick([{}, { when: "change" }, { when: "change", minIntervalMs: 3000, distanceMetres: 5 }]);
  config.devices.nav = { driver: "nmea", host, points: ["latitude", "longitude", "speed"], report };
  site.mayRename("nav");
  site.may(() => site.note(`one fix has a time that is ${wrongByMs = draw.pick([5000, 86_400_000])} ms ahead`));
  site.may(async () => {
    site.note("the receiver is silent for 8000 ms");
    hasFix = false;
    const end = site.begin("device fault");
    await site.sleep(8000);
    end();
    hasFix = true;
  });

  site.rule("a position is whole, and is where the vehicle was at its time", function* () {
    for (const { sentOn, metrics } of site.consumer().from("nav").filter(({ metrics }) => metrics.latitude)) {
      const isWhole = metrics.longitude > 0 && metrics.speed >= 0;
      if (!isWhole && config.mqtt.encoding !== "plain") yield `one has only ${Object.keys(metrics)}`;
      const there = vehicle.fixes.filter(({ metres }) => Math.abs(metres - metresAt(metrics)) < 0.1);
      const hasTime = sentOn !== undefined && !metrics.clock_unset;
      if (there.some(({ atMs }) => !hasTime || site.isRightTime(sentOn, atMs, atMs + 250))) continue;
      yield `it is ${metresAt(metrics)} m at ${site.sinceStart(sentOn)} ms, and was so at ${there[0]?.atMs} ms`;
    }
  });
  site.rule("a parked vehicle is not reported again and again", function* () {
    const fromMs = site.periods("steady")[0].fromMs + 10_000;
    const late = site.consumer().valuesOf("nav", "latitude").filter(({ atMs }) => atMs > fromMs);
    if (report.when === "change" && late.length > 2) yield `${late.length} positions came`;
  });
}
