// The counters of one device: which point each reads, and how its readings get their times.

import { epochNowMs } from "../../base/clock.ts";
import type { DeviceConfig, Quantisation } from "../devices/driver.ts";
import { MAX_INTERVAL_POINTS } from "../devices/intervals_entry.ts";
import { quantisationOf } from "../devices/quantisation.ts";
import { lengthMsOf } from "../points/grid.ts";
import type { Point, PointSpec } from "../points/point.ts";
import { Register, type RegisterOwner, type SavedRegister } from "./register.ts";
import { matchByIdentity, placeDigestOf } from "./saved_profile.ts";
import { UntimedReadings } from "./untimed_readings.ts";

// A reading's own time is used if it is this recent. Otherwise the clock has been stepped since.
const MAX_READING_AGE_MS = 10_000;
// A poll may come this late on a busy gateway.
const JITTER_MS = 250;
// The share of an interval by which a reading may always miss a boundary, and by which it may if polls are that slow.
const [USUAL_SHARE, SLOW_POLL_SHARE] = [1 / 100, 1 / 30];
// A short interval would otherwise be an estimate even with a poll each second or two.
const MIN_SLOW_POLL_TOLERANCE_MS = 1500;

/** The reading that is nearest to a boundary is half a poll from it at most, and that poll may be late. */
function toleranceMsOf(lengthMs: number, pollMs = Infinity): number {
  const widestMs = Math.min(0.75 * lengthMs, Math.max(SLOW_POLL_SHARE * lengthMs, MIN_SLOW_POLL_TOLERANCE_MS));
  return Math.min(widestMs, Math.max(0.75 * pollMs, USUAL_SHARE * lengthMs, JITTER_MS));
}

/** The readings of a point that are not yet counted, and what they mean. */
interface WaitingPoint {
  readings: UntimedReadings;
  spec: PointSpec;
  quantisation: Quantisation | undefined;
}

export class RegisterSet {
  /** Those that the configuration has had, with the ones that it still has first. */
  all: Register[];
  /** By point, those that it still has. */
  active: Map<string, Register> = new Map();
  hasUnsavedSamples = false;
  #config: DeviceConfig | undefined;
  #serialNumber: string | undefined;
  readonly #waiting = new Map<Register, WaitingPoint>();
  readonly #failing = new Set<Register>();

  constructor(saved: readonly SavedRegister[], readonly owner: RegisterOwner, readonly isOnTrial: () => boolean) {
    this.all = saved.map((register) => new Register(register, owner));
  }

  /** The epoch time of the latest sample of any counter. */
  get sampledMs(): number {
    return this.all.reduce((ms, { sampledMs = ms }) => Math.max(ms, sampledMs), -Infinity);
  }

  /** The same of the earliest that is kept. */
  get firstSampledMs(): number {
    return this.all.reduce((ms, { saved }) => Math.min(ms, saved.samples[0]?.timeMs ?? ms), Infinity);
  }

  /** Those whose edit may yet be rolled back. What is counted is never taken back, so their readings wait. */
  get onTrial(): Register[] {
    return this.all.filter((register) => this.#isOnTrial(register));
  }

  /** Gives each of a device's counters the register that it goes on from. Without a device, none is read. */
  assign(config: DeviceConfig | undefined): void {
    [this.#config, this.active, this.#serialNumber] = [config, new Map(), undefined];
    for (const register of this.all) register.missed();
    for (const register of this.#waiting.keys()) if (register.hasMoved) this.#waiting.delete(register);
    if (config === undefined) return;
    const { driver, settings, intervals } = config;
    const wanted = new Map(intervals!.points.map((name) => [name, { name, places: [placeDigestOf(config, name)] }]));
    const known = new Map(this.all.map((each) => [each, { name: each.saved.name, places: [each.saved.place] }]));
    const matches = matchByIdentity(wanted, known);
    for (const [name, { places: [place] }] of wanted) {
      const register = matches.get(name) ??
        new Register({ name, place, decimals: 0, samples: [], reported: { counted: 0 } }, this.owner);
      if (register.saved.place !== place) this.#waiting.delete(register);
      Object.assign(register.saved, { name, place });
      register.wrapAt = intervals!.wrapAt;
      register.toleranceMs = toleranceMsOf(lengthMsOf(intervals!), driver.pollMs?.(settings, name));
      this.active.set(name, register);
    }
    const former = this.all.filter(({ saved }) => !this.active.has(saved.name) && saved.samples.length > 0);
    this.all = [...this.active.values(), ...former.slice(0, MAX_INTERVAL_POINTS)];
  }

  /** Takes the points of a poll. While the clock cannot be trusted, or on a trial, their readings wait for `timeReadings`. */
  take(points: readonly Point[], isClockTrusted: boolean): void {
    const serialNumberPoint = this.#config?.driver.serialNumberPoint?.(this.#config.settings);
    for (const point of points) {
      if (point.spec.name === serialNumberPoint) {
        this.#serialNumber = point.value?.toString() ?? this.#serialNumber;
      }
      const register = this.active.get(point.spec.name);
      if (register !== undefined) this.#takePoint(register, point, isClockTrusted);
    }
  }

  /** Is called once the clock can be trusted. */
  timeReadings(): void {
    for (const [register, { readings, spec, quantisation }] of this.#waiting) {
      if (this.#isOnTrial(register)) continue;
      this.#waiting.delete(register);
      if (register.spec !== spec) register.describe(spec, quantisation);
      for (const reading of readings) register.read(reading);
      this.hasUnsavedSamples = true;
    }
  }

  #isOnTrial(register: Register): boolean {
    return register.hasMoved && this.isOnTrial();
  }

  #takePoint(register: Register, { spec, raw, timeMs, serialNumber }: Point, isClockTrusted: boolean): void {
    const value = typeof raw === "bigint" && Number.isSafeInteger(Number(raw)) ? Number(raw) : raw;
    if (typeof value !== "number") {
      register.missed();
      // A meter that falls silent may be about to be swapped, with the gateway's power off too.
      register.hasNews ||= this.hasUnsavedSamples && !this.#failing.has(register);
      return void this.#failing.add(register);
    }
    this.#failing.delete(register);
    const ageMs = epochNowMs() - timeMs;
    const atMs = performance.now() - (ageMs > 0 && ageMs < MAX_READING_AGE_MS ? ageMs : 0);
    const reading = { value, atMs, serialNumber: serialNumber ?? this.#serialNumber };
    if (isClockTrusted && !this.#isOnTrial(register)) {
      if (register.spec !== spec) register.describe(spec, quantisationOf(this.#config!, spec));
      register.read(reading);
      this.hasUnsavedSamples = true;
    } else {
      const { readings = new UntimedReadings() } = this.#waiting.get(register) ?? {};
      readings.add(reading);
      this.#waiting.set(register, { readings, spec, quantisation: quantisationOf(this.#config!, spec) });
    }
  }
}
