// The first start of a state directory, which may be that of a box that takes the place of another.

import { join } from "node:path";
import { attempt } from "../base/attempt.ts";
import { epochNowMs, isClockSet } from "../base/clock.ts";
import { readIfThere } from "../base/durable_file.ts";
import { UserError } from "../base/errors.ts";
import { exists } from "../base/files.ts";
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
/** An empty file, which "sluice restore" writes first and removes last. */
export const RESTORING_FILE = "restoring";
export const ORIGIN_TEXTS: Record<StateIdentity["origin"], string> = {
  fresh: "its state is fresh: totals have started at 0",
  restored: "its state is from a backup",
};
// A quarter of all the ids that there are.
const UNTIMED_ID_SPREAD = 2 ** 44;
// A disk that fails must not hold up the start. The states are in memory, and are written when it can.
const MAX_SAVE_MS = 5000;
const NEW_STATE_MS = 86_400_000;

/** Throws if the state directory has only a part of a backup. */
export function requireWholeState(stateDir: string): void {
  const marker = join(stateDir, RESTORING_FILE);
  if (!attempt(() => exists(marker))) return;
  throw new UserError(
    `A restore into ${stateDir} was cut short, so only a part of the backup is there. Run "sluice restore" again. ` +
      `To start without the rest of the backup, remove ${marker}.`,
  );
}

/**
 * Gives a new state directory its identity, and takes in what has been restored. It must be called before the gateway
 * is made, so that it comes before every driver even if the store opens late.
 */
export async function beginState(
  store: Store,
  stateDir: string,
  hadStoreFile: boolean,
  problems: OpenProblems,
): Promise<void> {
  const path = join(stateDir, RESTORED_FILE);
  const text = await readIfThere(path).catch(() => "");
  const parsed: RestoredStates | undefined = attempt(() => JSON.parse(text!));
  const restored = parsed?.format === 1 ? parsed : undefined;
  if (text !== undefined && restored === undefined) {
    problems.set("restore", `${path} is damaged, so the totals of the backup are not in use. Restore it again.`);
  }
  const begin = async (isEmpty: boolean): Promise<void> => {
    const isNew = restored ? restored.id !== identityOf(store)?.id : isEmpty;
    const states = isNew ? firstStates(store, restored) : [];
    await Promise.all(Array.from(states, (state) => store.saveState(state, restored ? "now" : "grouped")));
    if (restored !== undefined) await Deno.remove(path).catch(() => {});
  };
  if (!store.isOpen) {
    // By the time that it opens, it has messages and states of this process, so those cannot tell.
    store.events.on("opened", () => begin(!hadStoreFile));
    return;
  }
  const saving = begin(store.statesUnder("").size === 0 && store.queued === 0);
  if (restored !== undefined) await waitAtMost(MAX_SAVE_MS, saving);
}

function firstStates(store: Store, restored: RestoredStates | undefined): Map<string, string> {
  const replaced = [...store.statesUnder("").keys()].filter((key) => restored?.owners.includes(key.split("/")[0]));
  const identity: StateIdentity = {
    format: 1,
    id: restored?.id ?? newStateId(),
    origin: restored ? "restored" : "fresh",
    since: isClockSet() ? epochNowMs() : null,
  };
  return new Map([
    ...replaced.map((key): StateEntry => [key, ERASED_STATE]),
    ...restored?.states ?? [],
    identityEntry(identity),
  ]);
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
