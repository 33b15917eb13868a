// When a broker accepts some parts of a split reading and rejects others, the rejected parts become messages of their
// own.

import { priorityAt } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import type { SendGroup } from "./flight.ts";

// The key is part of the store's format.
const STATE_KEY = "uplink/spilled";

/**
 * A reading is removed only once its parts are stored. So that a crash between the two does not send the parts twice,
 * they are stored together with a note of the reading's position.
 */
export class RejectedParts {
  readonly #store: Store;
  /** The readings whose parts are stored, and whose own removal is not yet synced. */
  readonly #positions = new Set<number>();

  constructor(store: Store) {
    this.#store = store;
  }

  /** Whether the last process had stored the rejected parts of the reading at this position. */
  wereStored(position: number): boolean {
    return JSON.parse(this.#store.state(STATE_KEY) ?? "[]").includes(position);
  }

  /** Calls `removeReading`, and resolves to true, if the store had room for all of the parts. */
  async store({ messages: [{ position }], rejectedParts }: SendGroup, removeReading: () => void): Promise<boolean> {
    const store = this.#store;
    const note = (): [string, string] => [STATE_KEY, JSON.stringify([...this.#positions])];
    this.#positions.add(position);
    // A flag that arrived after the readings that follow it would never be taken back.
    const parts = rejectedParts.map(({ publication }) => publication!).filter(({ raisesFlag }) => !raisesFlag);
    const stored = parts.map((part, index) =>
      store.append({ ...part, priority: priorityAt(position) }, "grouped", index === parts.length - 1 ? [note()] : [])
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
