// The record of readings on the gateway's own disk.

import { firstName } from "../names.ts";
import { intervalRecords } from "./intervals.ts";

// A meter with a topic of its own does not show its present name at the broker.
const METER_NAMES = ["m0", ...Array.from({ length: 20 }, (_, index) => `m0_v${index + 1}`)];

/** Each pair of a device's and a point's name under which the first meter's flow may have had a record. */
function namesOfFlow(consumer) {
  const metrics = new Set(consumer.from("m0", "interval").flatMap(({ metrics }) => Object.keys(metrics)));
  const points = [...metrics].filter((name) => firstName(name) === "flow");
  return METER_NAMES.flatMap((device) => points.map((point) => [device, point]));
}

export function history(site) {
  const meter = site.meters[0];
  if (!site.draw.chance(0.25) || meter.marks > 100) return;
  site.config.history = { keepFreeBytes: 2 ** 20, saveEveryMs: site.draw.pick([5000, 20_000]) };
  site.rule("each time in the history is right, or marked", async function* () {
    const device = site.running.gateway.devices.keys().find((name) => name.startsWith("m0"));
    const query = { device, point: "mark0", from: 0, to: 4e12, format: "json" };
    const { samples } = JSON.parse((await site.running.gateway.services.get("history").read(query)).text);
    const byTick = Map.groupBy(meter.replies, ({ tick }) => tick);
    if (samples.length === 0) yield "there is none";
    for (const { time, value, clockUnset } of samples.filter(({ value }) => value !== null)) {
      const replies = byTick.get(meter.tickOf(0, value)) ?? [];
      if (!replies.some(({ atMs }) => clockUnset || site.isRightTime(time, atMs))) {
        yield `a sample of ${Math.round(replies[0]?.atMs)} ms has the time ${site.sinceStart(time)} ms`;
      }
    }
  });
  site.rule("the history has each interval that the broker has, once", async function* () {
    // A history that cannot be written holds no record up.
    if (meter.entry.intervals === undefined || site.had("disk fault") || site.hasBelievedWrongClock()) return;
    const kept = [];
    for (const [device, point] of namesOfFlow(site.consumer())) {
      const query = { device, point: `${point}_interval`, from: 0, to: 4e12, format: "json" };
      const page = await site.running.gateway.services.get("history").read(query).catch(() => undefined);
      kept.push(...page === undefined ? [] : JSON.parse(page.text).samples);
    }
    for (const { sentOn, flow } of intervalRecords(site.consumer(), "m0").filter(({ flow }) => flow !== undefined)) {
      const values = kept.filter(({ time }) => time === sentOn).map(({ value }) => value);
      if (`${values}` !== `${flow}`) yield `that of ${site.sinceStart(sentOn)} ms is ${flow}, and there [${values}]`;
    }
  }, { unless: ["new box"] });
}
