// Totals over the first meter, and all that its counter can do.

import { entryOf } from "../names.ts";
import { silence } from "./meters.ts";

const MAX_PER_SECOND = 90;

export function totals(site) {
  const { draw, config: { devices }, meters: [meter] } = site;
  if (!draw.chance(0.7)) return;
  const points = {
    used: { expr: "increase(m0.energy)" },
    area: { expr: "integral(m0.power)" },
    twice: { expr: "m0.power * 2" },
  };
  devices.k = { driver: "computed", points, report: draw.pick([{}, {}, { when: "change" }, { when: "never" }]) };
  const way = draw.pick(["itself", "itself", "a window", "another device"]);
  if (way === "a window") devices.k.report = { when: "window", everyMs: draw.pick([1000, 5000]), stats: ["last"] };
  if (way === "another device") {
    devices.j = { driver: "computed", points: { a: { expr: "k.used" }, b: { expr: "k.area" } } };
  }
  const isSent = way !== "itself" || devices.k.report.when !== "never";
  /** A total's values in the order of their first arrival. What a trial makes of a total is negative, and left out. */
  const sent = (name) => {
    const [device, metric] = way === "another device"
      ? ["j", name === "used" ? "a" : "b"]
      : ["k", way === "a window" ? `${name}_last` : name];
    const values = site.consumer().valuesOf(device, metric).filter(({ value }) => value >= 0);
    return [...new Map(values.toReversed().map((each) => [each.value, each])).values()]
      .sort((a, b) => values.indexOf(a) - values.indexOf(b));
  };
  const own = (name) => {
    const [, device] = site.running.gateway.devices.entries().find(([key]) => /^k(_v\d+)?$/.test(key));
    return entryOf(Object.fromEntries(device.points), name).value;
  };

  for (const name of ["k", "used", "area"]) site.mayRename(name);
  const pointOf = ({ devices }, name) => entryOf(entryOf(devices, "k").points, name);
  const rewrite = (name, exprOf) => (config) => void (pointOf(config, name).expr = exprOf(pointOf(config, name).expr));
  site.mayEdit("multiply a total by 1", rewrite(draw.pick(["used", "area"]), (expr) => `${expr} * 1`));
  site.mayEdit("scale a total", rewrite("area", (expr) => `-1 - ${expr} / 1000`), { isTakenBack: true });
  site.mayEdit("sum up something else", rewrite("area", (expr) => `-1 - ${expr.replace("(", "(2 * ")}`), {
    isTakenBack: true,
  });
  site.mayEdit("remove the totals", ({ devices }) => {
    for (const name of Object.keys(devices)) if (/^[kj]/.test(name)) delete devices[name];
  }, { isTakenBack: true });
  // The total that was only on trial is discarded in its turn.
  site.lastingProblems.push(/^total k\S*: no expression goes on with integral\(\(2 \*/);
  // A clock that is behind at a start hides the time in which the meter has risen.
  site.whenCalm(() =>
    site.had("clock step") && site.had("off") && site.lastingProblems.push(/^total k\S*: .* far more than/)
  );
  const doubts = site.counterDoubts = disturbCounter(site, meter);
  site.whenCalm(() => doubts.isMisled() && site.lastingProblems.push(/^total k.*(reset|swapped|correction)/));
  const presets = offerPresets(site);

  site.rule("a total that has been sent never goes back", function* () {
    // A message that the broker has refused may arrive after later ones.
    // So may one that went at QoS 1 for a failing disk, since a new uplink first repeats the recorded QoS 2 ones.
    // A thinned site gets one when its budget is raised.
    const isOvertaken = site.had("refusal") ||
      (site.config.mqtt.qos === 2 && site.had("disk fault") && (site.had("off") || site.isThinned));
    // Present readings that pass the backlog are put in their place by their times, where those can tell.
    const inOrderOfTime = (values) =>
      site.had("clock step") ? [] : values.filter(({ sentOn }) => sentOn).sort((a, b) => a.sentOn - b.sentOn);
    for (const name of isOvertaken ? [] : ["used", "area"]) {
      const values = site.config.mqtt.liveFirst ? inOrderOfTime(sent(name)) : sent(name);
      // The old name and the new one of a device on trial each have a record of the same window, in either order.
      const areOfOneWindow = (first, second) =>
        first.device !== second.device && second.atMs - first.atMs < 300 && way === "a window";
      const index = values.findIndex((each, index) =>
        each.value < values[index - 1]?.value && !areOfOneWindow(values[index - 1], each)
      );
      const isUnsaved = site.periods("disk fault").some(({ fromMs }) => site.endedUnsaved(fromMs, 0));
      if (index > 0 && !isUnsaved) yield `${name} went from ${values[index - 1].value} to ${values[index].value}`;
    }
  }, { unless: ["state lost"] });
  site.rule("the increase of a counter is what was used", function* () {
    const usedBy = (atMs) => meter.replies.findLast((reply) => reply.atMs <= atMs).used - meter.replies[0].used;
    const early = isSent && !doubts.isMisled() &&
      sent("used").find(({ value, atMs }) => value > usedBy(atMs) + MAX_PER_SECOND * 2);
    if (early) {
      yield `${early.value} was sent by ${Math.round(early.atMs)} ms, when ${usedBy(early.atMs)} had been used`;
    }
    const [total, used, unknown] = [own("used"), usedBy(site.nowMs), doubts.mostUnknown()];
    const [least, most] = doubts.forgotten();
    if (total > used - least + 1.01 || total < used - most - unknown - 1.01) {
      yield `it is ${total}, of ${used} less ${least} to ${most + unknown}`;
    }
  });
  site.rule("an integral is the area under the readings", function* () {
    let [most, least] = [0, 0];
    meter.replies.filter(({ first }) => first <= 4).reduce((before, reply) => {
      const area = (before.power + reply.power) / 2 * (reply.atMs - before.atMs) / 1000;
      const isBroken = ["off", "edit", "silence"].some((kind) => site.had(kind, before.atMs - 50, reply.atMs + 50));
      const isUnsaved = site.endedUnsaved(reply.atMs, 10_000) || site.had("disk fault", before.atMs - 2000, reply.atMs);
      most += area;
      if (!isBroken && !isUnsaved) least += area;
      return reply;
    });
    if (own("area") > most * 1.01 || own("area") < least * 0.99) {
      yield `it is ${own("area")}, and not ${least} to ${most}`;
    }
  });
  site.rule("a preset that has been answered holds, and is in the audit trail", function* () {
    if (presets.answered === undefined || site.had("state lost", presets.answeredAtMs, presets.answeredAtMs)) return;
    const isRecorded = () => site.machine.disk.read("state/audit.log").includes(`to ${presets.answered}"`);
    if (own("tally") < presets.answered || own("tally") > presets.asked + 1e6) yield `it is ${own("tally")}`;
    if (!["crash", "disk fault", "new box"].some((kind) => site.had(kind)) && !isRecorded()) {
      yield "the audit trail lacks it";
    }
  });
  site.rule("a swapped meter is flagged", function* () {
    const isSure = !site.had("off") && !site.had("edit") && doubts.swaps === 1 && doubts.count === 1;
    const isListed = (problem) => /^total k/.test(problem.part);
    if (isSure && !site.running.gateway.status().problems.some(isListed)) yield "no problem names the total's device";
  }, { unless: ["state lost"] });
  site.rule("a failing disk holds up no computed point", function* () {
    const hasEachPoll = way !== "a window" && Object.keys(devices.k.report).length === 0 &&
      site.config.mqtt.encoding !== "plain";
    const timesMs = hasEachPoll ? site.consumer().valuesOf("k", "twice").map(({ sentOn }) => sentOn) : [];
    const isQuiet = hasEachPoll && !site.had("clock step") && meter.marks < 100 && !site.isThinned;
    for (const { atMs, first } of isQuiet ? meter.replies : []) {
      const isCutOff = site.had("edit", atMs - 50, atMs + 50) || site.had("off", atMs - 50, atMs + 50);
      if (
        first > 4 || atMs > site.nowMs - 5000 || isCutOff || site.mayBeLost(atMs, undefined, true) ||
        timesMs.some((time) => site.isRightTime(time, atMs))
      ) {
        continue;
      }
      yield `the result for the reply at ${Math.round(atMs)} ms never arrived`;
    }
  });
}

/** Offers to preset a total of its own, each time to more than it can ever have risen to. */
function offerPresets(site) {
  const presets = { asked: 0, answered: undefined, answeredAtMs: undefined };
  site.config.devices.k.points.tally = { expr: "increase(m0.flow) / 2" };
  site.may(() => {
    const device = site.running?.gateway.devices.values().find(({ name }) => /^k/.test(name));
    const value = presets.asked += 1e7;
    site.note(`a total is preset to ${value}`);
    device?.preset("tally", value, "simulation").then(() => {
      [presets.answered, presets.answeredAtMs] = [value, site.nowMs];
    }, (error) => {
      if (error.name !== "Refusal") throw error;
    });
  });
  return presets;
}

/** Offers the faults of a counter, one at a time. Returns a record of what they make unknowable. */
function disturbCounter(site, meter) {
  const { draw } = site;
  const { bits } = meter.traits;
  const replacedAtMs = [];
  const isRead = (reply) =>
    reply.first <= 1 && !["edit", "off", "false energy"].some((kind) =>
      site.had(kind, reply.atMs - 2100, reply.atMs + 50)
    ) &&
    !site.endedUnsaved(reply.atMs, 10_000) && !site.had("disk fault", reply.atMs - 2000, reply.atMs);
  const doubts = {
    count: 0,
    swaps: 0,
    takenAsCorrection: 0,
    /** The least and the most that was used before a box with a fresh state began to count. */
    forgotten() {
      const [fresh] = site.periods("state lost", 0, 0);
      const since = meter.replies.filter(({ atMs, first }) => atMs > fresh?.toMs && first <= 1);
      if (fresh === undefined) return [0, 0];
      const [least, most] = [since[0], since.filter(isRead)[3]].map(({ used }) => used - meter.replies[0].used);
      return [doubts.isMisled() ? -Infinity : least, most];
    },
    /** Whether the first reading of a box with a fresh state was false, which nothing can show it. */
    isMisled() {
      const [fresh] = site.periods("state lost", 0, 0);
      const since = meter.replies.filter(({ atMs, first }) => atMs > fresh?.toMs && first <= 1);
      return since.length > 0 && site.had("false energy", since[0].atMs, since.find(isRead)?.atMs);
    },
    /** What was used from the last saved reading of a counter until its successor had been read three times. */
    mostUnknown: () =>
      replacedAtMs.reduce((sum, atMs) => {
        // The last reading may have been waiting for the next to confirm it.
        const before = meter.replies.filter((reply) => reply.atMs < atMs - 2100 && isRead(reply)).at(-2) ??
          meter.replies[0];
        const after = meter.replies.filter((reply) => reply.atMs > atMs && isRead(reply))[3];
        return sum + after.used - before.used;
      }, doubts.takenAsCorrection),
  };
  let isBusy = false;
  const may = (what, disturb) =>
    site.may(async () => {
      if (isBusy) return;
      isBusy = true;
      doubts.count++;
      site.note(`m0 ${what}`);
      await disturb();
      await site.sleep(2 * meter.entry.everyMs);
      isBusy = false;
    });
  const read = async (energy, lengthMs) => {
    const end = site.begin("false energy");
    [meter.falseEnergy, meter.isFalseOnce] = [energy, lengthMs === onePollMs];
    await site.sleep(lengthMs);
    meter.falseEnergy = undefined;
    end();
  };
  const last = () => meter.replies.findLast(({ first }) => first <= 1).energy;
  const onePollMs = meter.entry.everyMs - 1;
  may("reboots, and reads 0 at first", async () => {
    meter.hangUp();
    // Near the wrap, a 0 that lasts is a likely reading, and the true one after it is then a doubtful jump.
    if (meter.energy > 2 ** bits - 3000 || meter.energy < 3000) site.lastingProblems.push(/^total k.* from 0 to /);
    await silence(site, meter, draw.pick([0, 3000]));
    await read(0, draw.pick([onePollMs, 5000]));
  });
  may("reads all ones", () => read(2 ** bits - 1, draw.pick([onePollMs, 5000])));
  may("has a spike", () => read((last() + draw.pick([15_000, 2 ** bits / 3 | 0])) % 2 ** bits, onePollMs));
  may("steps back", () => read((last() - draw.whole(1, 20) + 2 ** bits) % 2 ** bits, onePollMs));
  if (bits === 16) return doubts;
  const replace = async (energy) => {
    // Near the wrap, nobody can tell a reset from a wrap.
    if (Math.max(last(), meter.energy) > 2 ** bits - 100_000 || doubts.swaps === 2) return;
    await silence(site, meter, draw.pick([0, 5000]));
    replacedAtMs.push(site.nowMs);
    // A meter that is reset at a low reading, and is not read until it is half way back, seems to have stepped back.
    if (last() < 20_000 && energy === 0) doubts.takenAsCorrection += last();
    meter.setEnergy(energy);
    if (energy > 0) doubts.swaps++;
    site.lastingProblems.push(/^total k.*(reset|swapped|correction)/);
  };
  may("is reset", () => replace(0));
  may(
    "is swapped for a used one",
    () => replace((last() + draw.whole(2 ** 28, 2 ** 32 - 2 ** 28)) % 2 ** 32),
  );
  return doubts;
}
