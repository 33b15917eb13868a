import { type Use, worstDiskBytes } from "../capacity.ts";
import type { Committer } from "./committer.ts";
import type { FileTotals } from "../sqlite/store_file.ts";

/** How much the store holds: the file's latest totals, and the changes that are still to be committed. */
export class StoreCounts {
  totals: FileTotals = {
    ...{ nextId: 0, messages: 0, setAside: 0, commits: 0, usedBytes: 0, diskBytes: 0 },
    ...{ alarm: null, mayHaveUnusedSeries: false, salvages: 0, isSalvageWaiting: false },
  };
  refused = 0;
  dropped = 0;

  constructor(readonly committer: Committer) {}

  /** How many messages are in the queue, counting those in flight. */
  get messages(): number {
    const { pending, pendingRemovals } = this.committer;
    return Math.max(0, this.totals.messages + pending.messages - pendingRemovals.size);
  }

  get setAside(): number {
    return this.totals.setAside + this.committer.pending.setAside;
  }

  get use(): Use {
    const { diskBytes, removedBytes } = this.committer.pending;
    return {
      messages: this.messages + this.setAside,
      bytes: this.totals.usedBytes - removedBytes + worstDiskBytes(diskBytes),
    };
  }
}
