// Up to release 0.2.0, counts and windows were stored at the priority of raw readings. New ones go ahead of that only
// once such a backlog has gone, or they would arrive before older ones.

import { DEFAULT_PRIORITY, recordPriorityOf, type StateEntry } from "../store/message.ts";
import type { CommitTime } from "../store/queue/commit_delay.ts";

/** What this needs of the store. */
export interface BacklogRecord {
  readonly isOpen: boolean;
  readonly waiting: number;
  latestState(key: string): string | undefined;
  saveState(state: StateEntry, when: CommitTime): Promise<void>;
}

const STATE: StateEntry = ["priorities", JSON.stringify({ format: 1 })];

export class RecordPriority {
  #isAhead = false;

  constructor(readonly store: BacklogRecord) {}

  /** That of the counts, stops and windows of a device whose readings have this priority. */
  of(devicePriority: number | undefined): number {
    return this.review() ? recordPriorityOf(devicePriority) : devicePriority ?? DEFAULT_PRIORITY;
  }

  /** Returns whether the store holds no backlog of an earlier release. */
  review(): boolean {
    const { store } = this;
    if (this.#isAhead || !store.isOpen) return true;
    const isKnown = store.latestState(STATE[0]) !== undefined;
    // The state is on the disk by the time that any later message is.
    if (!isKnown && store.waiting === 0) store.saveState(STATE, "later");
    return this.#isAhead = isKnown || store.waiting === 0;
  }
}
