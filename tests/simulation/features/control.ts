// A rule that keeps an actuator at a setpoint, and at a low limit while the first meter's power is high.

import { entryOf, firstName } from "../names.ts";
import { Actuator } from "./actuator.ts";

const [LOW_LIMIT, FIRST_CEILING] = [7, 1000];

export function control(site) {
  const { draw, config: { devices } } = site;
  if (!draw.chance(0.4)) return;
  const actuator = new Actuator(site);
  const points = { output: { table: "holding", address: 0, writable: true } };
  devices.act = {
    driver: "modbus",
    host: actuator.host,
    everyMs: 2000,
    timeoutMs: 300,
    points,
    report: { when: "never" },
  };
  devices.ctl = {
    driver: "computed",
    report: draw.pick([{}, { when: "change" }, { when: "never" }]),
    points: {
      ceiling: { value: FIRST_CEILING, writable: true, max: 60_000 },
      limit: { expr: `offDelay(hysteresis(m0.power, 150, 700), 3000) ? ${LOW_LIMIT} : ceiling`, writeTo: "act.output" },
    },
  };
  for (const name of ["ctl", "ceiling", "act"]) site.mayRename(name);
  const running = () => site.running?.gateway.devices.values().find(({ name }) => firstName(name) === "ctl");
  const ceiling = { asked: FIRST_CEILING, answers: [] };
  site.may(() => {
    const [device, value] = [running(), ++ceiling.asked];
    site.note(`the setpoint is set to ${value}`);
    device?.write(device.points.keys().next().value, value, "simulation").then(
      () => ceiling.answers.push({ value, atMs: site.nowMs }),
      (error) => {
        if (error.name !== "Refusal") throw error;
      },
    );
  }, 3);
  site.may(() => {
    site.note("the actuator forgets its value");
    actuator.registers[0] = 0;
  });
  site.may(async () => {
    const [fault, lengthMs] = [draw.pick(["exception", "ignore", "silence"]), draw.pick([2000, 12_000])];
    site.note(`the actuator has the fault ${fault} for ${lengthMs} ms`);
    [actuator.isSilent, actuator.writeFault] = [fault === "silence", fault];
    const end = site.begin("device fault");
    await site.sleep(lengthMs);
    end();
    [actuator.isSilent, actuator.writeFault] = [false, undefined];
  });

  // A setpoint whose message the store has refused is sent again within a minute.
  site.whenCalm(() => site.sleep(15_000));

  const own = (name) => entryOf(Object.fromEntries(running().points), name).value;
  site.rule("a setpoint that has been answered holds", function* () {
    const { value = FIRST_CEILING } = ceiling.answers.findLast(({ atMs }) => !site.had("state lost", atMs, atMs)) ?? {};
    if (own("ceiling") < value) yield `it is ${own("ceiling")}, and was set to ${value}`;
  });
  site.rule("in the end a rule's target holds its value", function* () {
    if (actuator.registers[0] !== own("ceiling")) yield `it holds ${actuator.registers[0]}, and not ${own("ceiling")}`;
  });
  site.rule("a rule leaves a target that is right alone", function* () {
    // After a fault or a restart, a write may be repeated before its outcome has been read.
    const needless = actuator.writes.filter(({ value, held }) => value === held);
    if (needless.length > 3) yield `it wrote ${needless.length} times what the target held`;
  });
  site.rule("a rule writes only its results, and at most once a second", function* () {
    for (const [index, { atMs, value }] of actuator.writes.entries()) {
      const before = actuator.writes[index - 1];
      if (value !== LOW_LIMIT && (value < FIRST_CEILING || value > ceiling.asked)) yield `it wrote ${value}`;
      const isAnother = site.had("off", before?.atMs, atMs) || site.had("rename act", before?.atMs, atMs);
      if (atMs - before?.atMs < 1000 && !isAnother) yield `it wrote at ${before.atMs} and at ${atMs} ms`;
    }
  });
}
