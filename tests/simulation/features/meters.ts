// Modbus meters and their readings. It puts `meters` on the site.

import { entryOf, firstName } from "../names.ts";
import { ENERGY, FIRST_MARK, FLOW, Meter, POWER } from "./meter.ts";

const SCALES = { W: 1, kW: 0.001 };
const REPORTS = [{}, {}, {}, { when: "change" }, { when: "change", heartbeatMs: 7000 }, { minIntervalMs: 2500 }, {
  when: "never",
}];

export function meters(site) {
  const { draw, config } = site;
  site.meters = Array.from({ length: draw.pick([1, 2, 2, 3]) }, (_, index) => addMeter(site, index));
  site.mayRename("energy");
  site.may(async () => {
    const [meter, lengthMs] = [draw.pick(site.meters), draw.pick([400, 4000, 25_000])];
    site.note(`${meter.name} is silent for ${lengthMs} ms`);
    if (draw.chance(0.5)) meter.hangUp();
    await silence(site, meter, lengthMs);
  }, 2);
  site.may(() => {
    const meter = draw.pick(site.meters);
    meter.setPower(draw.pick([100, 200, 600, 900]));
    site.note(`${meter.name} now has a power of ${meter.power}`);
  }, 4);

  site.rule("a reading is one that its device gave, at that time", function* () {
    for (const meter of site.meters.filter(({ entry }) => entry.report?.when !== "window")) {
      yield* inventedReadings(site, meter);
    }
  });
  site.rule("a reading is lost only as the manual allows", function* () {
    for (const meter of site.meters.filter(({ entry }) => Object.keys(entry.report).length === 0 && !site.isThinned)) {
      const ticks = new Set(site.consumer().valuesOf(meter.name, "mark0").map(({ value }) => meter.tickOf(0, value)));
      for (const { atMs, tick, first, count } of meter.replies) {
        const isCutOff = site.had("edit", atMs - 50, atMs + 50) || site.had("off", atMs - 50, atMs + 50) ||
          // A device that falls silent within a poll makes the rest of it wait.
          (meter.marks > 100 && site.had("silence", atMs - 50, atMs + 50));
        // A device that is offline is asked for a single register as a sign of life, which makes no reading.
        const hasMark = count > 1 && first <= FIRST_MARK && FIRST_MARK < first + count;
        if (!hasMark || ticks.has(tick) || isCutOff || site.mayBeLost(atMs, undefined, true)) continue;
        yield `${meter.name}'s reply at ${Math.round(atMs)} ms never arrived`;
      }
    }
  });
  site.rule("a device's readings keep its topic and its asset", function* () {
    for (const { name, entry } of site.meters) {
      for (const { topic, metrics } of site.consumer().from(name)) {
        if (entry.topic && !topic.startsWith("own/")) yield `a reading of ${name} came on ${topic}`;
        if (entry.asset && "mark1" in metrics) yield `mark1 of ${name} is omitted, and came all the same`;
      }
    }
  });
  if (config.mqtt.encoding === "plain") return;
  site.rule("at QoS 2 a reading arrives once", function* () {
    const isExact = config.mqtt.qos === 2 && !site.had("disk fault") && !site.had("refusal") &&
      // A device that goes or stops while its newest reading is ahead of the backlog repeats that one.
      !(config.mqtt.liveFirst && (site.had("edit") || site.had("off")));
    for (const { name } of isExact ? site.meters : []) {
      const seen = new Set();
      for (const { sentOn, value } of site.consumer().valuesOf(name, "mark0")) {
        if (seen.has(`${sentOn} ${value}`)) yield `${name}'s reading of ${sentOn} came twice`;
        seen.add(`${sentOn} ${value}`);
      }
    }
  });
}

export async function silence(site, meter, lengthMs) {
  const end = site.begin("silence");
  meter.isSilent = true;
  await site.sleep(lengthMs);
  meter.isSilent = false;
  end();
}

function addMeter(site, index) {
  const { draw, config: { devices, mqtt: { encoding } } } = site;
  const bits = draw.pick([16, 32, 32]);
  // Half of the counters wrap in the run.
  const firstEnergy = draw.chance(0.5) ? 2 ** bits - draw.whole(300, 3000) : draw.whole(2 ** bits / 8, 2 ** bits / 2);
  const meter = new Meter(site, index, { bits, firstEnergy, firstPower: draw.pick([200, 600]), flowPerSecond: 1000 });
  const at = (address, keys?) => ({ table: "holding", address, ...keys });
  meter.marks = encoding !== "plain" && draw.chance(0.02) ? 200 : draw.pick([2, 2, 2, 6]);
  const marks = Array.from({ length: meter.marks }, (_, mark) => [`mark${mark}`, at(FIRST_MARK + mark)]);
  const { name, host } = meter;
  meter.entry = devices[name] = {
    driver: "modbus",
    host,
    everyMs: draw.pick([700, 1000, 1000, 2000]),
    timeoutMs: 300,
    report: { ...draw.pick(REPORTS) },
    points: {
      energy: bits === 32 ? at(ENERGY, { type: "uint32" }) : at(ENERGY + 1),
      flow: at(FLOW, { type: "uint32" }),
      power: at(POWER),
      load: at(POWER, { scale: SCALES.W, unit: "W", type: "int16" }),
      ...Object.fromEntries(marks),
    },
  };
  const hasTopics = encoding !== "sparkplug" && encoding !== "thingsboard";
  if (hasTopics && draw.chance(0.25)) meter.entry.topic = `own/${name.toUpperCase()}/{subtopic}`;
  if (draw.chance(0.15)) meter.entry.asset = { timestamps: "none", omit: ["mark1"] };
  site.mayRename(name);
  site.mayEdit(`another timeout for ${name}`, ({ devices }) => void (entryOf(devices, name).timeoutMs += 10));
  site.mayEdit(`another unit for ${name}`, ({ devices }) => {
    const { load } = entryOf(devices, name).points;
    load.unit = load.unit === "W" ? "kW" : "W";
    load.scale = SCALES[load.unit];
  });
  return meter;
}

function* inventedReadings(site, meter) {
  const byKey = Object.fromEntries(
    ["tick", "energy", "flow", "power"].map((key) => [key, Map.groupBy(meter.replies, (reply) => reply[key])]),
  );
  for (const { sentOn, metrics, units } of site.consumer().from(meter.name)) {
    for (const [name, value] of Object.entries(metrics)) {
      const [, point, mark] = /^(energy|flow|power|load|mark(\d+))$/.exec(firstName(name)) ?? [];
      if (point === undefined || value === null) continue;
      const unit = units?.[name] ?? metrics[`${name}_unit`];
      const replies = point === "load"
        ? (unit ? [SCALES[unit]] : Object.values(SCALES)).flatMap((scale) =>
          byKey.power.get(Math.round(value / scale)) ?? []
        )
        : (mark ? byKey.tick.get(meter.tickOf(Number(mark), value)) : byKey[point].get(value)) ?? [];
      const hasTime = sentOn !== undefined && !metrics.clock_unset;
      // A poll of many points has the time of its end.
      const lengthMs = meter.marks > 100 ? 2000 : 0;
      if (replies.some(({ atMs }) => !hasTime || site.isRightTime(sentOn, atMs, atMs + lengthMs))) continue;
      yield `${meter.name}.${name} came as ${value} ${unit ?? ""} with the time ${site.sinceStart(sentOn)} ms, and ` +
        (replies.length === 0 ? "was never so" : `was so at ${Math.round(replies[0].atMs)} ms`);
    }
  }
}
