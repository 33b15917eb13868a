// Follows a counter whose limits nobody has stated, such as a meter's. It learns how fast the counter rises, and
// believes no unusual reading until a later one agrees with it. It does no I/O and reads no clock.

import { changeBetween, hasReturned, stepBetween } from "./counter_rule.ts";

/** All that must outlive the process. It is stored as JSON, so its keys are a format. */
export interface CounterState {
  /** The highest reading that has been believed since the last baseline. */
  level: number;
  /** The fastest that it has risen, in counts a second. */
  pace: number;
  /** The most that it has risen from one reading to the next. */
  step: number;
  /** How many rises the step is from, up to the number that makes them sure. */
  rises: number;
  /**
   * The level that it has left for a new baseline, what has been counted since, how far it then jumped, and how many
   * jumps of about that size there have been in a row.
   */
  former?: { level: number; counted: number; jump: number; jumps: number };
}

/** A decision that later readings have confirmed, and that a person may want to check. */
export interface Adjustment {
  kind: "reset" | "baseline" | "return" | "stepBack" | "largeRise";
  from: number;
  to: number;
  /** What has been counted for it. */
  counted: number;
}

interface Reading {
  value: number;
  atMs: number;
}

// As multiples of what the counter has been seen to do: a usual rise is counted at once, and a large one is flagged.
// Beyond the possible, a rise is a jump.
const [USUAL, LARGE, POSSIBLE, POSSIBLE_WHILE_UNSURE] = [2, 10, 100, 1000];
const SURE_RISES = 10;
// While the pace is unsure, these stand in: for a usual step, a possible one from 0, and a possible one from elsewhere.
const [UNSURE_USUAL, UNSURE_FROM_ZERO, UNSURE_POSSIBLE] = [100, 10_000, 100_000];
// Lines that arrive in one piece have no time between them to divide by.
const MIN_ELAPSED_MS = 10;
// However long it has been, more than the use of this time is likelier to be what a spare has brought along.
const MAX_RESET_AGE_MS = 600_000;
const FORMER_KEPT_MS = 3_600_000;
const READINGS_TO_STEP_BACK = 3;
// So many jumps of a size are no swaps, but the way in which the counter rises.
const JUMPS_TO_BELIEVE = 3;

export class Counter {
  /** How many readings have turned out to be false. */
  ignoredReadings = 0;
  /** Whether the state has changed since this was last made false. */
  hasChanged = false;
  /** The readings that agree with each other and not with the level: the first of them, and the latest. */
  #unconfirmed: Reading[] = [];
  #readingsBelow = 0;
  #followsGap = true;
  /** The monotonic times of the last reading that was believed, of the last rise, and of the last new baseline. */
  #readMs: number;
  #roseMs: number;
  #leftMs: number;

  /** `readMs` is the monotonic time at which the counter last had the level of `state`. */
  constructor(
    public state: CounterState | undefined,
    readMs: number,
    readonly adjusted: (adjustment: Adjustment) => void,
  ) {
    this.#readMs = this.#roseMs = this.#leftMs = readMs;
  }

  /** The monotonic time of the last reading that was believed. */
  get readMs(): number {
    return this.#readMs;
  }

  get isHoldingBack(): boolean {
    return this.#unconfirmed.length > 0;
  }

  /** The reading that is waiting to be confirmed, unless that is only a brisk rise. */
  doubted(wrapAt: number): number | undefined {
    const [first] = this.#unconfirmed;
    if (first === undefined) return undefined;
    const step = stepBetween(this.state!.level, first.value, wrapAt);
    return step >= 0 && step <= this.#limit(POSSIBLE, first.atMs - this.#readMs) ? undefined : first.value;
  }

  /** Notes that the counter could not be read. It has gone on counting, so that time is not lost. */
  missed(): void {
    this.#followsGap = true;
  }

