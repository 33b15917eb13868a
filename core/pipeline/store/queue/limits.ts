// Whether the store has room for a message.

import { Buffer } from "node:buffer";
import { Refusal } from "../../../base/errors.ts";
import { type Capacity, type Limit, limitAgainstRow, ROW_BYTES, type StoreSettings, type Use } from "../capacity.ts";
import { approximateDiskBytes, FIRST_LIMITED_PRIORITY, MAX_PAYLOAD_BYTES, type Message } from "../message.ts";

// Messages that the broker rejects may fill this share of the store, which leaves room for those that it accepts.
const REJECTED_SHARE = 0.9;

/** Throws a Refusal for a message that no store takes. */
export function requireStorableSize(message: Message): void {
  const { payload, reading } = message;
  // A UTF-16 unit takes at most three bytes, so most payloads need not be measured.
  if (reading === undefined && payload.length * 3 <= MAX_PAYLOAD_BYTES) return;
  if ((reading ? approximateDiskBytes(message) : Buffer.byteLength(payload)) <= MAX_PAYLOAD_BYTES) return;
  throw new Refusal("tooLarge", `The payload is over the limit of ${MAX_PAYLOAD_BYTES} bytes. Split it.`);
}

/** The limit that keeps this message out, if any does. `isRejectedByBroker` says that it would only be set aside. */
export function limitAgainst(
  message: Message,
  isRejectedByBroker: boolean,
  use: Use,
  capacity: Capacity,
): Limit | undefined {
  if (message.priority < FIRST_LIMITED_PRIORITY) return undefined;
  const bytes = approximateDiskBytes(message) + ROW_BYTES;
  return limitAgainstRow(bytes, use, capacity, isRejectedByBroker ? REJECTED_SHARE : 1);
}

export function describeFull(settings: StoreSettings, limit: Limit, consequence: string): string {
  const cause = limit === "maxMessages" ? "messages are waiting" : "bytes leave no room for more messages";
  return `${settings[limit]} ${cause}, so ${consequence}. Restore the link to the broker, or raise store.${limit}.`;
}
