// The last meter may send windows in the place of its polls.

import { FIRST_MARK } from "./meter.ts";

export function windows(site) {
  const { draw, config: { mqtt } } = site;
  const meter = site.meters.at(-1);
  if (!draw.chance(0.35)) return;
  const everyMs = draw.pick([4000, 15_000]);
  meter.entry.report = { when: "window", everyMs, stats: ["first", "last", "count"] };
  if (mqtt.encoding === "plain") return;
  const polls = () =>
    meter.replies.filter(({ first, count }) => count > 1 && first <= FIRST_MARK && FIRST_MARK < first + count);
  const records = () => {
    const reports = site.consumer().from(meter.name).filter(({ metrics }) => "mark0_count" in metrics);
    const contentOf = (
      { device, metrics },
    ) => [
      device,
      metrics.mark0_first,
      metrics.mark0_last,
      metrics.mark0_count,
      metrics.mark0_count > 0 || Math.random(),
    ];
    return [
      ...new Map(
        reports.map((report) => [`${contentOf(report)} ${report.metrics.clock_unset ? "" : report.sentOn}`, report]),
      ).values(),
    ]
      .filter(({ metrics }) => metrics.mark0_count > 0);
  };

  site.rule("a window that is not marked partial has all of its samples, and ends on the grid", function* () {
    for (
      const { sentOn, metrics } of records().filter(({ metrics }) => !metrics.window_partial && !metrics.clock_unset)
    ) {
      const [first, last] = [metrics.mark0_first, metrics.mark0_last].map((value) => meter.tickOf(0, value));
      const samples = polls().filter(({ tick }) => tick >= first && tick <= last);
      const isWithin = (tick) =>
        samples.some((each) =>
          each.tick === tick && site.isRightTime(sentOn, each.atMs, each.atMs + everyMs + 2000 * (meter.marks > 100))
        );
      const isWhole = Math.abs(metrics.mark0_count - everyMs / meter.entry.everyMs) <= 2 || site.had("silence");
      if (sentOn % everyMs !== 0 || !isWithin(first) || !isWithin(last) || !isWhole) {
        yield `that of ${site.sinceStart(sentOn)} ms has ${metrics.mark0_count}, from ${
          Math.round(samples[0]?.atMs)
        } ms`;
      }
    }
  });
  site.rule("each window has one record, stamped with its end", function* () {
    if (site.had("clock step")) return;
    const byEnd = Map.groupBy(records(), ({ sentOn }) => site.sinceStart(sentOn));
    for (const [endMs, same] of byEnd) {
      // A name that has been given up for good, or on a trial that a restart has cut, has had its record.
      const isRenamed = site.had(`rename ${meter.name}`, endMs - everyMs, endMs) &&
        site.had("off", endMs - everyMs, endMs);
      const renames = site.periods(`rename ${meter.name}`, endMs - everyMs, endMs).length;
      // A topic of its own hides the device's name.
      const names = meter.entry.topic ? 1 + renames : new Set(same.map(({ device }) => device)).size;
      if (endMs % everyMs !== 0) yield `one is stamped ${endMs} ms`;
      if (same.length > names && !isRenamed && !site.had("disk fault", endMs - everyMs)) {
        yield `that of ${endMs} ms has ${same.length}`;
      }
    }
    for (const { atMs } of polls().filter(({ atMs }) => atMs < site.nowMs - everyMs - 5000)) {
      const endMs = Math.ceil(atMs / everyMs) * everyMs;
      const isCutOff = endMs - atMs < 50 || site.had("edit", atMs - 50, atMs + 50) ||
        site.had("off", atMs - 50, atMs + 50);
      // After a time in which the gateway was off, the record is made at the start.
      const madeAtMs = Math.max(endMs, ...site.periods("off", endMs, endMs).map(({ toMs }) => toMs));
      const mayBeLost = site.endedUnsaved(atMs, 1000 + (site.config.store.groupCommitMs ?? 20)) ||
        site.mayBeLost(madeAtMs, -100) ||
        site.had("disk fault", atMs, madeAtMs) || site.had("state lost", atMs, endMs);
      // A crash can leave a window with only the failed polls that it had when it was last saved.
      const isEmptied = site.had("crash", atMs, atMs + 5000) &&
        site.consumer().from(meter.name).some(({ sentOn }) => site.sinceStart(sentOn) === endMs);
      if (!byEnd.has(endMs) && !isEmptied && !isCutOff && !mayBeLost) yield `that of ${endMs} ms has none`;
    }
  });
}