  /** Returns what there is to count. `nowMs` is monotonic. */
  read(value: number, nowMs: number, wrapAt: number): number {
    if (this.state === undefined) {
      this.state = { level: value, pace: 0, step: 0, rises: 0 };
      this.#restart(value, nowMs);
      return 0;
    }
    const { state } = this;
    const reading = { value, atMs: nowMs };
    if (state.former !== undefined && nowMs - this.#leftMs > FORMER_KEPT_MS) state.former = undefined;
    if (state.former !== undefined && this.#isReturn(reading, wrapAt)) return this.#return(reading, wrapAt);
    const step = this.#stepTo(value, wrapAt);
    // The time that has passed would let any single reading through after an outage, and a placeholder near the wrap.
    const usualStep = isPlaceholder(value, wrapAt)
      ? this.#limit(1, 0)
      : this.#limit(USUAL, this.#followsGap ? 0 : nowMs - this.#readMs);
    const isUsual = step >= 0 ? step <= usualStep : this.#isCorrection(value, step);
    if (!isUsual) return this.#doubt(reading, wrapAt);
    this.#discardUnconfirmed();
    return step >= 0 ? this.#rise(step, reading) : this.#stepBack(reading);
  }

  /** As `stepBetween`, but a counter that has just wrapped may also step back through its wrap. */
  #stepTo(value: number, wrapAt: number, from: number = this.state!.level): number {
    const step = stepBetween(from, value, wrapAt);
    return wrapAt - step > 0 && wrapAt - step < wrapAt / 256 ? step - wrapAt : step;
  }

  /** The most that a rise can be and still be `factor` times what has been seen. `since` is other evidence of that. */
  #limit(factor: number, elapsedMs: number, since = { pace: 0, step: 0 }): number {
    const { level, pace, step, rises } = this.state!;
    const seen = Math.max(pace, since.pace) * elapsedMs / 1000 + Math.max(step, since.step);
    if (rises >= SURE_RISES) return factor * seen;
    if (factor < POSSIBLE) return Math.max(factor * seen, UNSURE_USUAL);
    const guess = level === 0 ? UNSURE_FROM_ZERO : Math.max(UNSURE_POSSIBLE, LARGE * Math.abs(level));
    return Math.max(POSSIBLE_WHILE_UNSURE * seen, since.step > 0 ? UNSURE_USUAL : guess);
  }

