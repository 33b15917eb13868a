// Intervals of the first meter's two counters. The flow's is sound, and the energy's has all the faults of a counter.

import { entryOf, firstName } from "../names.ts";

/** A device's records in the order of their times, each once, and with the first names of its points. */
export function intervalRecords(consumer, device) {
  const records = consumer.from(device, "interval").map(({ sentOn, metrics: { id: _, ...metrics } }) => ({
    sentOn,
    ...Object.fromEntries(Object.entries(metrics).map(([name, value]) => [firstName(name), value])),
  }));
  return [...new Map(records.map((record) => [JSON.stringify(record), record])).values()].sort((a, b) =>
    a.sentOn - b.sentOn
  );
}

export function intervals(site) {
  const { draw, config: { store }, meters: [meter] } = site;
  if (!draw.chance(0.5)) return;
  const everyMs = draw.pick([4000, 10_000]);
  meter.entry.intervals = { everyMs, points: ["energy", "flow"] };
  if (draw.chance(0.5)) site.config.gateway.timeZone = "Asia/Kathmandu";
  site.mayEdit("no intervals", ({ devices }) => void delete entryOf(devices, "m0").intervals, { isTakenBack: true });
  site.lastingProblems.push(/^intervals m0\S*\.energy/);
  site.whenCalm(() =>
    site.hasBelievedWrongClock() && site.lastingProblems.push(/^(gap in the )?intervals (of )?m0\S*: .* clock/)
  );
  // A clock that is behind at a start hides the time in which the meter has risen.
  site.whenCalm(() =>
    site.had("clock step") && site.had("off") && site.lastingProblems.push(/^intervals m0\S*: .* far more than/)
  );
  const records = () => intervalRecords(site.consumer(), "m0");
  // The store may drop what it has taken, and a trial that a fault has kept may have left the intervals out.
  const mayLackSome = () =>
    site.hasBelievedWrongClock() || site.had("backlog lost") ||
    (store.whenFull === "dropOldest" && (site.had("store full") || site.had("store failing"))) ||
    !site.running.gateway.config.text.includes("intervals");

  site.rule("each interval has one record, on the grid", function* () {
    const ends = records().map(({ sentOn }) => site.sinceStart(sentOn));
    for (const [index, endMs] of ends.entries()) {
      const stepMs = endMs - (ends[index - 1] ?? endMs - everyMs);
      if (endMs % everyMs !== 0) yield `one ends at ${endMs} ms`;
      // A new box makes those again that the old one has sent since its backup.
      const mayRepeat = site.hasBelievedWrongClock() || site.had("state lost", endMs - everyMs - 5000, endMs + 65_000);
      if (stepMs === 0 ? !mayRepeat : stepMs !== everyMs && !mayLackSome()) {
        yield `that of ${endMs} ms follows that of ${ends[index - 1]} ms`;
      }
    }
    if (!(ends.at(-1) > site.nowMs - everyMs - 8000) && !mayLackSome()) yield `the last ends at ${ends.at(-1)} ms`;
  });
  site.rule("the rises of intervals add up to the meter's own", function* () {
    const all = records();
    for (const [index, { sentOn, flow, flow_reading }] of mayLackSome() ? [] : all.entries()) {
      const before = all[index - 1]?.flow_reading;
      if (before !== undefined && flow !== flow_reading - before) {
        yield `the flow of ${site.sinceStart(sentOn)} ms is ${flow}, from ${before} to ${flow_reading}`;
      }
    }
    const first = meter.replies.find(({ flow }) => flow >= all[0]?.flow_reading - all[0]?.flow) ?? meter.replies[0];
    const [sum, used] = [all.reduce((sum, { energy = 0 }) => sum + energy, 0), meter.used - first.used];
    // What a meter has used since the last save is lost with it, if it is swapped while the gateway is off.
    const isReplaced = site.counterDoubts?.mostUnknown() > 0;
    const unknown = isReplaced && site.had("crash") ? Infinity : site.counterDoubts?.mostUnknown() ?? 0;
    // A false first reading of the energy is no baseline.
    const mayBeLate = site.had("false energy", first.atMs - 50, first.atMs + 50);
    if (
      sum > meter.used - meter.replies[0].used + 1.01 || (sum < used - unknown - 1.01 && !mayLackSome() && !mayBeLate)
    ) {
      yield `the energy adds up to ${sum}, of ${used} less at most ${unknown}`;
    }
  }, { unless: ["state lost"] });
  site.rule("an interval that is not marked as an estimate ends with a reading of that time", function* () {
    for (
      const { sentOn, flow_reading, flow_estimated } of records().filter(({ flow_estimated }) =>
        flow_estimated === false
      )
    ) {
      const isThen = ({ flow, atMs }) => flow === flow_reading && site.isRightTime(sentOn, atMs - 1500, atMs + 1500);
      if (!meter.replies.some(isThen) && !site.had("clock step", site.sinceStart(sentOn) - 45_000)) {
        yield `that of ${site.sinceStart(sentOn)} ms has ${flow_reading}, and ${flow_estimated}`;
      }
    }
  });
  site.rule("an interval is an estimate only for a reason", function* () {
    const kinds = ["off", "edit", "silence", "disk fault"];
    for (const { sentOn } of records().slice(1).filter(({ flow_estimated }) => flow_estimated)) {
      const endMs = site.sinceStart(sentOn);
      // A crash costs the readings since the last save, and those that were waiting for the clock.
      const isDisturbed = kinds.some((kind) => site.had(kind, endMs - everyMs - 5000, endMs + 65_000)) ||
        site.had("clock step", Math.max(1, endMs - 55_000));
      if (!isDisturbed && !site.hasBelievedWrongClock()) yield `that of ${endMs} ms is one`;
    }
  });
}
