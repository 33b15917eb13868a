// The refused parts of a reading that was partly taken become messages of their own, each with its own fate.

import { priorityAt } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import type { SendGroup } from "./flight.ts";

const STATE_KEY = "uplink/spilled";

/**
 * A reading is removed only once its parts are stored. So that a crash between the two does not send them twice, the
 * parts are stored together with a note of the reading's position.
 */
export class RejectedParts {
  readonly #positions = new Set<number>();

  constructor(readonly store: Store) {}

  /** Whether the last process had stored this reading's parts. */
  has(position: number): boolean {
    return JSON.parse(this.store.state(STATE_KEY) ?? "[]").includes(position);
  }

  /** Calls `removeReading`, and resolves to true, if there was room for all of them. */
  async spill({ messages: [{ position }], refused }: SendGroup, removeReading: () => void): Promise<boolean> {
    const { store } = this;
    const note = (): [string, string] => [STATE_KEY, JSON.stringify([...this.#positions])];
    this.#positions.add(position);
    const stored = refused.map(({ publication }, index) =>
      store.append(
        { ...publication!, priority: priorityAt(position) },
        "grouped",
        index === refused.length - 1 ? [note()] : [],
      )
    );
    const isWhole = (await Promise.allSettled(stored)).every(({ status }) => status === "fulfilled");
    if (isWhole) {
      removeReading();
      store.flush().then(() => this.#positions.delete(position));
    } else {
      this.#positions.delete(position);
      store.saveState(note());
    }
    return isWhole;
  }
}
