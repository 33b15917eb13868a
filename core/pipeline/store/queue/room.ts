import { Refusal } from "../../../base/errors.ts";
import {
  type Capacity,
  capacityOf,
  type Limit,
  limitReached,
  NEARLY_FULL_SHARE,
  type StoreSettings,
} from "../capacity.ts";
import {
  DEFAULT_PRIORITY,
  FIRST_LIMITED_PRIORITY,
  MAX_PRIORITY,
  type Message,
  priorityAt,
  RECORD_PRIORITY,
} from "../message.ts";
import type { Displacement } from "../sqlite/displacement.ts";
import type { StoreHealth } from "./health.ts";
import { describeFull, limitAgainst } from "./limits.ts";
import type { StoreCounts } from "./store_counts.ts";

/** The store's limits, and when it counts as full. */
export class Room {
  capacity: Capacity;
  /** The sources of raw readings, which give way to more urgent messages of devices in a store that is full. */
  readonly #rawSources = new Set<string>();
  #lastRawPriority = DEFAULT_PRIORITY;
  /** The positions of the messages that have been let in although the store was full, until they are settled. */
  readonly #displacing = new Set<number>();
  /** From this priority on, a message has found no raw reading to displace. */
  #exhaustedPriority = MAX_PRIORITY + 1;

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

  get rawSourceCount(): number {
    return this.#rawSources.size;
  }

  /** The share of the nearer limit that is used. */
  get usedShare(): number {
    const { messages, bytes } = this.counts.use;
    return Math.max(messages / this.capacity.maxMessages, bytes / this.capacity.maxUsedBytes);
  }

  isRaw(source: string): boolean {
    return this.#rawSources.has(source);
  }

  /** Notes that a source sends raw readings of this priority, or without one that it has ceased to. */
  setRawSource(source: string, priority: number | undefined): void {
    if (priority === undefined) return void this.#rawSources.delete(source);
    this.#rawSources.add(source);
    this.#lastRawPriority = Math.max(this.#lastRawPriority, priority);
  }

  /**
   * Throws a Refusal if there is no room for the message. Returns whether raw readings must make way for it.
   * `isRejectedByBroker` says that it would only be set aside.
   */
  require(message: Message, isRejectedByBroker: boolean): boolean {
    const { counts } = this;
    const { priority, reading, isRecord } = message;
    const limit = limitAgainst(message, isRejectedByBroker, counts.use, this.capacity);
    const mayDisplace = priority < Math.min(this.#lastRawPriority, this.#exhaustedPriority) &&
      (reading !== undefined || isRecord === true) && this.#rawSources.size > 0 && !isRejectedByBroker &&
      !this.capacity.dropsOldest && priority >= FIRST_LIMITED_PRIORITY;
    if (limit === undefined) {
      if (priority > RECORD_PRIORITY) this.#exhaustedPriority = MAX_PRIORITY + 1;
      // Only the commit knows whether the reading brings a series, for which there may be no room.
      return mayDisplace && counts.use.bytes >= NEARLY_FULL_SHARE * this.capacity.maxUsedBytes;
    }
    // Series are swept after a commit, and a store that refuses everything would make none.
    if (limit === "maxBytes" && counts.totals.mayHaveUnusedSeries) counts.committer.request({ sweepsSeries: true });
    const refusal = this.refusal(limit);
    if (mayDisplace) return true;
    throw refusal;
  }

  /** Notes the position of a message for which `require` has returned true. */
  displaceFor(position: number): void {
    this.#displacing.add(position);
  }

  /** What a commit must do for those of its messages that were let in although the store was full. */
  displacementFor(added: readonly { position: number }[]): Displacement | undefined {
    if (this.#displacing.size === 0) return undefined;
    const { additions } = this.counts.committer;
    for (const position of this.#displacing) if (!additions.has(position)) this.#displacing.delete(position);
    const positions = added.map(({ position }) => position).filter((position) => this.#displacing.has(position));
    return positions.length === 0 ? undefined : { positions, rawSources: [...this.#rawSources] };
  }

  /** Takes the positions of messages for which a commit has found no room. */
  noteUnwritten(positions: readonly number[]): void {
    const priorities = positions.filter((position) => this.#displacing.has(position)).map(priorityAt);
    this.#exhaustedPriority = priorities.reduce((least, each) => Math.min(least, each), this.#exhaustedPriority);
  }

  /** The limit that a commit which has found no room has met. */
  get metLimit(): Limit {
    const { messages, setAside } = this.counts.totals;
    return messages + setAside >= this.capacity.maxMessages ? "maxMessages" : "maxBytes";
  }

  /** Shows the store as full, and returns the error for a message that the limit keeps out. */
  refusal(limit: Limit): Refusal {
    const reason = describeFull(this.settings, limit, "new ones are refused");
    this.health.set("room", reason);
    return new Refusal("storeFull", `The store is full: ${reason}`);
  }

  /** Shows the store as full, because a commit has dropped the oldest messages, or raw readings for urgent ones. */
  noteEvictions(): void {
    if (!this.capacity.dropsOldest) return void this.refusal(this.metLimit);
    this.health.set("room", describeFull(this.settings, this.metLimit, "the oldest are dropped"));
  }

  /** Ends the state "full" if less than this share of each limit is used. */
  review(share: number = NEARLY_FULL_SHARE): void {
    if (!this.health.has("room") || limitReached(this.counts.use, this.capacity, share) !== undefined) return;
    this.onRegained();
    this.health.set("room");
  }
}
