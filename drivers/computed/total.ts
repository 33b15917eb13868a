import { type Adjustment, Counter } from "../../core/pipeline/points/counter.ts";
import type { CounterMarks, SavedCounters, SavedTotal } from "./saved_total.ts";
import { type CallTerm, Fault, type Outcome, textOf } from "./term.ts";

export interface TotalOwner {
  /** The total or one of its counters has changed. `isUrgent` says that a crash should not undo that. */
  changed(total: Total, isUrgent: boolean): void;
  /** `counter` is the text of the counter's term. */
  adjusted(total: Total, counter: string, adjustment: Adjustment): void;
  /** The epoch time, if the clock can be trusted. */
  trustedNowMs(): number | undefined;
  isOnTrial(): boolean;
}

type SavedCounter = NonNullable<SavedTotal["counters"]>[string];

export const TOO_LARGE: Fault = new Fault("the result is too large for a number");
// What an outage is taken to have lasted when no clock can tell.
const UNKNOWN_OUTAGE_MS = 3_600_000;

/** Whether a counter has been replaced by another, given the subjects of all before an edit and after it. */
export function needsNewBaseline(before: readonly string[], after: readonly string[]): boolean {
  const [old, present] = [new Set(before), new Set(after)];
  return !old.isSubsetOf(present) && !present.isSubsetOf(old);
}

/** One integral or increase. It outlives the session that computes it, and so a reload. */
export class Total {
  term!: CallTerm;
  shown: SavedTotal["shown"];
  value = 0;
  /** By the subject of their terms. */
  #counters = new Map<string, { counter: Counter; text: string }>();
  /** By the same. */
  #marks: Map<string, CounterMarks>;
  #balance = 0;
  #beforeTrial: SavedTotal["beforeTrial"];
  readonly #saved: SavedTotal | undefined;

