// Follows a counter whose limits nobody has stated, such as a meter's. It learns how fast the counter rises, and
// believes no unusual reading until a later one agrees with it. It does no I/O and reads no clock.

import {
  type CounterHistory,
  isCorrection,
  keepsPace,
  LARGE,
  modestRise,
  possibleRise,
  seenRise,
  type SeenRises,
  SURE_RISES,
  TELLING_RISES,
  unflaggedRise,
  UNSURE,
  USUAL,
  usualRise,
} from "./counter_limits.ts";
import { changeBetween, hasReturned, stepBetween } from "./counter_rule.ts";

/** All that must outlive the process. It is stored as JSON, so its keys are a format. */
export interface CounterState extends CounterHistory {
  /**
   * The level that it has left for a new baseline, what has been counted since, how far it then jumped, and how many
   * jumps of about that size there have been in a row.
   */
  former?: { level: number; counted: number; jump: number; jumps: number };
}

/** A decision that later readings have confirmed, and that a person may want to check. */
export interface Adjustment {
  kind: "reset" | "baseline" | "return" | "stepBack" | "largeRise" | "overcount";
  from: number;
  to: number;
  /** What has been counted for it. */
  counted: number;
}

interface Reading {
  value: number;
  atMs: number;
}

/** What the first of some readings that agree stands for. */
interface Verdict {
  kind: "rise" | "largeRise" | "reset" | "baseline";
  counted: number;
  /** How many like jumps there have been in a row, with this one. */
  jumps: number;
}

// Lines that arrive in one piece have no time between them to divide by.
const MIN_ELAPSED_MS = 10;
// However long it has been, more than the use of this time is likelier to be what a spare has brought along.
const MAX_RESET_AGE_MS = 600_000;
const FORMER_KEPT_MS = 3_600_000;
const NEAR_SHARE_OF_JUMP = 1 / 8;
const READINGS_TO_STEP_BACK = 3;
// So many jumps of a size, with nothing between them, are no swaps but the way in which the counter rises.
const JUMPS_TO_BELIEVE = 3;
// What is counted is never taken back, so a large amount waits for many readings, or for a few over a long time.
const LONG_HOLD = { readings: 10, slowReadings: 3, slowMs: 60_000 };

export class Counter {
  /** How many readings have turned out to be false. */
  ignoredReadings = 0;
  /** Whether the state has changed since this was last made false. */
  hasChanged = false;
  /** In counts a second, a pace that is possible whatever it has been seen to do. */
  ordinaryPace = 0;
  /** The readings that agree with each other and not with the level. */
  #unconfirmed: Reading[] = [];
  /** How it stood before its last unusual rise, which may yet turn out to be false. */
  #beforeRise: SeenRises & Reading & { rise: number } | undefined;
  #readingsBelow = 0;
  #followsGap = true;
  #hasRepeated = false;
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

  /** Whether its last reading was below its level, and has been taken as a correction. */
  get isBelowLevel(): boolean {
    return this.#readingsBelow > 0;
  }

  /** The reading that is waiting to be confirmed, unless that is only a brisk rise. */
  doubted(wrapAt: number): number | undefined {
    const [first] = this.#unconfirmed;
    if (first === undefined) return undefined;
    const isPossible = this.#isPossible({ value: this.state!.level, atMs: this.#readMs }, first, wrapAt);
    return isPossible ? undefined : first.value;
  }

  /** Notes that the counter could not be read. It has gone on counting, so that time is not lost. */
  missed(): void {
    this.#followsGap = true;
  }

  /** Goes on from a reading that is known to be of another counter, such as a meter with another number. */
  replace(value: number, nowMs: number): void {
    const from = this.state?.level;
    [this.state, this.#unconfirmed] = [undefined, []];
    this.read(value, nowMs, Infinity);
    if (from !== undefined) this.adjusted({ kind: "baseline", from, to: value, counted: 0 });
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
    this.#hasRepeated ||= step === 0 && this.#readingsBelow === 0;
    // The time that has passed would let any single reading through after an outage, and a placeholder near the wrap.
    const usualStep = isPlaceholder(value, wrapAt)
      ? usualRise(state, 0, 1, this.#hasRepeated)
      : usualRise(state, this.#followsGap ? 0 : nowMs - this.#readMs, USUAL, this.#hasRepeated);
    const isUsual = step >= 0
      ? step <= usualStep
      : isCorrection(state, value, step) && !this.#disprovesRise(reading, wrapAt);
    // All ones as the only reading so far are likelier to come from a device that was starting, than to precede a wrap.
    if (!isUsual && state.pace === 0 && state.level === wrapAt - 1) {
      this.#restart(value, nowMs);
      return 0;
    }
    if (!isUsual) return this.#doubt(reading, wrapAt);
    this.#discardUnconfirmed();
    return step >= 0 ? this.#rise(step, reading) : this.#stepBack(reading);
  }

  #readAll(readings: readonly Reading[], wrapAt: number): number {
    return readings.reduce((sum, { value, atMs }) => sum + this.read(value, atMs, wrapAt), 0);
  }

  /** As `stepBetween`, but a counter that has just wrapped may also step back through its wrap. */
  #stepTo(value: number, wrapAt: number, from: number = this.state!.level): number {
    const step = stepBetween(from, value, wrapAt);
    return wrapAt - step > 0 && wrapAt - step < wrapAt / 256 ? step - wrapAt : step;
  }

  #isPossible(from: Reading, to: Reading, wrapAt: number): boolean {
    const step = stepBetween(from.value, to.value, wrapAt);
    return step >= 0 && step <= this.#possibleRise(to.atMs - from.atMs);
  }

