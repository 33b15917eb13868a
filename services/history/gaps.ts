// Finds the times without a good reading, which thinning to buckets would hide if they are shorter than a bucket.

/** From the last good reading before it to the first after it. */
export interface HistoryGap {
  from: number;
  to: number;
}

/** One missed poll makes a step twice as long as its neighbours, and is no gap yet. */
const GAP_STEPS = 2.5;
/** A fast poll may be late by this much on a busy gateway. */
const MIN_GAP_MS = 1000;

/** It judges each step by those beside it, since the period of a point may have been edited within the range. */
export class GapFinder {
  readonly #gaps: HistoryGap[] = [];
  #goodMs: number | undefined;
  #badFromMs: number | undefined;
  #lastMs = 0;
  /** The latest step between good readings, which is judged once the next is known, and the length of the one before. */
  #step: HistoryGap | undefined;
  #stepBeforeMs = 0;

  /** Gaps that begin within `resolutionMs` of each other are given as one, so there are no more gaps than buckets. */
  constructor(readonly resolutionMs: number) {}

  add(timeMs: number, isGood: boolean): void {
    // Readings overlap after the clock has been set back.
    if (timeMs < this.#lastMs) return;
    this.#lastMs = timeMs;
    if (!isGood) return void (this.#badFromMs ??= this.#goodMs ?? timeMs);
    if (this.#badFromMs !== undefined) {
      this.#judgeStep(0);
      this.#note({ from: this.#badFromMs, to: timeMs });
    } else if (this.#goodMs !== undefined) {
      this.#judgeStep(timeMs - this.#goodMs);
      this.#step = { from: this.#goodMs, to: timeMs };
    }
    [this.#goodMs, this.#badFromMs] = [timeMs, undefined];
  }

  finish(): HistoryGap[] {
    this.#judgeStep(0);
    if (this.#badFromMs !== undefined) this.#note({ from: this.#badFromMs, to: this.#lastMs });
    return this.#gaps;
  }

  /** `nextMs` is 0 if no step follows. */
  #judgeStep(nextMs: number): void {
    const step = this.#step;
    if (step === undefined) return;
    const [lengthMs, usualMs] = [step.to - step.from, Math.max(this.#stepBeforeMs, nextMs)];
    const isGap = usualMs > 0 && lengthMs >= MIN_GAP_MS && lengthMs > GAP_STEPS * usualMs;
    if (isGap) this.#note(step);
    [this.#step, this.#stepBeforeMs] = [undefined, isGap ? usualMs : lengthMs];
  }

  #note(gap: HistoryGap): void {
    const last = this.#gaps.at(-1);
    if (last !== undefined && gap.from - last.from < this.resolutionMs) last.to = gap.to;
    else this.#gaps.push(gap);
  }
}
