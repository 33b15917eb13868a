import { type Adjustment, Counter } from "../../core/pipeline/points/counter.ts";
import type { CounterMarks, SavedTotal } from "./saved_total.ts";
import { type CallTerm, Fault, type Outcome, textOf } from "./term.ts";

export interface TotalOwner {
  /** The total or one of its counters has changed. `isUrgent` says that a crash should not undo that. */
  changed(total: Total, isUrgent: boolean): void;
  /** `counter` is the text of the counter's term. */
  adjusted(total: Total, counter: string, adjustment: Adjustment): void;
  /** The epoch time, if the clock can be trusted. */
  trustedNowMs(): number | undefined;
}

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
  readonly #marks: Map<string, CounterMarks>;
  #balance = 0;
  readonly #saved: SavedTotal | undefined;

  constructor(saved: SavedTotal | undefined, readonly owner: TotalOwner) {
    this.#saved = saved;
    this.#marks = new Map(Object.entries(saved?.marks ?? {}));
    [this.value, this.#balance] = [saved?.total ?? 0, saved?.balance ?? 0];
  }

  /** Takes the term that computes it from now on. Returns whether a counter's last reading has had to be dropped. */
  assign(term: CallTerm, shown: SavedTotal["shown"]): boolean {
    const before = this.term === undefined ? this.#savedCounters(term) : this.#counters;
    [this.term, this.shown] = [term, shown];
    this.#counters = new Map(
      term.parts?.map(({ subject, term }) => {
        const counter = before.get(subject)?.counter ?? this.#newCounter(subject);
        return [subject, { counter, text: textOf(term) }];
      }),
    );
    for (const subject of this.#marks.keys()) if (!this.#counters.has(subject)) this.#marks.delete(subject);
    return needsNewBaseline([...before.keys()], [...this.#counters.keys()]);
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
    if (!canSettle || !(this.#balance > 0)) return this.value;
    const step = this.#balance;
    this.#balance = 0;
    return this.add(step);
  }

  toSaved(): SavedTotal {
    const { key: _, ...name } = this.term.total!;
    const [nowMs, monotonicMs] = [this.owner.trustedNowMs(), performance.now()];
    const counters = [...this.#counters].filter(([, { counter }]) => counter.state !== undefined).map((
      [subject, { counter }],
    ) => [subject, { ...counter.state!, readMs: nowMs && Math.round(nowMs - (monotonicMs - counter.readMs)) }]);
    return {
      format: 2,
      ...name,
      total: this.value,
      shown: this.shown,
      last: this.#lastForFormat1(),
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

  #savedCounters({ parts = [], total }: CallTerm): Map<string, { counter: Counter }> {
    const { last, sources, counters = {} } = this.#saved ?? {};
    const entries = Object.entries(counters);
    if (last !== undefined && entries.length === 0 && parts.length > 0) {
      // Format 1 has one reading of the whole argument, which is comparable if no device that it reads has changed.
      const subject = parts.length === 1 && sources === total!.sources ? parts[0].subject : "";
      entries.push([subject, { level: last, pace: 0, step: 0, rises: 0 }]);
    }
    return new Map(entries.map(([subject, state]) => [subject, { counter: this.#newCounter(subject, state) }]));
  }

  #newCounter(subject: string, saved?: NonNullable<SavedTotal["counters"]>[string]): Counter {
    const { readMs, ...state } = saved ?? {};
    const awayMs = this.owner.trustedNowMs()! - readMs!;
    return new Counter(
      saved && state as Counter["state"],
      performance.now() - (awayMs >= 0 ? awayMs : UNKNOWN_OUTAGE_MS),
      (adjustment) => this.owner.adjusted(this, this.#counters.get(subject)!.text, adjustment),
    );
  }
}
