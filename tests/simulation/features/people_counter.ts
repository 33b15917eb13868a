// A DynaPCN over a door, as its manual describes it.

import { attachDoor } from "./door.ts";

export function peopleCounter(site) {
  const { draw, config, machine: { loop, network } } = site;
  if (!draw.chance(0.3)) return;
  const counter = { total: draw.pick([0, 25, 70_000]), isOpen: false, zeroReplies: 0, passed: 0, lostToResets: 0 };
  let [readTotal, totalBeforeRestart] = [counter.total, 0];
  const { host, hangUp } = attachDoor(network, () => counter.isOpen, () => {
    if (counter.zeroReplies-- > 0) return [0, 0];
    // A counter that is back at its total by the time that it is read has not been seen to restart.
    if (counter.total >= totalBeforeRestart) counter.lostToResets += totalBeforeRestart;
    totalBeforeRestart = 0;
    return [readTotal = counter.total, 0];
  });
  config.devices.door = { driver: "pcn", host, everyMs: 1000, statusEveryMs: 30_000, report: { when: "change" } };
  if (draw.chance(0.5)) Object.assign(config.devices.door, { zone: "bus", stopAfterMs: 2000 });
  site.mayRename("door");

  (async () => {
    for (await loop.sleep(5000); !site.isSteady; await loop.sleep(draw.between(3000, 15_000))) {
      counter.isOpen = true;
      for (let people = draw.whole(1, 4); people > 0; people--) {
        await loop.sleep(900);
        [counter.total, counter.passed] = [counter.total + 1, counter.passed + 1];
      }
      counter.isOpen = false;
    }
  })();
  site.may(() => {
    if (counter.zeroReplies >= 0) return;
    // A few people may really have passed since a reset, so only larger totals can be seen to come back.
    counter.zeroReplies = readTotal > 20 ? draw.pick([1, 3]) : 1;
    site.note(`the people counter reads 0, ${counter.zeroReplies} times`);
    site.begin("door fault")();
  });
  site.may(() => {
    site.note("the people counter restarts");
    site.begin("door fault")();
    // A total of one or two may be reached again before the fall has been confirmed.
    counter.lostToResets += counter.total - (readTotal > 2 ? readTotal : 0);
    if (readTotal > 2) totalBeforeRestart = readTotal;
    counter.total = readTotal = 0;
    hangUp();
  });

  const countsOf = (
    subtopic,
  ) => [...new Map(site.consumer().from("door", subtopic).map((report) => [report.metrics.count_id, report])).values()];
  site.rule("each passenger is counted once", function* () {
    const counts = countsOf("counts");
    const counted = counts.reduce((sum, { metrics }) => sum + metrics.in, 0);
    const mayBeDropped = config.store.whenFull === "dropOldest" && site.had("store full");
    const isFlagged = site.had("door fault") && counts.some(({ metrics }) => metrics.incomplete);
    // What was read and could not be saved is lost if the counter restarts too.
    const isUnsaved = site.had("door fault") &&
      site.periods("disk fault").some(({ fromMs }) => site.endedUnsaved(fromMs, 0));
    const mayBeFewer = mayBeDropped || isUnsaved || isFlagged || site.had("backlog lost") ||
      (config.mqtt.qos === 0 && site.mayBeLost(0));
    // Nothing shows a new box that its first reading is false.
    const mayBeMore = site.periods("state lost").some(({ toMs }) => site.had("door fault", toMs - 4000));
    if ((counted > counter.passed && !mayBeMore) || (counted < counter.passed - counter.lostToResets && !mayBeFewer)) {
      yield `${counter.passed} have passed, and ${counted} were counted`;
    }
  });
  site.rule("each time in a count is right, or the count is flagged", function* () {
    for (const { sentOn, metrics, atMs } of [...countsOf("counts"), ...countsOf("stops")]) {
      const wrong = [sentOn, metrics.started_at, metrics.ended_at].find((time) => !site.isRightTime(time, 0, atMs));
      if (wrong !== undefined && !metrics.clock_unset) yield `one has the time ${wrong}: ${JSON.stringify(metrics)}`;
    }
  });
}