  /** A small step back is a correction. Counting goes on once the counter has passed its level again. */
  #isCorrection(value: number, step: number): boolean {
    const { level, step: largestStep, rises } = this.state!;
    const isNearerZero = value >= 0 && value < level / 2;
    return !isNearerZero && -step <= Math.max(POSSIBLE * largestStep, rises < SURE_RISES ? UNSURE_USUAL : 0);
  }

  #rise(step: number, { value, atMs }: Reading): number {
    const state = this.state!;
    if (this.#readingsBelow >= READINGS_TO_STEP_BACK) {
      this.adjusted({ kind: "return", from: state.level, to: value, counted: step });
    }
    if (step > 0) {
      state.pace = Math.max(state.pace, 1000 * step / Math.max(atMs - this.#roseMs, MIN_ELAPSED_MS));
      if (!this.#followsGap) {
        [state.step, state.rises] = [Math.max(state.step, step), Math.min(state.rises + 1, SURE_RISES)];
      }
      // A counter that has climbed past its former level has shown that it really was reset.
      if (state.former !== undefined && state.level < state.former.level && value >= state.former.level) {
        state.former = undefined;
      }
      state.level = value;
      if (state.former !== undefined) state.former.counted += step;
      [this.#roseMs, this.hasChanged] = [atMs, true];
    }
    [this.#readMs, this.#followsGap, this.#readingsBelow] = [atMs, false, 0];
    return step;
  }

  #stepBack({ value }: Reading): number {
    if (++this.#readingsBelow === READINGS_TO_STEP_BACK) {
      this.adjusted({ kind: "stepBack", from: this.state!.level, to: value, counted: 0 });
    }
    return 0;
  }

  #discardUnconfirmed(): void {
    if (this.#unconfirmed.length === 0) return;
    this.ignoredReadings += this.#unconfirmed.length;
    [this.#unconfirmed, this.#followsGap] = [[], true];
  }

  /** Holds an unusual reading back, or decides about the one before it. */
  #doubt(reading: Reading, wrapAt: number): number {
    const [first, latest = first] = this.#unconfirmed;
    const step = latest === undefined ? -1 : stepBetween(latest.value, reading.value, wrapAt);
    const firstStep = first && stepBetween(this.state!.level, first.value, wrapAt);
    const isPossible = step >= 0 && step <= this.#limit(POSSIBLE, reading.atMs - latest.atMs);
    // A counter that has become far faster than it ever was shows that by two more steps like its first.
    const keepsPace = step > 0 && firstStep > 0 && step <= POSSIBLE * firstStep;
    const stepFromLevel = stepBetween(this.state!.level, reading.value, wrapAt);
    const isNearerLevel = stepFromLevel >= 0 && stepFromLevel < step;
    if (isNearerLevel || latest?.value === wrapAt - 1 || (!isPossible && !keepsPace)) this.#discardUnconfirmed();
    if (isPlaceholder(reading.value, wrapAt)) this.#unconfirmed = [reading];
    else if (this.#unconfirmed.length === 0 || (!isPossible && latest === first)) this.#unconfirmed.push(reading);
    else return this.#confirm([...this.#unconfirmed.splice(0), reading], wrapAt);
    return 0;
  }

  #confirm([first, ...later]: Reading[], wrapAt: number): number {
    const state = this.state!;
    const { level: from, former, rises } = state;
    const readings = [first, ...later];
    const steps = later.map(({ value }, index) => stepBetween(readings[index].value, value, wrapAt));
    const step = Math.min(...steps);
    const since = { step, pace: 1000 * step / Math.max(later.at(-1)!.atMs - first.atMs, MIN_ELAPSED_MS) };
    const elapsedMs = first.atMs - this.#readMs;
    const largeRise = this.#limit(LARGE, elapsedMs, since);
    const maxAfterReset = this.#limit(LARGE, Math.min(elapsedMs, MAX_RESET_AGE_MS), since);
    // Where a fall could be a reset or a large rise through the wrap, the reset counts less.
    const mayBeReset = rises >= SURE_RISES && first.value < from && first.value <= maxAfterReset;
    const maxRise = mayBeReset ? largeRise : this.#limit(POSSIBLE, elapsedMs, since);
    const change = changeBetween([from], [first.value], { wrapAt, maxRise, maxAfterReset });
    const jump = first.value - from;
    const isLikeFormer = former !== undefined && jump > 0 && jump < USUAL * former.jump && former.jump < USUAL * jump;
    const jumps = isLikeFormer ? former.jumps + 1 : 1;
    let counted: number;
    if (change.kind === "rise") {
      const isLarge = change.counted[0] > largeRise && (rises >= SURE_RISES || change.counted[0] > UNSURE_FROM_ZERO);
      counted = this.#rise(change.counted[0], first);
      if (isLarge) this.adjusted({ kind: "largeRise", from, to: first.value, counted });
    } else if (jumps === JUMPS_TO_BELIEVE) {
      state.former = undefined;
      counted = this.#rise(jump, first);
      this.adjusted({ kind: "largeRise", from, to: first.value, counted });
    } else {
      counted = change.kind === "reset" ? first.value : 0;
      state.former = { level: from, counted, jump, jumps };
      this.#restart(first.value, this.#leftMs = first.atMs);
      this.adjusted({ kind: change.kind === "reset" ? "reset" : "baseline", from, to: first.value, counted });
    }
    return later.reduce((sum, reading, index) => sum + this.#rise(steps[index], reading), counted);
  }

  #isReturn({ value, atMs }: Reading, wrapAt: number): boolean {
    const { level, former, pace, step: largestStep } = this.state!;
    const maxRise = LARGE * (pace * (atMs - this.#readMs) / 1000 + largestStep);
    const step = this.#stepTo(value, wrapAt, former!.level);
    const stepFromLevel = this.#stepTo(value, wrapAt);
    if (isPlaceholder(value, wrapAt) || (stepFromLevel < 0 && this.#isCorrection(value, stepFromLevel))) return false;
    return hasReturned([former!.level], [level], [value], { wrapAt, maxRise }) &&
      Math.abs(step) <= this.#limit(LARGE, atMs - this.#leftMs) + former!.counted;
  }

  /** What has been counted meanwhile is taken as part of the counter's rise since it left. */
  #return({ value, atMs }: Reading, wrapAt: number): number {
    const state = this.state!;
    const { level: from, former } = state;
    const uncounted = this.#stepTo(value, wrapAt, former!.level) - former!.counted;
    state.former = undefined;
    this.#discardUnconfirmed();
    this.#restart(value + Math.max(0, -uncounted), atMs);
    this.adjusted({ kind: "return", from, to: value, counted: Math.max(0, uncounted) });
    return Math.max(0, uncounted);
  }

  #restart(level: number, atMs: number): void {
    this.state!.level = level;
    [this.#readMs, this.#roseMs, this.#followsGap, this.#readingsBelow, this.hasChanged] = [atMs, atMs, false, 0, true];
  }
}

/** A device that is starting or broken gives 0 or all ones for as long as that lasts, so repeating them confirms nothing. */
function isPlaceholder(value: number, wrapAt: number): boolean {
  return value === 0 || value === wrapAt - 1;
}
