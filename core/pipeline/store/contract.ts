// What the store shows to those who use it.

import type { ConditionReport } from "../../base/condition.ts";
import type { SavedFlight } from "./sqlite/flight_table.ts";
import type { StoreState } from "./queue/health.ts";
import type { Message, StoredMessage } from "./message.ts";

export interface StoreStatus extends ConditionReport<StoreState> {
  /** Stays, across restarts, until it is cleared. */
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

/** The one who takes from the store. */
export interface Consumer {
  /** Is called when `take` may have something new. */
  ready(): void;
  /** Whether it would send this reading at once, and at a QoS that needs no record. */
  wouldSendFirst?(message: Omit<Message, "priority">): boolean;
  /** Whether the broker is known to refuse such messages, while it takes others. */
  wouldSetAside?(message: Message): boolean;
}

export interface StoreEvents {
  /** The disk has begun or ceased to fail. */
  health: Record<never, never>;
  /** A file that could not be opened at the start now has been, so there are states and saved flights. */
  opened: Record<never, never>;
  /** A user has retried or dropped all that was set aside. */
  settled: Record<never, never>;
}

/** Its messages are fewer than its positions if some are set aside or gone. */
export type ResumedFlight = SavedFlight & { messages: StoredMessage[] };
