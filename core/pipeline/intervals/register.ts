// One counter that intervals are made of: the readings of it that are believed, and how much of it has been reported.
// It does no I/O and reads no clock.

import type { Quantisation } from "../devices/driver.ts";
import { type Adjustment, Counter, type CounterState } from "../points/counter.ts";
import { modestRise, ordinaryPaceOf } from "../points/counter_limits.ts";
import { stepBetween } from "../points/counter_rule.ts";
import { Scaling } from "../points/decimal.ts";
import type { PointSpec } from "../points/point.ts";
import { isUnitChange, unitFactor } from "../points/unit_change.ts";
import { type EarlierPlace, returnTo, withPlace } from "./earlier_places.ts";
import { addSample, type CounterSample, isMeasuredBetween, valueAt } from "./samples.ts";

/** It is stored as JSON, so its keys are a format. Counts are in the counter's own steps. */
export interface SavedRegister {
  name: string;
  unit?: string;
  /** A digest of where and how the point is read. */
  place: string;
  /** The same as of its last reading. */
  readPlace?: string;
  /** The unit as of its last reading that had one. */
  readUnit?: string;
  /** That of the meter which gave its last reading, if its driver tells. */
  serialNumber?: string;
  earlierPlaces?: EarlierPlace[];
  /** Absent for a counter that is no whole number, whose steps are then those of its unit. */
  quantisation?: Quantisation;
  /** The most decimals that a reading has had. Every sum is rounded to them, and so is exact. */
  decimals: number;
  counter?: CounterState;
  /** The epoch time of the last reading that was believed. */
  readMs?: number;
  /** From the last before the open interval. */
  samples: CounterSample[];
  /** What had been counted at the end of its last record, and its part of that record under the name that it had then. */
  reported: { counted: number; endMs?: number; isEstimate?: true; name?: string; values?: IntervalValues };
}

/** `atMs` is monotonic. */
export interface RegisterReading {
  value: number;
  atMs: number;
  serialNumber?: string;
}

/** A point's part of a record, in its own unit. It is stored too. */
export interface IntervalValues {
  rise: number;
  reading: number;
  isEstimated: boolean;
}

export interface RegisterOwner {
  endAfter(timeMs: number): number;
  /** How far the wall clock is ahead of the monotonic one. */
  readonly clockLeadMs: number;
  adjusted(register: Register, adjustment: Adjustment): void;
  unitChanged(register: Register, from: string): void;
  /** What had been counted in a former unit, and had not been reported, cannot go into a record. */
  droppedRise(register: Register, rise: number, unit: string): void;
}

// A double holds a number of this many digits exactly, with one to spare for sums.
const [MAX_DIGITS, MAX_DECIMALS] = [14, 9];
const MAX_HELD_READINGS = 64;

export class Register {
  /** How far from a boundary a reading may be, and still stand for it. */
  toleranceMs = 0;
  /** In the point's own unit, where that is not what its type or its device says. */
  wrapAt: number | undefined;
  /** Whether the point has been written since its last reading. */
  wasWritten = false;
  /** Whether something has been learnt that a crash should not undo. */
  hasNews = false;
  /** The monotonic time since which a record has been waiting for it. */
  awaitedSinceMs: number | undefined;
  /** The point that it reads. */
  spec: PointSpec | undefined;
  /** What turns counts from before an edit of its scale into present ones, should it be another counter. */
  #formerScaleFactor = 1;
  /** As `Counter.ordinaryPace`, in the steps of the point that it reads. */
  #ordinaryPace = 0;
  #counter: Counter | undefined;
  /** The readings since the last one that was believed. */
  #held: RegisterReading[] = [];
  #isInDoubt = false;

  constructor(readonly saved: SavedRegister, readonly owner: RegisterOwner) {}

  /** The epoch time of its latest sample. */
  get sampledMs(): number | undefined {
    return this.saved.samples.at(-1)?.timeMs;
  }

  /** Whether the point has been edited since its last reading, so that the next may be of another counter. */
  get hasMoved(): boolean {
    const { place, readPlace = place } = this.saved;
    return readPlace !== place;
  }

  /** Takes the point that it reads from now on. */
  describe(spec: PointSpec, quantisation: Quantisation | undefined): void {
    const { saved } = this;
    const factor = (saved.quantisation?.scale ?? 1) / (quantisation?.scale ?? 1);
    this.#formerScaleFactor = saved.unit === spec.unit ? factor : 1;
    [this.spec, saved.unit, saved.quantisation] = [spec, spec.unit, quantisation];
    this.#ordinaryPace = ordinaryPaceOf(spec.unit) / (quantisation?.scale ?? 1);
  }

