import { isClockSet } from "../base/clock.ts";
import { messageOf, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { type ConfigContent, isAlike, type Snapshots, versionOf } from "./snapshots.ts";

/** The configuration must make way for the last good one, if there is one that can run. */
export class FailedTrial extends UserError {}

/** Resolves to the time left of a trial, and throws if that is over. A start is counted first, in case it is what fails. */
export async function resumeTrial(snapshots: Snapshots, content: ConfigContent, log: Log): Promise<number | undefined> {
  const trial = await snapshots.trial();
  if (trial === undefined) return undefined;
  const lastGood = await snapshots.lastGood();
  const isLastGood = lastGood !== undefined && !snapshots.hasDamagedList(lastGood.id) && isAlike(lastGood, content);
  if ("damage" in trial) {
    if (!isLastGood) throw new FailedTrial(`The trial counts as failed, because its record ${trial.damage}.`);
    log("warn", "configuration", `${trial.damage}. It is removed, since the file is the last good configuration`);
    return void await snapshots.endTrial().catch(() => {});
  }
  // The file has been replaced by hand, or never was, or there is nothing else to go back to.
  if (trial.version !== versionOf(content.text) || isLastGood) return void await snapshots.endTrial().catch(() => {});
  const usedMs = isClockSet(trial.startedMs) && isClockSet() ? Math.max(0, Date.now() - trial.startedMs) : 0;
  if (trial.starts > 0 || usedMs >= trial.lengthMs) {
    throw new FailedTrial("The configuration on trial was not confirmed.");
  }
  await snapshots.saveTrial({ ...trial, starts: trial.starts + 1 }).catch((error) => {
    throw new FailedTrial(`The trial cannot go on, because this start cannot be recorded: ${messageOf(error)}`);
  });
  return trial.lengthMs - usedMs;
}
