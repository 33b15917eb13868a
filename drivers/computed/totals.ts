// All the integrals and increases of a gateway. Each is saved in its own right, and none is ever thrown away unsaid.

import { epochNowMs } from "../../core/base/clock.ts";
import type { OpenProblem } from "../../core/base/open_problems.ts";
import type { DeviceConfig } from "../../core/pipeline/devices/driver.ts";
import type { DriverState } from "../../core/pipeline/devices/driver_state.ts";
import { ADJUSTMENT_SUBTOPIC, adjustmentMetrics, describeAdjustment } from "../../core/pipeline/points/adjustment.ts";
import type { Adjustment } from "../../core/pipeline/points/counter.ts";
import { type Metric, metric } from "../../core/pipeline/points/metrics.ts";
import { RECORD_PRIORITY } from "../../core/pipeline/store/message.ts";
import { linearFormOf } from "./linear.ts";
import { URGENT_PRIORITY } from "./saved_alarm.ts";
import { describeTotal, FORMER_PREFIX, matchTotals, type SavedTotal, totalsAmong, unmatched } from "./saved_total.ts";
import type { ComputedSettings } from "./schema.ts";
import { callsOf, type CallTerm, type Term } from "./term.ts";
import { needsNewBaseline, Total, type TotalOwner } from "./total.ts";

type Devices = readonly DeviceConfig<ComputedSettings>[];

/** What `singleTotalOf` accepts, in words. */
export const PRESETTABLE = "a point that is one integral or increase, perhaps scaled or offset,";
const MAX_FORMER_TOTALS = 1000;
const CHECK = "Check the meter, and preset the total if it is wrong.";
const WAITS_FOR_TRIAL = "It has no new value until the trial has ended.";
const READS_ANOTHER = "now reads another place, type or scale";
// An urgent message is taken by a full store, so a meter that keeps jumping may make only so many.
const [MAX_URGENT_ADJUSTMENTS, URGENT_PERIOD_MS] = [1000, 86_400_000];

export class Totals implements TotalOwner {
  /** Those that the configuration has, by key. */
  #totals = new Map<string, Total>();
  readonly #unsaved = new Set<Total>();
  #openSaves = 0;
  /** The parts under which the last change of the configuration has listed a notice. */
  #noticedParts: string[] = [];
  #urgent = { count: 0, untilMs: 0 };

  static of(state: DriverState): Totals {
    return state.loaded("totals", () => new Totals(state));
  }

  private constructor(readonly state: DriverState) {}

  /** Nothing while the saved ones are not known. */
  at(key: string): Total | undefined {
    return this.#totals.get(key);
  }

