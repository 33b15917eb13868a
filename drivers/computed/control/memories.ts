// What hysteresis, the delays and the rolling mean remember. It outlives their device, so a reload switches nothing.
// Each is known by a digest of its call. Times are monotonic.

import type { DeviceConfig } from "../../../core/pipeline/devices/driver.ts";
import type { DriverState } from "../../../core/pipeline/devices/driver_state.ts";
import type { ComputedSettings } from "../schema.ts";
import { callsOf } from "../term.ts";
import { RollingMean } from "./rolling_mean.ts";

// No device can have that name.
const SAVED_PREFIX = "$hysteresis/";

export interface Delay {
  isOn: boolean;
  /** Since when its input has differed from it. */
  differsSinceMs?: number;
}

export class Memories {
  readonly #byKey = new Map<string, unknown>();

  static of(state: DriverState): Memories {
    return state.loaded("memories", () => new Memories(state));
  }

  private constructor(readonly state: DriverState) {}

  delay(key: string): Delay {
    return this.#at(key, () => ({ isOn: false }));
  }

  rollingMean(key: string, lengthMs: number): RollingMean {
    return this.#at(key, () => new RollingMean(lengthMs));
  }

  /** Between its two limits nothing else tells which side a hysteresis is on, so that is saved. */
  hysteresis(key: string): (isOn: boolean | undefined) => boolean {
    return this.#at(key, () => {
      let wasOn = this.state.saved(SAVED_PREFIX + key) !== undefined;
      return (isOn = wasOn) => {
        if (isOn !== wasOn) this.state.save(SAVED_PREFIX + key, isOn ? { format: 1 } : null, "grouped");
        return wasOn = isOn;
      };
    });
  }

  /** Forgets what none of these devices needs. */
  adopt(devices: readonly DeviceConfig<ComputedSettings>[]): void {
    const formulas = devices.flatMap(({ settings, isDisabled }) => isDisabled ? [] : [...settings.formulas!.values()]);
    const calls = formulas.flatMap(({ term, clear }) => [...callsOf(term), ...clear ? callsOf(clear) : []]);
    const used = new Set(calls.map(({ memory }) => memory));
    for (const key of this.#byKey.keys()) if (!used.has(key)) this.#byKey.delete(key);
    for (const key of this.state.allSaved().keys()) {
      if (key.startsWith(SAVED_PREFIX) && !used.has(key.slice(SAVED_PREFIX.length))) this.state.save(key, null);
    }
  }

  #at<Memory>(key: string, create: () => Memory): Memory {
    return (this.#byKey.get(key) ?? this.#byKey.set(key, create()).get(key)) as Memory;
  }
}
