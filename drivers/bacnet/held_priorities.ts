// The priorities at which a device has been written. One that an edit of a point leaves behind would hold for ever.

import type { DeviceConfig, DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { DriverState } from "../../core/pipeline/devices/driver_state.ts";
import { channelsOf, type ObjectChannel } from "./channels.ts";
import type { BacnetSettings } from "./schema.ts";

type Hold = [object: number, priority: number];

/** It is stored as JSON, so its keys are a format. */
interface SavedHolds {
  format: 1;
  holds: Hold[];
}

function keyOf(name: string, deviceId: number): string {
  return `holds/${name}/${deviceId}`;
}

/** Gives the holds of a device that has been renamed to the one that now has its id and one of those objects. */
export function adoptHolds(devices: readonly DeviceConfig<BacnetSettings>[], state: DriverState): void {
  const keys = new Set(devices.map(({ name, settings }) => keyOf(name, settings.deviceId)));
  for (const [key, { holds }] of state.allSaved() as Map<string, SavedHolds>) {
    const heir = keys.has(key)
      ? undefined
      : devices.find(({ settings: { deviceId, points } }) =>
        key.endsWith(`/${deviceId}`) &&
        channelsOf(points).some(({ object }) => holds.some((hold) => hold[0] === object))
      );
    if (heir === undefined) continue;
    const heirKey = keyOf(heir.name, heir.settings.deviceId);
    const own = (state.saved(heirKey) as SavedHolds | undefined)?.holds ?? [];
    state.save(heirKey, { format: 1, holds: [...own, ...holds] } satisfies SavedHolds);
    state.save(key, null);
  }
}

export class HeldPriorities {
  readonly #key: string;
  #holds: Hold[];

  constructor(deviceId: number, readonly context: DeviceContext) {
    this.#key = keyOf(context.name, deviceId);
    this.#holds = (context.state.saved(this.#key) as SavedHolds | undefined)?.holds ?? [];
  }

  /** Resolves once that is saved, or the disk has failed. */
  async note({ object, priority }: ObjectChannel, isHeld: boolean): Promise<void> {
    const others = this.#holds.filter((hold) => hold[0] !== object || hold[1] !== priority);
    if (isHeld === others.length < this.#holds.length) return;
    const holds = this.#holds = isHeld ? [...others, [object, priority]] : others;
    const saved = holds.length === 0 ? null : { format: 1, holds } satisfies SavedHolds;
    // The plant is controlled even while the disk fails, which is a problem of its own.
    await this.context.state.saveOrRefuse(this.#key, saved).catch(() => {});
  }

  /** The channels as they were, of the objects that are still points, but no longer at a priority that is held. */
  leftBehind(channels: readonly ObjectChannel[]): ObjectChannel[] {
    return this.#holds.flatMap(([object, priority]) => {
      const own = channels.filter((channel) => channel.object === object);
      return own.length === 0 || own.some((channel) => channel.priority === priority) ? [] : { ...own[0], priority };
    });
  }
}