  /** Notes that the counter could not be read. */
  missed(): void {
    this.#counter?.missed();
  }

  read({ value: given, atMs, serialNumber = this.saved.serialNumber }: RegisterReading): void {
    const { saved } = this;
    const [value, wrapAt] = [this.#inSteps(given), this.#wrapInSteps];
    const readMs = Math.min(atMs, (saved.readMs ?? Infinity) - this.owner.clockLeadMs);
    this.#counter ??= new Counter(saved.counter, readMs, this.#adjusted);
    const isSwapped = serialNumber !== (saved.serialNumber ?? serialNumber);
    const mayBeAnother = saved.counter !== undefined &&
      (this.hasMoved || this.wasWritten || isSwapped || this.#hasNewUnit);
    if (this.#hasNewUnit) this.owner.unitChanged(this, saved.readUnit!);
    const regained = mayBeAnother ? this.#goOnFrom({ value, atMs }, isSwapped) : 0;
    [saved.readPlace, saved.serialNumber, this.wasWritten] = [saved.place, serialNumber, false];
    saved.readUnit = saved.unit ?? saved.readUnit;
    const counter = this.#counter;
    counter.ordinaryPace = this.#ordinaryPace;
    const [risesBefore, wasBelowLevel] = [counter.state?.rises, counter.isBelowLevel];
    const rise = regained + counter.read(value, atMs, wrapAt);
    const { level, rises } = saved.counter = counter.state!;
    this.hasNews ||= rises !== risesBefore;
    const counted = this.#rounded((saved.samples.at(-1)?.counted ?? 0) + rise);
    // One reading a little below the level is a glitch. More of them are a correction, during which nothing is counted.
    const isBelieved = !counter.isHoldingBack && (!counter.isBelowLevel || wasBelowLevel);
    this.#isInDoubt ||= isBelieved && counter.isBelowLevel;
    if (isBelieved || rise > 0) {
      // Readings that were held back until now keep their own times, since a load is often switched at a boundary.
      for (const held of this.#held.splice(0)) {
        const rest = this.#rounded(stepBetween(held.value, level, wrapAt));
        const earlier = this.#rounded(counted - rest);
        if (rest >= 0 && earlier >= saved.samples.at(-1)!.counted) this.#sample(held.atMs, earlier, held.value);
      }
      this.#sample(isBelieved ? atMs : counter.readMs, counted, level);
      saved.readMs = Math.round(counter.readMs + this.owner.clockLeadMs);
    }
    if (counter.isHoldingBack && this.#held.push({ value, atMs }) > MAX_HELD_READINGS) this.#held.shift();
  }

  /** Whether it has been read before this boundary, and has something that no record has had. */
  hasPartUpTo(endMs: number): boolean {
    const { samples: [first], reported } = this.saved;
    return first?.timeMs < endMs && (this.sampledMs! > (reported.endMs ?? -Infinity) || this.#hasUnreportedRise);
  }

  /** What it will have reported once the record of the interval that ends here is stored. It changes nothing. */
  closed(startMs: number | undefined, endMs: number): SavedRegister["reported"] {
    const { samples, reported, quantisation: { scale = 1, offset = 0 } = {} } = this.saved;
    const end = valueAt(samples, endMs, this.toleranceMs);
    const counted = Math.max(reported.counted, this.#rounded(end.counted));
    const isExact = startMs !== undefined && reported.endMs === startMs && reported.isEstimate !== true &&
      isMeasuredBetween(samples, valueAt(samples, startMs, this.toleranceMs), end);
    const values = {
      rise: new Scaling(scale, 0).apply(this.#rounded(counted - reported.counted)),
      reading: new Scaling(scale, offset).apply(this.#rounded(end.level + counted - end.counted)),
      isEstimated: !isExact,
    };
    return { counted, endMs, name: this.saved.name, values, ...!end.isMeasured && { isEstimate: true } };
  }

  /** Forgets the samples that no interval after this boundary needs. */
  dropSamplesBefore(boundaryMs: number): void {
    const { samples } = this.saved;
    samples.splice(0, Math.max(0, samples.findLastIndex(({ timeMs }) => timeMs < boundaryMs)));
  }

  /** Puts all that is still to be reported at this time, because the clock that timed it has turned out wrong. */
  restartAt(timeMs: number): void {
    const { samples, reported } = this.saved;
    const last = samples.at(-1);
    if (last !== undefined) samples.splice(0, Infinity, { ...last, timeMs, isInDoubt: true });
    this.saved.reported = { counted: reported.counted };
  }

  /** An amount of the counter's own steps in the point's unit. */
  inUnit(steps: number): number {
    return new Scaling(this.saved.quantisation?.scale ?? 1, 0).apply(this.#rounded(steps));
  }

  get #hasUnreportedRise(): boolean {
    return this.saved.samples.at(-1)!.counted > this.saved.reported.counted;
  }

  get #wrapInSteps(): number {
    const { quantisation } = this.saved;
    const wrapAt = this.wrapAt ?? this.spec?.wrapAt;
    if (wrapAt === undefined) return quantisation?.wrapAt ?? Infinity;
    return quantisation === undefined ? wrapAt : Math.round(wrapAt / quantisation.scale);
  }

  /** Whether its unit is another than at its last reading, although the point is read as it was. */
  get #hasNewUnit(): boolean {
    return !this.hasMoved && isUnitChange(this.saved.readUnit, this.saved.unit);
  }

  /** What turns counts in the unit of its last reading into present ones. It is 0 where nothing does. */
  #convertUnit(): number {
    const { readUnit, unit, samples, reported } = this.saved;
    const factor = unitFactor(readUnit!, unit!) ?? 0;
    if (factor === 0 && this.#hasUnreportedRise) {
      this.owner.droppedRise(this, this.inUnit(samples.at(-1)!.counted - reported.counted), readUnit!);
    }
    for (const sample of samples) sample.level *= factor || 1;
    return factor;
  }

  #inSteps(value: number): number {
    const { saved, saved: { quantisation } } = this;
    if (quantisation !== undefined) return Math.round((value - quantisation.offset) / quantisation.scale);
    const mayHaveMore = (): boolean =>
      saved.decimals < MAX_DECIMALS && Math.abs(value) < 10 ** (MAX_DIGITS - saved.decimals - 1);
    // A computed value can be off in its last bits, as 0.1 + 0.2 is.
    const isCut = (): boolean => Math.abs(this.#rounded(value) - value) > 4 * Number.EPSILON * Math.abs(value);
    while (isCut() && mayHaveMore()) saved.decimals++;
    return this.#rounded(value);
  }

  #rounded(steps: number): number {
    const factor = 10 ** this.saved.decimals;
    return Math.round(steps * factor) / factor;
  }

  readonly #adjusted = (adjustment: Adjustment): void => {
    this.#isInDoubt = this.hasNews = true;
    this.owner.adjusted(this, adjustment);
  };

  /**
   * A counter that has been edited or written, or has a new unit, goes on only if its first reading does, or if it is back
   * where it has been read before. A meter with another serial number never does. Returns what it has used there meanwhile.
   */
  #goOnFrom({ value, atMs }: RegisterReading, isSwapped: boolean): number {
    const { saved, saved: { counter: state, samples, earlierPlaces = [] } } = this;
    const step = stepBetween(state!.level, value, this.#wrapInSteps);
    if (!isSwapped && step >= 0 && step <= modestRise(state!, atMs - this.#counter!.readMs)) return 0;
    this.#held = [];
    const factor = this.#hasNewUnit && saved.quantisation === undefined ? this.#convertUnit() : this.#formerScaleFactor;
    for (const each of [...samples, saved.reported, ...earlierPlaces]) each.counted *= factor;
    this.#formerScaleFactor = 1;
    const now = { value, epochMs: atMs + this.owner.clockLeadMs, counted: samples.at(-1)!.counted };
    const earlier = this.hasMoved ? earlierPlaces.find(({ place }) => place === saved.place) : undefined;
    const back = earlier && returnTo(earlier, now, this.#wrapInSteps);
    if (this.hasMoved) {
      const left = { place: saved.readPlace!, counter: state!, readMs: saved.readMs!, counted: now.counted };
      saved.earlierPlaces = withPlace(earlierPlaces.filter((each) => each !== earlier), left);
    }
    this.#adjusted({ kind: "baseline", from: state!.level, to: value, counted: 0, ...back });
    this.#counter = new Counter(back && { ...earlier!.counter, level: value }, atMs, this.#adjusted);
    return back?.kind === "return" ? back.counted : 0;
  }

  /** Samples keep their order even if the clock is put back. The rise until it has caught up is then in doubt. */
  #sample(atMs: number, counted: number, level: number): void {
    const shownMs = Math.round(atMs + this.owner.clockLeadMs);
    const timeMs = Math.max(shownMs, this.sampledMs ?? -Infinity);
    const isInDoubt = this.#isInDoubt || timeMs - shownMs > this.toleranceMs;
    addSample(this.saved.samples, { timeMs, counted, level, ...isInDoubt && { isInDoubt } }, this.owner.endAfter);
    this.#isInDoubt = false;
  }
}
