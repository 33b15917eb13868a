// The uplink's `reason`: what is wrong with a connection that is up, and why one has ended.

import type { Trouble } from "../send/outcomes.ts";
import type { Attempt } from "./attempt.ts";
import { PLAIN_REASON } from "./dialect_fallback.ts";
import type { SharedIdWatch } from "./shared_id.ts";

const UNMANAGED_REASON = "the broker refuses the subscription to the control topics, so the gateway cannot be " +
  "configured or upgraded from afar. Allow it in the broker's access rules.";

/** `isManaging` is as in Dialect. The gravest comes first. */
export function reasonWhileConnected(
  { conversation, isPlain, hearsCommands, acceptedMs }: Attempt,
  sendingTrouble: string | undefined,
  sharedId: SharedIdWatch,
  isManaging: boolean,
): string | null {
  const nowMs = performance.now();
  if (isPlain) sharedId.notePlainConnection(nowMs - acceptedMs!);
  const isUnmanaged = isManaging && hearsCommands === false;
  return conversation?.trouble ?? sendingTrouble ?? sharedId.trouble(nowMs) ??
    (isPlain ? PLAIN_REASON : isUnmanaged ? UNMANAGED_REASON : null);
}

/** Adds to the reason of a loss why messages were not getting through, or why connections keep ending. */
export function reasonAfterLoss(
  { establishedMs, conversation }: Attempt,
  reason: string,
  sendingTrouble: Trouble | undefined,
  sharedId: SharedIdWatch,
): string {
  const ownTrouble = conversation?.trouble;
  const trouble = ownTrouble === undefined ? sendingTrouble : { text: ownTrouble, cause: ownTrouble };
  if (trouble !== undefined && establishedMs !== undefined) {
    return trouble.cause === reason ? trouble.text : `${reason}; ${trouble.text}`;
  }
  const suspicion = sharedId.trouble(performance.now());
  return suspicion === undefined ? reason : `${reason}; ${suspicion}`;
}
