// The store's status, its events, and what it asks of its consumer.

import type { ConditionReport } from "../../base/condition.ts";
import type { SavedFlight } from "./sqlite/flight_table.ts";
import type { StoreState } from "./queue/health.ts";
import type { Message, StoredMessage } from "./message.ts";

export interface StoreStatus extends ConditionReport<StoreState> {
  /** Tells of damage or of a loss. It stays, across restarts, until a user clears it. */
  alarm: string | null;
  messages: number;
  inFlight: number;
  setAside: number;
  maxMessages: number;
  diskBytes: number;
  maxBytes: number | null;
  refused: number;
  dropped: number;
}

/** The one reader of the queue, which is the uplink's sender. */
export interface Consumer {
  /** Is called when `take` may have something new. */
  ready(): void;
  /** Whether the consumer would send this reading at once, and at a QoS that needs no record. */
  wouldSendFirst?(message: Omit<Message, "priority">): boolean;
  /** Whether the consumer will send this reading at QoS 2. */
  isExactlyOnce?(message: Omit<Message, "priority">): boolean;
  /** Whether the broker is known to reject such messages, while it accepts others. */
  wouldSetAside?(message: Message): boolean;
}

export interface StoreEvents {
  /** The disk has begun or ceased to fail. */
  health: Record<never, never>;
  /** A file that could not be opened at the start now has been, so there are states and saved flights. */
  opened: Record<never, never>;
  /** Messages have been lost or overtaken, so the last that a consumer has of a device may not be its latest. */
  gap: Record<never, never>;
  /** A user has retried or dropped all the messages that were set aside. */
  settled: Record<never, never>;
}

/** A saved flight with its messages, which are fewer than its positions if some are set aside or gone. */
export type ResumedFlight = SavedFlight & { messages: StoredMessage[] };
