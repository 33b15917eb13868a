// What a gateway records of its group's pushes, and what it must do next to be as the order has it.

import type { WorkingParts } from "../../admin/working_parts.ts";
import type { NamedFiles } from "../../gateway/config/named_files.ts";
import { type GroupOrder, isFor, type Rollout, withOwnSections } from "../order.ts";
import type { OrderRecord } from "./order_follower.ts";

/** Applying a push, or undoing one. */
export interface PushTask extends Pick<Rollout, "serial" | "name"> {
  isUndo: boolean;
  trialMs: number;
}

/** A push, with what it takes to undo it: the snapshot before it, and the sections that it has replaced. */
export interface AppliedPush extends Pick<PushTask, "serial" | "name" | "trialMs"> {
  snapshotId: number;
  sections: string[];
}

/** A task whose configuration is about to run or is on trial. `version` and `files` are those of that configuration. */
export interface PushTrial extends PushTask, AppliedPush {
  version: string;
  files: NamedFiles;
  worked: WorkingParts;
}

export interface Setback extends PushTask {
  reason: string;
  tries: number;
  isFinal: boolean;
}

export interface PushRecord extends OrderRecord {
  /** The latest is last. */
  applied: AppliedPush[];
  trial: PushTrial;
  /** Of the latest task that has not succeeded. It is tried again unless it is final. */
  setback: Setback;
  /** The latest setbacks that were final. */
  failures: Setback[];
  /** The push that was undone last, if none has been applied since. */
  undone: Pick<PushTask, "serial" | "name">;
}

const DEFAULT_TRIAL_MS = 30_000;

export function dueTask(
  { rollouts, takenBack }: GroupOrder,
  id: string,
  { applied = [], failures = [] }: Partial<PushRecord>,
): PushTask | undefined {
  const latest = applied.at(-1);
  const hasFailed = (serial: number, isUndo: boolean): boolean =>
    failures.some((each) => each.serial === serial && each.isUndo === isUndo);
  const [newest, ...older] = withOwnSections(rollouts.filter((rollout) => isFor(rollout, id)));
  // A gateway that has been away ends as the others have, so it first takes what the newest push does not replace.
  const missed = older.findLast(({ serial }) => serial > (latest?.serial ?? 0) && !hasFailed(serial, false));
  const next = missed ?? (newest?.serial === latest?.serial ? undefined : newest);
  const isToBeUndone = latest !== undefined && takenBack.includes(latest.name) && latest.name !== newest?.name;
  // A push that cannot be undone does not hold up a newer one.
  if (isToBeUndone && !(hasFailed(latest.serial, true) && next !== undefined && next.serial > latest.serial)) {
    return { serial: latest.serial, name: latest.name, isUndo: true, trialMs: latest.trialMs };
  }
  return next && { serial: next.serial, name: next.name, isUndo: false, trialMs: next.trialMs ?? DEFAULT_TRIAL_MS };
}

export function isSameTask(first: PushTask, second: PushTask | undefined): boolean {
  return first.serial === second?.serial && first.isUndo === second.isUndo;
}