  constructor(saved: SavedTotal | undefined, readonly owner: TotalOwner) {
    this.#saved = saved;
    this.#marks = new Map(Object.entries(saved?.marks ?? {}));
    [this.value, this.#balance, this.#beforeTrial] = [saved?.total ?? 0, saved?.balance ?? 0, saved?.beforeTrial];
  }

  /** Whether what it counts is kept out of its value, since the edit that gave it these counters may be rolled back. */
  get awaitsTrial(): boolean {
    return this.#beforeTrial !== undefined;
  }

  /**
   * Takes the term that computes it from now on. Returns "baseline" if a counter's last reading has had to be dropped,
   * and "restored" if it goes on from the readings that it had before a trial.
   */
  assign(term: CallTerm, shown: SavedTotal["shown"]): "baseline" | "restored" | undefined {
    const subjects = term.parts?.map(({ subject }) => subject) ?? [];
    if (this.term === undefined) this.#counters = this.#countersFrom(this.#savedStates(term));
    const earlier = this.#beforeTrial;
    const isRolledBack = earlier !== undefined &&
      new Set(earlier.subjects).symmetricDifference(new Set(subjects)).size === 0;
    const hasNewBaseline = !isRolledBack && needsNewBaseline([...this.#counters.keys()], subjects);
    if (isRolledBack) {
      this.#counters = this.#countersFrom(Object.entries(earlier.counters ?? {}));
      this.#marks = new Map(Object.entries(earlier.marks ?? {}));
      [this.#balance, this.#beforeTrial] = [earlier.balance ?? 0, undefined];
    } else if (hasNewBaseline && this.owner.isOnTrial()) {
      // No edit can come during a trial, so one that is still awaited has been confirmed since the last reading.
      this.#beforeTrial = { subjects: [...this.#counters.keys()], ...this.#countersToSave(), balance: this.#balance };
    }
    [this.term, this.shown] = [term, shown];
    this.#counters = new Map(
      term.parts?.map(({ subject, term }) => {
        const counter = this.#counters.get(subject)?.counter ?? this.#newCounter(subject);
        return [subject, { counter, text: textOf(term) }];
      }),
    );
    for (const subject of this.#marks.keys()) if (!this.#counters.has(subject)) this.#marks.delete(subject);
    return isRolledBack ? "restored" : hasNewBaseline ? "baseline" : undefined;
  }

  /** What a trial has held back is part of the value that is given. */
  preset(value: number): void {
    if (this.awaitsTrial) [this.#balance, this.#beforeTrial] = [Math.min(0, this.#balance), undefined];
    this.value = value;
  }

  counterOf(subject: string): Counter {
    return this.#counters.get(subject)!.counter;
  }

  /** Returns whether the marks of a counter's reading show it to be another counter than before. */
  takeMarks(subject: string, marks: CounterMarks): boolean {
    const before = this.#marks.get(subject) ?? [];
    if (marks.every((mark, at) => mark === null || mark === before[at])) return false;
    this.#marks.set(subject, marks.map((mark, at) => mark ?? before[at] ?? null));
    this.owner.changed(this, true);
    return marks.some((mark, at) => mark !== null && mark !== (before[at] ?? mark));
  }

  get ignoredReadings(): number {
    return this.#counters.values().reduce((sum, { counter }) => sum + counter.ignoredReadings, 0);
  }

  add(step: number): Outcome {
    if (!Number.isFinite(this.value + step)) return TOO_LARGE;
    if (step !== 0) this.owner.changed(this, false);
    return this.value += step;
  }

  /** Counts a counter's rise. One that is subtracted can be ahead of the others, so the balance waits for `canSettle`. */
  count(rise: number, counter: Counter, canSettle: boolean): Outcome {
    if (counter.hasChanged) this.owner.changed(this, counter.state!.pace === 0);
    counter.hasChanged = false;
    this.#balance += rise;
    if (this.awaitsTrial && !this.owner.isOnTrial()) {
      this.#beforeTrial = undefined;
      this.owner.changed(this, true);
    }
    if (!canSettle || this.awaitsTrial || !(this.#balance > 0)) return this.value;
    const step = this.#balance;
    this.#balance = 0;
    return this.add(step);
  }

  toSaved(): SavedTotal {
    const { key: _, ...name } = this.term.total!;
    return {
      format: 2,
      ...name,
      total: this.value,
      shown: this.shown,
      last: this.#lastForFormat1(),
      ...this.#countersToSave(),
      beforeTrial: this.#beforeTrial,
    };
  }

  #countersToSave(): SavedCounters {
    const [nowMs, monotonicMs] = [this.owner.trustedNowMs(), performance.now()];
    const counters = [...this.#counters].filter(([, { counter }]) => counter.state !== undefined).map((
      [subject, { counter }],
    ) => [subject, { ...counter.state!, readMs: nowMs && Math.round(nowMs - (monotonicMs - counter.readMs)) }]);
    return {
      ...counters.length > 0 && { counters: Object.fromEntries(counters), balance: this.#balance },
      ...this.#marks.size > 0 && { marks: Object.fromEntries(this.#marks) },
    };
  }

  /** Release 0.2.0 goes on from this if it comes back. It would take any lower reading for a reset. */
  #lastForFormat1(): number | undefined {
    const { parts = [], args: [argument] } = this.term;
    const counter = parts.length === 1 && parts[0].term === argument ? this.counterOf(parts[0].subject) : undefined;
    return counter?.isBelowLevel ? undefined : counter?.state?.level;
  }

  #savedStates({ parts = [], total }: CallTerm): [string, SavedCounter][] {
    const { last, sources, counters = {} } = this.#saved ?? {};
    const entries = Object.entries(counters);
    if (last !== undefined && entries.length === 0 && parts.length > 0) {
      // Format 1 has one reading of the whole argument, which is comparable if no device that it reads has changed.
      const subject = parts.length === 1 && sources === total!.sources ? parts[0].subject : "";
      entries.push([subject, { level: last, pace: 0, step: 0, rises: 0 }]);
    }
    return entries;
  }

  #countersFrom(states: [string, SavedCounter][]): Map<string, { counter: Counter; text: string }> {
    return new Map(
      states.map(([subject, state]) => [subject, { counter: this.#newCounter(subject, state), text: "" }]),
    );
  }

  #newCounter(subject: string, saved?: SavedCounter): Counter {
    const { readMs, ...state } = saved ?? {};
    const awayMs = this.owner.trustedNowMs()! - readMs!;
    return new Counter(
      saved && state as Counter["state"],
      performance.now() - (awayMs >= 0 ? awayMs : UNKNOWN_OUTAGE_MS),
      (adjustment) => this.owner.adjusted(this, this.#counters.get(subject)!.text, adjustment),
    );
  }
}
