// The first start of a state directory, which may be that of a box that takes the place of another.

import { join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { epochNowMs, isClockSet } from "../base/clock.ts";
import { readIfThere } from "../base/durable_file.ts";
import type { OpenProblems } from "../base/open_problems.ts";
import { waitAtMost } from "../base/timing.ts";
import type { Config } from "../gateway/config/config.ts";
import { freshId } from "../pipeline/store/fresh_id.ts";
import { identityEntry, identityOf, type StateIdentity } from "../pipeline/store/identity.ts";
import { ERASED_STATE, type StateEntry } from "../pipeline/store/message.ts";
import type { Store } from "../pipeline/store/store.ts";

/** What "sluice restore" leaves in the state directory for the next start. It is JSON, so its keys are a format. */
export interface RestoredStates {
  format: 1;
  /** For the state's identity. It also shows whether they have been taken in already. */
  id: string;
  /** The states of these owners that the store has are erased. */
  owners: string[];
  states: StateEntry[];
}

export const RESTORED_FILE = "restored.json";
export const ORIGIN_TEXTS: Record<StateIdentity["origin"], string> = {
  fresh: "its state is fresh: totals have started at 0",
  restored: "its state is from a backup",
};
// A quarter of all the ids that there are.
const UNTIMED_ID_SPREAD = 2 ** 44;
// A disk that fails must not hold up the start. The states are in memory, and are written when it can.
const MAX_SAVE_MS = 5000;
const NEW_STATE_MS = 86_400_000;

/** Gives a new state directory its identity, and takes in what has been restored. It comes before any driver starts. */
export async function beginState(store: Store, stateDir: string, problems: OpenProblems): Promise<void> {
  if (!store.isOpen) return;
  const path = join(stateDir, RESTORED_FILE);
  const text = await readIfThere(path).catch(() => "");
  const parsed: RestoredStates | undefined = attempt(() => JSON.parse(text!));
  const restored = parsed?.format === 1 ? parsed : undefined;
  if (text !== undefined && restored === undefined) {
    problems.set("restore", `${path} is damaged, so the totals of the backup are not in use. Restore it again.`);
  }
  const saved = store.statesUnder("");
  const isNew = restored ? restored.id !== identityOf(store)?.id : saved.size === 0 && store.queued === 0;
  const states = new Map<string, string>();
  if (isNew) {
    for (const key of saved.keys()) if (restored?.owners.includes(key.split("/")[0])) states.set(key, ERASED_STATE);
    const identity: StateIdentity = {
      format: 1,
      id: restored?.id ?? newStateId(),
      origin: restored ? "restored" : "fresh",
      since: isClockSet() ? epochNowMs() : null,
    };
    for (const [key, json] of [...restored?.states ?? [], identityEntry(identity)]) states.set(key, json);
  }
  const saving = Promise.all(Array.from(states, (state) => store.saveState(state, restored ? "now" : "grouped")));
  if (restored !== undefined) await waitAtMost(MAX_SAVE_MS, saving.then(() => Deno.remove(path)).catch(() => {}));
}

/** Where the state has come from, during its first day. */
export function recentOriginOf(
  identity: Pick<StateIdentity, "origin" | "since"> | undefined,
): StateIdentity["origin"] | undefined {
  return identity && epochNowMs() - (identity.since ?? 0) < NEW_STATE_MS ? identity.origin : undefined;
}

export function newStateId(): string {
  return crypto.randomUUID().slice(0, 8);
}

/** Before ids first go out in messages, moves them away from those that an earlier box has sent. */
export async function separateIds(store: Store, { messaging }: Pick<Config, "messaging">): Promise<void> {
  const identity = identityOf(store);
  if (messaging.idMetric === undefined || identity === undefined || identity.hasOwnIds) return;
  if (await store.skipIdsTo(freshId(store.nextId, UNTIMED_ID_SPREAD))) {
    store.saveState(identityEntry({ ...identity, hasOwnIds: true }), "grouped");
  }
}
