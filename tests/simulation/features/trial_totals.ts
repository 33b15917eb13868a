// A total whose counter is read in another way during a configuration's trial.

import { ENERGY, FLOW, Meter } from "./meter.ts";

const [EVERY_MS, USED_PER_SECOND] = [1000, 20];
const RIGHT_EDIT = "another type for the water meter's counter";

export function trialTotals(site) {
  const { draw, config: { devices } } = site;
  if (!draw.chance(0.15)) return;
  const [meter, neighbour] = [1e5, 7e5].map((firstEnergy) =>
    new Meter(site, 8, { bits: 32, firstEnergy, firstPower: 10 * USED_PER_SECOND, flowPerSecond: 1000 })
  );
  neighbour.setPower(900);
  const points = { count: { table: "holding", address: ENERGY, type: "uint32" } };
  const report = { when: "never" };
  devices.water = { driver: "modbus", host: meter.host, everyMs: EVERY_MS, timeoutMs: 300, points, report };
  devices.usage = { driver: "computed", points: { litres: { expr: "increase(water.count)" } } };
  site.lastingProblems.push(/^total usage\.litres/);

  const editOf = (name, change, isTakenBack) => ({
    name,
    change: ({ devices }) => void change(devices.water),
    isTakenBack,
  });
  const wrongEdits = [
    editOf("a wrong address for the water meter's counter", ({ points }) => points.count.address = FLOW, true),
    editOf("a wrong scale for the water meter's counter", ({ points }) => points.count.scale = 1000, true),
    editOf("a wrong host for the water meter", (water) => water.host = neighbour.host, true),
  ];
  // Both types give the same values, but the gateway cannot know that.
  const rightEdit = editOf(
    RIGHT_EDIT,
    ({ points: { count } }) => count.type = count.type === "int32" ? "uint32" : "int32",
  );
  site.will(async () => {
    for (let left = draw.whole(1, 3); left > 0; left--) {
      const restart = async () => {
        await site.sleep(draw.between(0, 7000));
        await site.restart(draw.pick(["a power cut", "a kill", "a stop"]));
      };
      await Promise.all([
        site.edit("a trial that is confirmed", draw.pick([...wrongEdits, rightEdit])),
        draw.chance(0.3) && restart(),
      ]);
      await site.sleep(draw.pick([0, 4000]));
    }
  });

  const isOnWrongEdit = (atMs) => wrongEdits.some(({ name }) => site.had(name, atMs, atMs));
  const usedBy = (atMs) => meter.replies.findLast((reply) => reply.atMs <= atMs).used - meter.replies[0].used;
  site.rule("nothing that a wrong edit has counted on trial is ever sent", function* () {
    for (const { value, atMs } of site.consumer().valuesOf("usage", "litres")) {
      if (value > usedBy(atMs) + 1.01) yield `${value} was sent by ${Math.round(atMs)} ms, of ${usedBy(atMs)}`;
    }
  });
  site.rule(
    "a total loses nothing to a rollback, and only a change of its baseline to a confirmed trial",
    function* () {
      const unknown = site.periods(RIGHT_EDIT).reduce((sum, { fromMs, toMs }) => {
        const isDisturbed = ["off", "disk fault"].some((kind) => site.had(kind, fromMs - 11_000, toMs + 11_000));
        // It may come so soon after a rollback that the counter has not been read since.
        const lastReadMs = meter.replies.findLast(({ atMs }) => atMs < fromMs && !isOnWrongEdit(atMs))?.atMs;
        return sum + (isDisturbed ? Infinity : USED_PER_SECOND * (fromMs - lastReadMs + 2 * EVERY_MS) / 1000);
      }, 0);
      const [{ value }, used] = [site.running.gateway.device("usage").point("litres"), usedBy(site.nowMs)];
      if (
        !(value >= used - unknown - 1.01 && value <= used + 1.01)
      ) yield `it is ${value}, of ${used} less at most ${unknown}`;
    },
    { unless: ["state lost"] },
  );
}
