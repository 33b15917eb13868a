// What tells one state directory from another, so that a replacement box is not taken for the one before it.

import type { StateEntry } from "./message.ts";

/** It is stored as JSON, so its keys are a format. A store that a release before 0.3.0 has made has none. */
export interface StateIdentity {
  format: 1;
  id: string;
  origin: "fresh" | "restored";
  /** The epoch time of its first start, unless the clock was not set. */
  since: number | null;
  /** Whether its message ids have been moved away from those that other state directories have. */
  hasOwnIds?: boolean;
}

const KEY = "identity";

export function identityOf(store: { latestState(key: string): string | undefined }): StateIdentity | undefined {
  return JSON.parse(store.latestState(KEY) ?? "null") ?? undefined;
}

export function identityEntry(identity: StateIdentity): StateEntry {
  return [KEY, JSON.stringify(identity)];
}
