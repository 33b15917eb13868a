// What hysteresis, the delays and the rolling mean remember. It outlives their device and is saved, so neither a reload
// nor a restart switches anything. Each is known by a digest of its call. Times are monotonic.

import { epochNowMs } from "../../../core/base/clock.ts";
import type { DeviceConfig } from "../../../core/pipeline/devices/driver.ts";
import type { DriverState } from "../../../core/pipeline/devices/driver_state.ts";
import type { ComputedSettings } from "../schema.ts";
import { callsOf } from "../term.ts";
import { type MeanStretch, RollingMean } from "./rolling_mean.ts";

// No device can have that name.
const SAVED_PREFIX = "$control/";
// A mean is saved a few times in its period, within these bounds.
const [SAVES_PER_MEAN, MIN_MEAN_SAVE_MS, MAX_MEAN_SAVE_MS] = [10, 10_000, 300_000];

/** It is stored as JSON, so its keys are a format. */
interface SavedMean {
  format: 1;
  /** The epoch time at which its last stretch ends. */
  endMs: number;
  stretches: MeanStretch[];
}

/** Gives whether it is on, after taking this side if one is given. */
export type Side = (isOn?: boolean) => boolean;

export interface Delay {
  readonly side: Side;
  /** Since when its input has differed from it. */
  differsSinceMs?: number;
}

export function meanSaveIntervalMs(lengthMs: number): number {
  return Math.min(MAX_MEAN_SAVE_MS, Math.max(MIN_MEAN_SAVE_MS, lengthMs / SAVES_PER_MEAN));
}

export class Memories {
  readonly #sides = new Map<string, Delay>();
  readonly #means = new Map<string, { mean: RollingMean; savedMs: number }>();

  static of(state: DriverState): Memories {
    return state.loaded("memories", () => new Memories(state));
  }

  private constructor(readonly state: DriverState) {}

  /** A hysteresis has only the side. */
  switchAt(key: string): Delay {
    if (this.#sides.has(key)) return this.#sides.get(key)!;
    let wasOn = this.state.saved(SAVED_PREFIX + key) !== undefined;
    const side: Side = (isOn = wasOn) => {
      if (isOn !== wasOn) this.state.save(SAVED_PREFIX + key, isOn ? { format: 1 } : null, "grouped");
      return wasOn = isOn;
    };
    return this.#sides.set(key, { side }).get(key)!;
  }

  /** What was saved is taken up only if a trusted clock tells how old it is. */
  rollingMean(key: string, lengthMs: number): RollingMean {
    if (this.#means.has(key)) return this.#means.get(key)!.mean;
    const [mean, nowMs] = [new RollingMean(lengthMs), performance.now()];
    const saved = this.state.saved(SAVED_PREFIX + key) as SavedMean | undefined;
    const ageMs = saved?.format === 1 && this.state.clock.isTrusted ? epochNowMs() - saved.endMs : Infinity;
    if (ageMs >= 0 && ageMs < lengthMs) mean.restore(saved!.stretches, nowMs - ageMs);
    this.#means.set(key, { mean, savedMs: nowMs });
    return mean;
  }

  /** Saves those that are due, or all. */
  saveMeans(savesAll = false): void {
    const nowMs = performance.now();
    for (const [key, kept] of this.state.clock.isTrusted ? this.#means : []) {
      if (!savesAll && nowMs - kept.savedMs < meanSaveIntervalMs(kept.mean.lengthMs)) continue;
      kept.savedMs = nowMs;
      const saved: SavedMean = { format: 1, endMs: epochNowMs(), stretches: kept.mean.stretchesUpTo(nowMs) };
      this.state.save(SAVED_PREFIX + key, saved, "grouped");
    }
  }

  /** Forgets what none of these devices needs. */
  adopt(devices: readonly DeviceConfig<ComputedSettings>[]): void {
    const formulas = devices.flatMap(({ settings, isDisabled }) => isDisabled ? [] : [...settings.formulas!.values()]);
    const calls = formulas.flatMap(({ term, clear }) => [...callsOf(term), ...clear ? callsOf(clear) : []]);
    const used = new Set(calls.map(({ memory }) => memory));
    for (const memories of [this.#sides, this.#means]) {
      for (const key of memories.keys()) if (!used.has(key)) memories.delete(key);
    }
    for (const key of this.state.allSaved().keys()) {
      if (key.startsWith(SAVED_PREFIX) && !used.has(key.slice(SAVED_PREFIX.length))) this.state.save(key, null);
    }
  }
}
