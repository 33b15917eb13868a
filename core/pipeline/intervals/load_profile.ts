// One device's series of interval records, which metering calls its load profile. A record leaves the saved state in
// the transaction that stores it, one at a time, so a crash neither loses nor repeats one.

import { epochNowMs } from "../../base/clock.ts";
import { messageOf } from "../../base/errors.ts";
import type { DeviceConfig } from "../devices/driver.ts";
import type { DeviceEvent, DriverState } from "../devices/driver_state.ts";
import { type IntervalRecord, intervalSpecs } from "../devices/intervals_entry.ts";
import { ADJUSTMENT_SUBTOPIC, adjustmentMetrics, describeAdjustment } from "../points/adjustment.ts";
import type { Adjustment } from "../points/counter.ts";
import { Grid, lengthMsOf } from "../points/grid.ts";
import type { Metric, MetricSpec } from "../points/metrics.ts";
import type { Point } from "../points/point.ts";
import { noticeUnitChange } from "../points/unit_change.ts";
import { INTERVAL_SUBTOPIC } from "../publish/shaper.ts";
import type { IntervalValues, Register, RegisterOwner } from "./register.ts";
import { RegisterSet } from "./register_set.ts";
import type { SavedProfile } from "./saved_profile.ts";

export interface ProfileSurroundings {
  readonly state: DriverState;
  /** Whether the configuration may yet be rolled back. */
  /** As `OtherDevice.lackOf`. */
  lackOf(device: string, point: string): string | undefined;
  /** Stores a message of a device, which need not be running. */
  publish(device: string, event: DeviceEvent): Promise<void>;
  /** Offers a stored record to whatever keeps copies, and resolves once that has it. */
  offerCopy(record: IntervalRecord): Promise<void>;
}

const [HOUR_MS, DAY_MS] = [3_600_000, 86_400_000];
// A record waits for a counter that is bad while others are read for the shorter of these, or for three of its polls.
const [MAX_WAIT_MS, MAX_WAITING_RECORDS] = [HOUR_MS, 100];
// A longer gap is likelier to be a wrong clock, or would flood the store.
const [MAX_GAP_MS, MAX_FILLED_RECORDS] = [400 * DAY_MS, 100_000];
// A clock that is behind the last reading is waited for, up to this far. It is a problem from the shorter time on.
const [MAX_BEHIND_MS, NOTICED_BEHIND_MS] = [2 * DAY_MS, 60_000];
const NOT_READ = "it could not be read at the interval's end, so its rise is in a later record";

export class LoadProfile implements RegisterOwner {
  clockLeadMs = 0;
  readonly registers: RegisterSet;
  #grid: Grid;
  #config: DeviceConfig | undefined;
  /** The record that is on its way to the disk. */
  #storing: Promise<void> | undefined;
  /** Why the store has not taken the next record. */
  #refusal: string | undefined;
  #isStopped = false;
  #isSaveDue = false;
  #hasOfferedLastRecord = false;
  /** The boundary that was last worked out, and the time that it was for. Most readings share it. */
  #known = { fromMs: Infinity, endMs: -Infinity };

  constructor(readonly key: string, readonly saved: SavedProfile, readonly surroundings: ProfileSurroundings) {
    this.#grid = new Grid(saved.lengthMs, saved.timeZone);
    this.registers = new RegisterSet(saved.registers, this, () => surroundings.state.isOnTrial());
  }

  readonly endAfter = (timeMs: number): number => {
    const { fromMs, endMs } = this.#known;
    if (timeMs < fromMs || timeMs >= endMs) this.#known = { fromMs: timeMs, endMs: this.#grid.endAfter(timeMs) };
    return this.#known.endMs;
  };