  #possibleRise(elapsedMs: number, since?: SeenRises): number {
    return Math.max(possibleRise(this.state!, elapsedMs, since), this.ordinaryPace * elapsedMs / 1000);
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

  /** Holds an unusual reading back, or decides about those before it. */
  #doubt(reading: Reading, wrapAt: number): number {
    if (this.isHoldingBack && !this.#agrees(reading, wrapAt)) this.#discardUnconfirmed();
    if (isPlaceholder(reading.value, wrapAt)) this.#unconfirmed = [];
    const readings = this.#unconfirmed;
    if (readings.push(reading) === 1) return 0;
    const [first] = readings;
    if (this.#disprovesRise(first, wrapAt)) return this.#disproveRise(readings.splice(0), wrapAt);
    const jumps = readings.filter((each, at) => at > 0 && !this.#isPossible(readings[at - 1], each, wrapAt));
    const { kind, counted } = this.#judge(readings, wrapAt);
    const isLarge = kind === "largeRise" && (this.state!.rises >= TELLING_RISES || counted > UNSURE.large);
    const hasLasted = readings.length >= LONG_HOLD.readings ||
      (readings.length >= LONG_HOLD.slowReadings && reading.atMs - first.atMs >= LONG_HOLD.slowMs);
    if ((isLarge || jumps.length > 0) && !hasLasted) return 0;
    // A counter that has become far faster shows that again and again. One further jump is a matter of its own.
    const rest = jumps.length === 1 ? readings.splice(readings.indexOf(jumps[0])) : [];
    if (readings.length === 1) this.#discardUnconfirmed();
    return (this.isHoldingBack ? this.#confirm(readings.splice(0), wrapAt) : 0) + this.#readAll(rest, wrapAt);
  }

  /** Whether a reading goes on from those that are held back. */
  #agrees(reading: Reading, wrapAt: number): boolean {
    const [first, latest] = [this.#unconfirmed[0], this.#unconfirmed.at(-1)!];
    const [firstStep, stepFromLevel] = [first, reading].map(({ value }) =>
      stepBetween(this.state!.level, value, wrapAt)
    );
    const step = stepBetween(latest.value, reading.value, wrapAt);
    const isNearerLevel = stepFromLevel >= 0 && stepFromLevel < step;
    return !isNearerLevel && latest.value !== wrapAt - 1 &&
      (this.#isPossible(latest, reading, wrapAt) || keepsPace(step, firstStep));
  }

  #judge(readings: readonly Reading[], wrapAt: number): Verdict {
    const state = this.state!;
    const { level: from, former, rises } = state;
    const [first] = readings;
    const step = Math.min(...stepsOf(readings, wrapAt));
    const since = { step, pace: 1000 * step / Math.max(readings.at(-1)!.atMs - first.atMs, MIN_ELAPSED_MS) };
    const elapsedMs = first.atMs - this.#readMs;
    const unflagged = unflaggedRise(state, elapsedMs, since);
    const maxAfterReset = modestRise(state, Math.min(elapsedMs, MAX_RESET_AGE_MS), since);
    // Where a fall could be a reset or a large rise through the wrap, the reset counts less.
    const mayBeReset = rises >= SURE_RISES && first.value < from && first.value <= maxAfterReset;
    const maxRise = mayBeReset ? unflagged : this.#possibleRise(elapsedMs, since);
    const change = changeBetween([from], [first.value], { wrapAt, maxRise, maxAfterReset });
    const jump = first.value - from;
    const isLikeFormer = former?.counted === 0 && jump > 0 && jump < USUAL * former.jump && former.jump < USUAL * jump;
    const jumps = isLikeFormer ? former.jumps + 1 : 1;
    if (change.kind === "rise") {
      return { kind: change.counted[0] > unflagged ? "largeRise" : "rise", counted: change.counted[0], jumps: 0 };
    }
    if (jumps === JUMPS_TO_BELIEVE) return { kind: "largeRise", counted: jump, jumps };
    return change.kind === "reset"
      ? { kind: "reset", counted: first.value, jumps }
      : { kind: "baseline", counted: 0, jumps };
  }

  #confirm(readings: readonly Reading[], wrapAt: number): number {
    const state = this.state!;
    const [{ level: from, pace, step }, [first, ...later]] = [state, readings];
    const { kind, counted, jumps } = this.#judge(readings, wrapAt);
    if (kind === "reset" || kind === "baseline") {
      state.former = { level: from, counted, jump: first.value - from, jumps };
      this.#restart(first.value, this.#leftMs = first.atMs);
    } else {
      if (jumps === JUMPS_TO_BELIEVE) state.former = undefined;
      if (kind === "largeRise") this.#readingsBelow = 0;
      this.#beforeRise = { value: from, atMs: this.#readMs, pace, step, rise: counted };
      this.#rise(counted, first);
    }
    if (kind !== "rise") this.adjusted({ kind, from, to: first.value, counted });
    // No later reading has confirmed the last one.
    const steps = stepsOf(readings.slice(0, -1), wrapAt);
    return steps.reduce((sum, step, index) => sum + this.#rise(step, later[index]), counted) +
      this.#readAll(later.slice(-1), wrapAt);
  }

  /** Whether the counter has fallen back to where it would be without its last unusual rise. */
  #disprovesRise({ value, atMs }: Reading, wrapAt: number): boolean {
    const before = this.#beforeRise;
    if (before === undefined || atMs - before.atMs > FORMER_KEPT_MS || isPlaceholder(value, wrapAt)) return false;
    const [step, fall] = [stepBetween(before.value, value, wrapAt), -this.#stepTo(value, wrapAt)];
    return step >= 0 && step < fall && fall <= USUAL * before.rise &&
      step <= LARGE * seenRise(before, atMs - before.atMs);
  }

  /** Forgets what that rise has taught. The counter makes up for a small one by itself, and a large one is reported. */
  #disproveRise(readings: readonly Reading[], wrapAt: number): number {
    const state = this.state!;
    const [{ level: from }, [{ value, atMs }]] = [state, readings];
    [state.pace, state.step, this.hasChanged] = [this.#beforeRise!.pace, this.#beforeRise!.step, true];
    this.#beforeRise = undefined;
    const step = this.#stepTo(value, wrapAt);
    if (!isCorrection(state, value, step)) {
      this.#restart(value, atMs);
      this.adjusted({ kind: "overcount", from, to: value, counted: -step });
    }
    return this.#readAll(readings, wrapAt);
  }

  #isReturn({ value, atMs }: Reading, wrapAt: number): boolean {
    const state = this.state!;
    const { level, former } = state;
    const maxRise = LARGE * seenRise(state, atMs - this.#readMs);
    const step = this.#stepTo(value, wrapAt, former!.level);
    const stepFromLevel = this.#stepTo(value, wrapAt);
    if (isPlaceholder(value, wrapAt) || (stepFromLevel < 0 && isCorrection(state, value, stepFromLevel))) return false;
    // A spike is unlikely to hit the former level. A reading further from that must be usual, and needs a second one.
    const isNearFormer = Math.abs(step) <= NEAR_SHARE_OF_JUMP * Math.abs(former!.jump);
    const isUsual = Math.abs(step) <= usualRise(state, atMs - this.#leftMs, USUAL, false) + former!.counted;
    if (!isNearFormer && !(isUsual && this.isHoldingBack && this.#agrees({ value, atMs }, wrapAt))) return false;
    return hasReturned([former!.level], [level], [value], { wrapAt, maxRise }) &&
      Math.abs(step) <= modestRise(state, atMs - this.#leftMs) + former!.counted;
  }

  /** What has been counted meanwhile is taken as part of the counter's rise since it left. */
  #return({ value, atMs }: Reading, wrapAt: number): number {
    const state = this.state!;
    const { level: from, former } = state;
    const uncounted = this.#stepTo(value, wrapAt, former!.level) - former!.counted;
    const excess = Math.max(0, -uncounted);
    const isSmall = isCorrection({ ...state, level: value + excess }, value, -excess);
    state.former = undefined;
    this.#discardUnconfirmed();
    this.#restart(isSmall ? value + excess : value, atMs);
    if (isSmall) this.adjusted({ kind: "return", from, to: value, counted: Math.max(0, uncounted) });
    else this.adjusted({ kind: "overcount", from, to: value, counted: excess });
    return Math.max(0, uncounted);
  }

  #restart(level: number, atMs: number): void {
    [this.state!.level, this.#beforeRise] = [level, undefined];
    [this.#readMs, this.#roseMs, this.#followsGap, this.#readingsBelow, this.hasChanged] = [atMs, atMs, false, 0, true];
  }
}

function stepsOf(readings: readonly Reading[], wrapAt: number): number[] {
  return readings.slice(1).map(({ value }, index) => stepBetween(readings[index].value, value, wrapAt));
}

/** A device that is starting or broken gives 0 or all ones for as long as that lasts, so repeating them confirms nothing. */
function isPlaceholder(value: number, wrapAt: number): boolean {
  return value === 0 || value === wrapAt - 1;
}
