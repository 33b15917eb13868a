import type { FlightRecord } from "../message.ts";
import type { Commit } from "../sqlite/database.ts";
import { PositionSet } from "./position_set.ts";

export type Removal = "confirmed" | "dropped" | "setAside";

/** Everything in a transaction but its new messages. Unlike those, it is tried again until it has been written. */
export class Changes {
  readonly removals: Record<Removal, PositionSet> = {
    confirmed: new PositionSet(),
    dropped: new PositionSet(),
    setAside: new PositionSet(),
  };
  /** An estimate of the space that the confirmed and the dropped messages take. */
  freedBytes = 0;
  readonly flights: Map<number, FlightRecord | null> = new Map();
  readonly states: Map<string, string> = new Map();
  readonly extras: Pick<Commit, "alarm" | "testsRoom" | "sweepsSeries"> = {};
  bytes = 0;
  dueMs = Infinity;
  readonly written: PromiseWithResolvers<void> = Promise.withResolvers();

  get removalCount(): number {
    const { confirmed, dropped, setAside } = this.removals;
    return confirmed.size + dropped.size + setAside.size;
  }

  removes(position: number): boolean {
    const { confirmed, dropped, setAside } = this.removals;
    return confirmed.has(position) || dropped.has(position) || setAside.has(position);
  }
}

/** The positions that are still in the queue on disk, but that some changes will take out of it. */
export class PendingRemovals implements Iterable<number> {
  constructor(readonly changes: readonly Changes[]) {}

  get size(): number {
    let size = 0;
    for (const { removalCount } of this.changes) size += removalCount;
    return size;
  }

  has(position: number): boolean {
    for (const each of this.changes) if (each.removes(position)) return true;
    return false;
  }

  *[Symbol.iterator](): Generator<number> {
    for (const { removals } of this.changes) for (const positions of Object.values(removals)) yield* positions;
  }
}
