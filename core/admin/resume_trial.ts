import { isClockSet } from "../base/clock.ts";
import { messageOf, UserError } from "../base/errors.ts";
import { type ConfigContent, isAlike, type Snapshots, versionOf } from "./snapshots.ts";

/** Resolves to the time left of a trial, and throws if that is over. A start is counted first, in case it is what fails. */
export async function resumeTrial(snapshots: Snapshots, content: ConfigContent): Promise<number | undefined> {
  const trial = await snapshots.trial();
  if (trial === undefined) return undefined;
  const lastGood = await snapshots.lastGood();
  // The file has been replaced by hand, or never was, or there is nothing else to go back to.
  if (trial.version !== versionOf(content.text) || (lastGood && isAlike(lastGood, content))) {
    return void await snapshots.endTrial().catch(() => {});
  }
  const usedMs = isClockSet(trial.startedMs) && isClockSet() ? Math.max(0, Date.now() - trial.startedMs) : 0;
  if (trial.starts > 0 || usedMs >= trial.lengthMs) {
    throw new UserError("The configuration on trial was not confirmed.");
  }
  await snapshots.saveTrial({ ...trial, starts: trial.starts + 1 }).catch((error) => {
    throw new UserError(`The trial cannot go on, because this start cannot be recorded: ${messageOf(error)}`);
  });
  return trial.lengthMs - usedMs;
}
