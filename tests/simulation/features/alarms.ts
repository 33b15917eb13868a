// An alarm on the power of the first meter.

import { entryOf, firstName } from "../names.ts";

const LIMIT = 500;

export function alarms(site) {
  const { draw, config: { devices }, meters: [meter] } = site;
  if (!draw.chance(0.6)) return;
  const forMs = draw.pick([0, 0, 2500]);
  devices.guard = {
    driver: "computed",
    report: draw.pick([{}, { when: "change" }, { when: "never" }]),
    points: { hot: { expr: `m0.power > ${LIMIT}`, alarm: { forMs } }, spare: { expr: "m0.power + 1" } },
  };
  // In the end the power is 0, so this one stays active.
  if (draw.chance(0.5)) devices.guard.points.cold = { expr: "m0.power < 300", alarm: { severity: "critical" } };
  site.may(() => {
    meter.setPower(meter.power > LIMIT ? 200 : 900);
    site.note(`m0 now has a power of ${meter.power}`);
  }, 3);
  site.mayRename("guard");
  site.mayRename("hot");
  const edit = (name, change) =>
    site.mayEdit(name, ({ devices }) => {
      const key = Object.keys(devices).find((key) => firstName(key) === "guard");
      if (key !== undefined) change(devices, key);
    });
  edit("remove the alarms' device", (devices, key) => delete devices[key]);
  edit("disable the alarms' device", (devices, key) => devices[key].enabled = false);
  edit("remove an alarm", (devices, key) => delete entryOf(devices[key].points, "hot").alarm);

  const changes = () => site.consumer().from("guard", "alarm");
  const hasLostState = () => site.periods("disk fault").some(({ fromMs }) => site.endedUnsaved(fromMs, 0));
  site.rule("in the end the consumer has each alarm as the gateway does", function* () {
    const own = new Map(site.running.gateway.alarms().map((alarm) => [`${alarm.device}/${alarm.name}`, alarm.active]));
    const kept = new Map(changes().map(({ device, metrics }) => [`${device}/${metrics.name}`, metrics.active]));
    // A new box knows nothing of an alarm that has been removed.
    const isClearingLost = (key) => !own.has(key) && site.had("backlog lost");
    for (const key of new Set([...own.keys(), ...kept.keys()])) {
      // A change that was sent while the disk took no write leaves no trace of itself if the process ends then.
      if ((own.get(key) ?? false) !== (kept.get(key) ?? false) && !hasLostState() && !isClearingLost(key)) {
        yield `${key} is ${kept.get(key)} there, and ${own.get(key)} here`;
      }
    }
  });
  site.rule("a Sparkplug host has each alarm's live state", function* () {
    const live = {};
    for (const { device, subtopic, liveAlarms } of site.consumer().reports) {
      live[device] = { ...subtopic !== "birth" && live[device], ...liveAlarms };
    }
    for (
      const { device, name, active } of site.config.mqtt.encoding === "sparkplug" ? site.running.gateway.alarms() : []
    ) {
      const kept = live[device]?.[`alarms/${name}`];
      if (kept !== active) yield `${device}/${name} is ${kept} there, and ${active} here`;
    }
  });
  site.rule("no change of an alarm is lost, and none has the sequence of another", function* () {
    const byAlarm = Map.groupBy(changes(), ({ device, metrics }) => `${device}/${metrics.name}`);
    for (const [key, reports] of hasLostState() ? [] : byAlarm) {
      const bySequence = Map.groupBy(reports, ({ metrics }) => metrics.sequence);
      for (let sequence = 1; sequence <= Math.max(...bySequence.keys()); sequence++) {
        const states = new Set(bySequence.get(sequence)?.map(({ metrics }) => metrics.active));
        if (states.size !== 1) yield `change ${sequence} of ${key} came as [${[...states]}]`;
      }
    }
  }, { unless: ["backlog lost"] });
  site.rule("an alarm goes out at least as well as a reading", function* () {
    const isPlain = !site.had("clock step") && !site.had("refusal");
    const readings = isPlain ? site.consumer().from("m0").filter(({ sentOn }) => sentOn !== undefined) : [];
    const firsts = new Map(changes().toReversed().map((each) => [JSON.stringify([each.device, each.metrics]), each]));
    for (const { sentOn, atMs } of firsts.values()) {
      const later = readings.find((reading) => reading.sentOn > sentOn + 2000 && reading.atMs < atMs);
      if (later && !site.had("off", site.sinceStart(sentOn), atMs)) {
        yield `the change of ${site.sinceStart(sentOn)} ms came after a reading of ${site.sinceStart(later.sentOn)} ms`;
      }
    }
  });
  site.rule("an alarm's times are right, or flagged", function* () {
    for (const { sentOn, metrics, atMs } of changes()) {
      if (!metrics.clock_unset && !site.isRightTime(sentOn, 0, atMs)) yield `a change came with the time ${sentOn}`;
    }
    for (const { name, since, clockUnset } of site.running.gateway.alarms()) {
      if (since !== null && !clockUnset && !site.isRightTime(since, 0, site.nowMs)) {
        yield `${name} is listed since ${since}`;
      }
    }
  });
}