  /** Gives each total of these devices the saved one that it goes on from, and sets the others aside. */
  adopt(devices: Devices): void {
    const { state } = this;
    if (!state.isKnown) return;
    this.save();
    for (const part of this.#noticedParts.splice(0)) state.problems.set(part);
    const [wanted, before, saved] = [totalsOf(devices), this.#totals, totalsAmong(state.allSaved())];
    const matches = matchTotals(wanted.map(({ term }) => term.total!), saved);
    const dropped = unmatched(saved, matches);
    // Every key is erased before any is filled, since two totals may change places.
    for (const key of [...dropped.map(([key]) => key), ...matches.values()]) {
      if (matches.get(key) !== key) state.save(key, null);
    }
    this.#totals = new Map(wanted.map(({ term, shown }) => {
      const { key, device, point } = term.total!;
      const from = matches.get(key);
      const total = (from && before.get(from)) || new Total(from === undefined ? undefined : saved.get(from), this);
      const change = total.assign(term, shown);
      const hasNewBaseline = change === "baseline";
      const isRestored = change === "restored" || from?.startsWith(FORMER_PREFIX) && isWorthAWarning(saved.get(from)!);
      const described = hasNewBaseline || isRestored ? describeTotal(key, total.toSaved()) : undefined;
      const values = described && [metric("total", "float64", described.value)];
      if (isRestored) this.#tell(described!, "restored", `it goes on with ${described!.text}`, values!);
      if (hasNewBaseline) {
        const text = `${described!.text}, ${READS_ANOTHER}, so it goes on from a new baseline`;
        this.#tell(
          described!,
          "baseline",
          text,
          values!,
          total.awaitsTrial ? WAITS_FOR_TRIAL : "What was used since its last reading is not counted.",
        );
        this.#noticedParts.push(partOf({ device, point }));
      }
      const { subject, expr, call } = saved.get(from!) ?? {};
      const isAsSaved = from === key && subject === term.total!.subject && expr === term.total!.expr &&
        call === term.total!.call;
      if (!isAsSaved) this.#unsaved.add(total);
      return [key, total];
    }));
    this.#setAside(dropped, new Set(saved.keys()).difference(new Set(matches.values())));
    this.save();
  }

  /** Has all that has changed saved. Returns whether anything is still on its way to the disk. */
  save(): boolean {
    for (const total of this.#unsaved) {
      this.#openSaves++;
      this.state.save(total.term.total!.key, total.toSaved(), "grouped").then(() => this.#openSaves--);
    }
    this.#unsaved.clear();
    return this.#openSaves > 0;
  }

  /** Resolves once the value is on disk. */
  async preset(total: Total, shownValue: number): Promise<void> {
    const { factor, offset } = total.shown!;
    const { value: from } = describeTotal(total.term.total!.key, total.toSaved());
    total.preset((shownValue - offset) / factor);
    const values = [metric("from", "float64", from), metric("to", "float64", shownValue)];
    this.#tell(total.term.total!, "preset", `it has been preset from ${from} to ${shownValue}`, values);
    await this.state.saveOrRefuse(total.term.total!.key, total.toSaved());
  }

  changed(total: Total, isUrgent: boolean): void {
    this.#unsaved.add(total);
    if (isUrgent) queueMicrotask(() => this.save());
  }

  adjusted(total: Total, counter: string, adjustment: Adjustment): void {
    this.changed(total, true);
    const [{ kind }, { text, values }] = [adjustment, describeAdjustment(counter, adjustment)];
    this.#tell(total.term.total!, kind, text, values, kind === "return" ? undefined : CHECK);
  }

  trustedNowMs(): number | undefined {
    return this.state.clock.isTrusted ? epochNowMs() : undefined;
  }

  isOnTrial(): boolean {
    return this.state.isOnTrial();
  }

  /** A rollback may want them again, so they are kept under other keys. */
  #setAside(dropped: [string, SavedTotal][], unusedKeys: Set<string>): void {
    const numberOf = (key: string): number => Number(key.split("/")[1]);
    const former = [...unusedKeys].filter((key) => key.startsWith(FORMER_PREFIX)).sort((a, b) =>
      numberOf(a) - numberOf(b)
    );
    let number = former.length === 0 ? 0 : numberOf(former.at(-1)!);
    for (const key of former.slice(0, Math.max(0, former.length + dropped.length - MAX_FORMER_TOTALS))) {
      this.state.save(key, null);
    }
    for (const [key, total] of dropped.filter(([, { total, counters, last }]) => total !== 0 || counters || last)) {
      this.state.save(`${FORMER_PREFIX}${++number}/${key}`, total);
      if (!isWorthAWarning(total)) continue;
      const { value, text, ...name } = describeTotal(key, total);
      const fix = "Undo the change to get it back, or preset its successor.";
      this.#tell(name, "discarded", `no expression goes on with ${text}`, [metric("from", "float64", value)], fix);
      this.#noticedParts.push(partOf(name));
    }
  }

  /** Tells the broker. With a `fix` it is listed as a problem too, and without one it ends that problem. */
  #tell(name: { device: string; point: string }, kind: string, text: string, values: Metric[], fix?: string): void {
    const { state } = this;
    if (fix === undefined) state.problems.set(partOf(name));
    else state.problems.notice(partOf(name), `${text}. ${fix}`);
    const metrics = adjustmentMetrics(name.point, kind, text, values);
    if (performance.now() >= this.#urgent.untilMs) {
      this.#urgent = { count: 0, untilMs: performance.now() + URGENT_PERIOD_MS };
    }
    const priority = ++this.#urgent.count <= MAX_URGENT_ADJUSTMENTS ? URGENT_PRIORITY : RECORD_PRIORITY;
    const event = { subtopic: ADJUSTMENT_SUBTOPIC, sentOn: epochNowMs(), metrics, priority };
    // A store that refuses it is a problem of its own, and the log has the text.
    state.publish(name.device, { ...event, commit: "soon" }).catch(() => {});
  }
}

/** What `Totals.adopt` would set aside, or give a new baseline. */
export function warningsOfTotals(devices: Devices, states: ReadonlyMap<string, unknown>): OpenProblem[] {
  const [terms, saved] = [totalsOf(devices).map(({ term }) => term), totalsAmong(states)];
  const matches = matchTotals(terms.map(({ total }) => total!), saved);
  const changed = terms.flatMap(({ total: name, parts = [] }) => {
    const total = saved.get(matches.get(name!.key)!);
    const before = Object.keys(total?.counters ?? {});
    if (!needsNewBaseline(before, parts.map(({ subject }) => subject)) || !isWorthAWarning(total!)) return [];
    const fix = "What it counts from then on is added for good, unless the change is on trial and is rolled back.";
    return {
      part: partOf(name!),
      message: `the total ${describeTotal(name!.key, total!).text}, ${READS_ANOTHER}. ${fix}`,
    };
  });
  const discarded = unmatched(saved, matches).filter(([, total]) => isWorthAWarning(total)).map(([key, total]) => {
    const { text, ...name } = describeTotal(key, total);
    const fix = "Keep what is inside its brackets as it is, or preset its successor afterwards.";
    return { part: partOf(name), message: `this discards the total ${text}. ${fix}` };
  });
  return [...discarded, ...changed];
}

function isWorthAWarning({ total }: SavedTotal): boolean {
  return total !== 0;
}

function partOf({ device, point }: { device: string; point: string }): string {
  return `total ${device}.${point}`;
}

/** A disabled device keeps its totals. */
function totalsOf(devices: Devices): { term: CallTerm; shown: SavedTotal["shown"] }[] {
  const formulas = devices.flatMap(({ settings }) => [...settings.formulas!.values()]).filter(({ hasTotal }) =>
    hasTotal
  );
  return formulas.flatMap(({ term, clear }) => {
    const single = singleTotalOf(term);
    const terms = [term, ...clear ? [clear] : []].flatMap(callsOf).filter(({ total }) => total !== undefined);
    return terms.map((term) => ({ term, shown: term === single?.term ? single.shown : undefined }));
  });
}

/** The total of an expression that does nothing but scale and offset one. */
export function singleTotalOf(whole: Term): { term: CallTerm; shown: NonNullable<SavedTotal["shown"]> } | undefined {
  const { pieces: [{ term, factor } = {}, ...others], offset } = linearFormOf(whole);
  const isSingle = others.length === 0 && term?.kind === "call" && term.total !== undefined && factor !== 0;
  return isSingle ? { term, shown: { factor: factor!, offset } } : undefined;
}
