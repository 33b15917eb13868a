// The priorities at which a device has been written. One that an edit of a point leaves behind would hold for ever.

import type { DeviceContext } from "../../core/pipeline/devices/driver.ts";
import type { ObjectChannel } from "./channels.ts";

type Hold = [object: number, priority: number];

/** It is stored as JSON, so its keys are a format. */
interface SavedHolds {
  format: 1;
  holds: Hold[];
}

export class HeldPriorities {
  readonly #key: string;
  #holds: Hold[];

  constructor(deviceId: number, readonly context: DeviceContext) {
    this.#key = `holds/${context.name}/${deviceId}`;
    this.#holds = (context.state.saved(this.#key) as SavedHolds | undefined)?.holds ?? [];
  }

  note({ object, priority }: ObjectChannel, isHeld: boolean): void {
    const others = this.#holds.filter((hold) => hold[0] !== object || hold[1] !== priority);
    if (isHeld === others.length < this.#holds.length) return;
    const holds = this.#holds = isHeld ? [...others, [object, priority]] : others;
    this.context.state.save(this.#key, holds.length === 0 ? null : { format: 1, holds } satisfies SavedHolds);
  }

  /** The channels as they were, of the objects that are still points, but no longer at a priority that is held. */
  leftBehind(channels: readonly ObjectChannel[]): ObjectChannel[] {
    return this.#holds.flatMap(([object, priority]) => {
      const own = channels.filter((channel) => channel.object === object);
      return own.length === 0 || own.some((channel) => channel.priority === priority) ? [] : { ...own[0], priority };
    });
  }
}
