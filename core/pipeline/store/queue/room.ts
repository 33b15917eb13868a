import { Refusal } from "../../../base/errors.ts";
import {
  type Capacity,
  capacityOf,
  type Limit,
  limitReached,
  NEARLY_FULL_SHARE,
  type StoreSettings,
} from "../capacity.ts";
import type { Message } from "../message.ts";
import type { StoreHealth } from "./health.ts";
import { describeFull, limitAgainst } from "./limits.ts";
import type { StoreCounts } from "./store_counts.ts";

/** The store's limits, and when it counts as full. */
export class Room {
  capacity: Capacity;

  /** `onRegained` is called when a store that was full has room again. */
  constructor(
    public settings: StoreSettings,
    readonly counts: StoreCounts,
    readonly health: StoreHealth,
    readonly onRegained: () => void,
  ) {
    this.capacity = capacityOf(settings);
  }

  configure(settings: StoreSettings): void {
    [this.settings, this.capacity] = [settings, capacityOf(settings)];
    this.review(1);
  }

  /** Throws a Refusal if there is no room for the message. `isRejectedByBroker` says that it would only be set aside. */
  require(message: Message, isRejectedByBroker: boolean): void {
    const { counts } = this;
    const limit = limitAgainst(message, isRejectedByBroker, counts.use, this.capacity);
    if (limit === undefined) return;
    // Series are swept after a commit, and a store that refuses everything would make none.
    if (limit === "maxBytes" && counts.totals.mayHaveUnusedSeries) counts.committer.request({ sweepsSeries: true });
    throw this.refusal(limit);
  }

  /** Shows the store as full, and returns the error for a message that the limit keeps out. */
  refusal(limit: Limit): Refusal {
    const reason = describeFull(this.settings, limit, "new ones are refused");
    this.health.set("room", reason);
    return new Refusal("storeFull", `The store is full: ${reason}`);
  }

  /** Shows the store as full, because a commit has dropped the oldest messages. */
  noteEvictions(): void {
    const { messages, setAside } = this.counts.totals;
    const limit = messages + setAside >= this.capacity.maxMessages ? "maxMessages" : "maxBytes";
    this.health.set("room", describeFull(this.settings, limit, "the oldest are dropped"));
  }

  /** Ends the state "full" if less than this share of each limit is used. */
  review(share: number = NEARLY_FULL_SHARE): void {
    if (!this.health.has("room") || limitReached(this.counts.use, this.capacity, share) !== undefined) return;
    this.onRegained();
    this.health.set("room");
  }
}