  /** Goes on with this device. Without one, only what has been read so far is still reported. */
  assign(config: DeviceConfig | undefined): void {
    if (config === this.#config) return;
    this.#listTrouble(undefined);
    if (config !== undefined && !this.#hasOfferedLastRecord) this.#offerLastRecord();
    this.registers.assign(this.#config = config);
    if (config !== undefined) {
      const { name: device, intervals, timeZone } = config;
      Object.assign(this.saved, { device, lengthMs: lengthMsOf(intervals!), timeZone });
      [this.#grid, this.#known] = [new Grid(this.saved.lengthMs, timeZone), { fromMs: Infinity, endMs: -Infinity }];
      this.#isSaveDue = true;
    }
    this.save();
  }

  take(points: readonly Point[]): void {
    const isClockTrusted = this.#followClock();
    this.registers.take(points, isClockTrusted);
    if (isClockTrusted && this.#refusal === undefined) this.#storeNextRecord();
    this.#saveIfDue();
  }

  /** Does what is due although nothing has been read, and tries a refused record again. */
  review(): void {
    const isClockTrusted = this.#followClock();
    if (isClockTrusted) this.#storeNextRecord();
    this.#listTrouble(this.#trouble(isClockTrusted));
  }

  /** Saves the samples that have been taken since the last save. */
  save(): void {
    this.#isSaveDue ||= this.registers.hasUnsavedSamples;
    this.#saveIfDue();
  }

  /** Resolves once nothing more will be stored. Records that are still due follow after the next start. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    await this.#storing;
    this.save();
  }

  adjusted(register: Register, { kind, from, to, counted }: Adjustment): void {
    const [{ device }, { name }, { problems }] = [this.saved, register.saved, this.surroundings.state];
    const inUnit = { kind, from: register.inUnit(from), to: register.inUnit(to), counted: register.inUnit(counted) };
    const { text, values } = describeAdjustment(`${device}.${name}`, inUnit);
    const part = `intervals ${device}.${name}`;
    if (kind === "return") problems.set(part);
    else problems.notice(part, `${text}. Its interval is marked as an estimate. Check the meter.`);
    const metrics = adjustmentMetrics(name, kind, text, values);
    // A store that refuses it is a problem of its own, and the log has the text.
    this.surroundings.publish(device, { subtopic: ADJUSTMENT_SUBTOPIC, sentOn: epochNowMs(), metrics }).catch(() => {});
  }

  unitChanged({ saved: { name, unit } }: Register, from: string): void {
    noticeUnitChange(this.surroundings.state.problems, `${this.saved.device}.${name}`, from, unit);
  }

  droppedRise({ saved: { name } }: Register, rise: number, unit: string): void {
    const text = `the last ${rise} ${unit} before its unit changed cannot be converted, and are in no record.`;
    this.surroundings.state.problems.notice(`gap in the intervals of ${this.saved.device}.${name}`, text);
  }

  /** Returns whether the clock can be trusted. */
  #followClock(): boolean {
    if (!this.surroundings.state.clock.isTrusted) return false;
    const nowMs = epochNowMs();
    this.clockLeadMs = nowMs - performance.now();
    if (this.#config !== undefined) this.#bridgeLeap(nowMs);
    this.registers.timeReadings();
    return true;
  }

  /** Goes on from the present time if the last sample is too far from it for the grid between to be filled or awaited. */
  #bridgeLeap(nowMs: number): void {
    const { saved, registers: { all, sampledMs } } = this;
    const maxGapMs = Math.min(MAX_GAP_MS, MAX_FILLED_RECORDS * saved.lengthMs);
    const isAhead = nowMs - sampledMs > maxGapMs;
    if (sampledMs === -Infinity || (!isAhead && sampledMs - nowMs <= MAX_BEHIND_MS)) return;
    const hasReturned = !isAhead && Math.abs(nowMs - saved.leftMs!) <= maxGapMs;
    const leftMs = isAhead ? saved.leftMs ?? saved.endMs : undefined;
    [saved.endMs, saved.leftMs] = [hasReturned ? saved.leftMs : undefined, leftMs];
    for (const register of all) register.restartAt(saved.endMs ?? nowMs);
    this.#isSaveDue = true;
    const [from, to] = [sampledMs, nowMs].map((ms) => new Date(ms).toISOString());
    const text = `it was last read at ${from}, and it is now ${to}. The intervals go on from now, and the next one ` +
      "has all that has not been reported. Check the clock.";
    this.surroundings.state.problems.notice(`gap in the intervals of ${saved.device}`, text);
  }

  #storeNextRecord(): void {
    if (this.#storing !== undefined || this.#isStopped) return;
    const fromMs = this.saved.endMs ?? this.registers.firstSampledMs;
    const endMs = fromMs === Infinity ? Infinity : this.endAfter(fromMs);
    if (epochNowMs() < endMs || !this.#isComplete(endMs)) return;
    this.#waitFor(this.#store(endMs));
  }

  #waitFor(storing: Promise<void>): void {
    this.#storing = storing.then(() => {
      this.#storing = undefined;
      if (this.#refusal === undefined) this.review();
      this.#saveIfDue();
    });
  }

  /** Each record waits for the copy of the one before it, so only the last one's can have been lost in a crash. */
  #offerLastRecord(): void {
    this.#hasOfferedLastRecord = true;
    const { recordedAs: device, endMs } = this.saved;
    const parts = this.registers.all.filter(({ saved: { reported } }) => reported.values && reported.endMs === endMs);
    if (parts.length === 0 || this.#storing !== undefined) return;
    const metrics = parts.flatMap(({ saved: { unit, reported } }) =>
      metricsOf({ name: reported.name!, unit }, reported.values)
    );
    this.#waitFor(this.surroundings.offerCopy({ device: device!, endMs: endMs!, metrics, isRepeat: true }));
  }

  /** Whether all that the record with this end waits for has been read. */
  #isComplete(endMs: number): boolean {
    const [config, { all, active, sampledMs }] = [this.#config, this.registers];
    if (config === undefined) return all.some((register) => register.hasPartUpTo(endMs));
    if (sampledMs < endMs) return false;
    const [nowMs, waitMs] = [performance.now(), Math.min(MAX_WAIT_MS, MAX_WAITING_RECORDS * this.saved.lengthMs)];
    let isAnyAwaited = false;
    for (const [name, register] of active) {
      register.awaitedSinceMs = register.sampledMs! < endMs ? register.awaitedSinceMs ?? nowMs : undefined;
      const pollMs = config.driver.pollMs?.(config.settings, name) ?? 0;
      isAnyAwaited ||= nowMs - register.awaitedSinceMs! < Math.max(waitMs, 3 * pollMs);
    }
    return !isAnyAwaited;
  }

  async #store(endMs: number): Promise<void> {
    const { saved, saved: { endMs: lastEndMs }, registers: { all, active } } = this;
    // After an edit of the grid, the first record begins off it.
    const startMs = lastEndMs !== undefined && this.#grid.isBoundary(lastEndMs) ? lastEndMs : undefined;
    const isActive = (register: Register): boolean => active.get(register.saved.name) === register;
    const read = all.filter((each) => each.hasPartUpTo(endMs) && (each.sampledMs! >= endMs || !isActive(each)));
    const closings = new Map(read.map((register) => [register, register.closed(startMs, endMs)]));
    const listed = all.filter((register) => closings.has(register) || isActive(register));
    const registers = all.map((each) => ({ ...each.saved, reported: closings.get(each) ?? each.saved.reported }));
    const metrics = listed.flatMap((register) => metricsOf(register.saved, closings.get(register)?.values));
    const { device } = saved;
    this.#noteSaved();
    try {
      await this.surroundings.publish(device, {
        subtopic: INTERVAL_SUBTOPIC,
        sentOn: endMs,
        // A later step of the clock must not move it off the grid.
        clock: null,
        metrics,
        commit: "now",
        states: { [this.key]: { ...saved, endMs, recordedAs: device, registers } },
      });
    } catch (error) {
      this.registers.hasUnsavedSamples = true;
      return void (this.#refusal = messageOf(error));
    }
    this.#refusal = undefined;
    // A leap of the clock has started the series afresh meanwhile, if its end is another.
    if (saved.endMs === lastEndMs) saved.endMs = endMs;
    saved.recordedAs = device;
    for (const [register, reported] of closings) register.saved.reported = reported;
    for (const register of all) register.dropSamplesBefore(endMs);
    await this.surroundings.offerCopy({ device, endMs, metrics, isRepeat: false });
  }

  /** A save must not overtake the state that a record is taking to the disk. */
  #saveIfDue(): void {
    const { all } = this.registers;
    if (this.#storing !== undefined || !(this.#isSaveDue || all.some(({ hasNews }) => hasNews))) return;
    this.#noteSaved();
    this.surroundings.state.save(this.key, { ...this.saved, registers: all.map(({ saved }) => saved) }, "grouped");
  }

  #noteSaved(): void {
    this.#isSaveDue = this.registers.hasUnsavedSamples = false;
    for (const register of this.registers.all) register.hasNews = false;
  }

  #trouble(isClockTrusted: boolean): string | undefined {
    if (this.#refusal !== undefined) return `records are waiting, and none is lost: ${this.#refusal}`;
    if (this.#config === undefined) return undefined;
    if (!isClockTrusted) return "no record is made until the clock can be trusted. They then follow, with their times.";
    const { sampledMs, onTrial: [edited], active } = this.registers;
    const lack = active.keys().map((name) => this.surroundings.lackOf(this.saved.device, name)).find(Boolean);
    if (lack !== undefined) return lack;
    if (edited !== undefined) {
      return `${edited.saved.name} has been edited, so its records wait until the trial has ended.`;
    }
    if (sampledMs - epochNowMs() <= NOTICED_BEHIND_MS) return undefined;
    return `the clock has been put back, so no record is made until ${new Date(sampledMs).toISOString()}. ` +
      "The next one then has all that was used. Check the clock.";
  }

  #listTrouble(trouble: string | undefined): void {
    this.surroundings.state.problems.set(`intervals ${this.saved.device}`, ...trouble === undefined ? [] : [trouble]);
  }
}

function metricsOf(point: Pick<MetricSpec, "name" | "unit">, values: IntervalValues | undefined): Metric[] {
  const specs = intervalSpecs(point);
  if (values === undefined) return [{ spec: specs[0], value: null, reason: NOT_READ }];
  return [values.rise, values.reading, values.isEstimated].map((value, at) => ({
    spec: specs[at],
    value,
    reason: null,
  }));
}
