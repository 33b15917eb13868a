// Brings a gateway's configuration in line with its group's push, and back if that is taken back. Each step is on record
// before it is taken, so a restart at any moment goes on from there.

import { TEXT_WORKER_LIMITS } from "../../admin/config_thread.ts";
import { versionOf } from "../../admin/snapshots.ts";
import { BROKER_PART, type WorkingParts, workingParts } from "../../admin/working_parts.ts";
import { readAtMost } from "../../base/bounded_read.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { OnDemandWorker } from "../../base/on_demand_worker.ts";
import { workerUrl } from "../../base/remote_calls.ts";
import type { Config } from "../../gateway/config/config.ts";
import { ConfigError } from "../../input/problem.ts";
import type { PushCalls } from "./push_worker.ts";
import type { SiteChange } from "../push/site_text.ts";
import { partsOf, retainedFileOf } from "../retained_files.ts";
import { type OrderProgress, progressOf } from "../state.ts";
import type { FleetLink } from "./link.ts";
import { type NextStep, OrderFollower } from "./order_follower.ts";
import {
  type AppliedPush,
  dueTask,
  isSameTask,
  type PushRecord,
  type PushTask,
  type PushTrial,
} from "./push_record.ts";
import { digestsOf, removeUnusedSets, stageFiles } from "./push_files.ts";
import { judgePush, longestTrialMs } from "./push_trial.ts";
import type { Readiness } from "./readiness.ts";
import type { SavedRecord } from "./saved_record.ts";
import { FLEET_ACTOR, type FleetSurroundings } from "./surroundings.ts";

const MAX_UNDOABLE_PUSHES = 4;
const [MAX_TRIES, MAX_KEPT_FAILURES] = [5, 16];
const MAX_REASON_CHARACTERS = 400;

export class PushFollower extends OrderFollower<PushRecord> {
  readonly #thread = new OnDemandWorker<PushCalls>(workerUrl("push_worker", import.meta.url), TEXT_WORKER_LIMITS);

  constructor(surroundings: FleetSurroundings, link: FleetLink, readiness: Readiness) {
    super("push", surroundings, link, readiness);
    surroundings.signal.addEventListener("abort", () => this.#thread.stop());
  }

  protected recall({ applied = [], trial, setback, undone }: Partial<PushRecord>): OrderProgress | undefined {
    if (trial !== undefined) return progressOf(trial, "trial");
    if (setback !== undefined) return progressOf(setback, setback.isFinal ? "failed" : "waiting", setback.reason);
    const latest = applied.at(-1);
    return latest ? progressOf(latest, "applied") : undone && progressOf(undone, "takenBack");
  }

  protected async step(record: SavedRecord<PushRecord>): Promise<NextStep> {
    const { trial, setback } = record.content;
    if (trial !== undefined) return await this.#concludeTrial(record, trial);
    const task = this.#dueTask(record.content);
    if (setback !== undefined && this.order !== undefined && !isSameTask(setback, task)) {
      await record.update({ setback: undefined });
      this.surroundings.configuration.forgetRollback();
      return "again";
    }
    // A push that has failed is not tried again when the one after it is taken back.
    const failure = setback === undefined ? record.content.failures?.find((each) => isSameTask(each, task)) : undefined;
    if (failure !== undefined) await record.update({ setback: failure });
    this.#show(record);
    if (task === undefined || record.content.setback?.isFinal) return "done";
    const obstacle = await this.#obstacle();
    if (obstacle !== undefined) {
      this.progress = progressOf(task, "waiting", obstacle);
      return "soon";
    }
    try {
      await this.#begin(record, task);
    } catch (error) {
      const mayPass = error instanceof Refusal && ["unavailable", "conflict"].includes(error.kind);
      if (this.surroundings.signal.aborted || (mayPass && record.content.trial === undefined)) throw error;
      // With the trial on record, the configuration itself has been refused or could not start.
      await this.#noteSetback(record, task, describeRefusal(error), (error as Refusal).kind !== "conflict");
    }
    return "again";
  }

  #dueTask(saved: Partial<PushRecord>): PushTask | undefined {
    return this.order && dueTask(this.order, this.surroundings.id, saved);
  }

  async #obstacle(): Promise<string | undefined> {
    const { configuration, upgrades } = this.surroundings;
    if (this.link.client === undefined) return "the fleet's broker is not connected";
    if (configuration.isOnTrial) return "another configuration is on trial";
    if ((await upgrades.status()).trial !== null) return "a build is on trial";
    return this.readiness.obstacle();
  }

  /** Resolves once the task is on trial, or has turned out to change nothing. */
  async #begin(record: SavedRecord<PushRecord>, task: PushTask): Promise<void> {
    const { gateway, configuration, signal } = this.surroundings;
    const { snapshots } = configuration;
    const latest = record.content.applied?.at(-1);
    const bundle = task.isUndo ? undefined : await this.#download(task);
    const { config } = configuration.gateway;
    const change = bundle === undefined
      ? await this.#thread.call("changeBack", config.text, await this.#textBefore(latest!), latest!.sections)
      : await this.#thread.call("changeForSite", bundle, task.name, this.surroundings.id, config.text);
    const files = task.isUndo ? await snapshots.filesOf(latest!.snapshotId) ?? {} : digestsOf(change.files, config);
    const trial = { ...task, sections: change.sections, version: versionOf(change.text), files };
    if (runs(config, trial)) {
      return await this.#noteSuccess(record, { ...trial, snapshotId: await configuration.takeSnapshot() });
    }
    await configuration.replaceSigned(async (running, snapshotId) => {
      signal.throwIfAborted();
      if (running !== config) throw new Refusal("conflict", "The configuration has changed meanwhile.");
      const standIns = task.isUndo
        ? await snapshots.kept.standInsFor(files)
        : await stageFiles(change.files, change.setFiles, snapshots);
      await record.update({
        trial: { ...trial, snapshotId, worked: partsToKeep(workingParts(gateway.status()), change) },
      });
      this.#show(record);
      return { text: change.text, standIns };
    }, { actor: FLEET_ACTOR, trialMs: longestTrialMs(task.trialMs) });
  }

  async #download({ serial, name }: PushTask): Promise<Uint8Array> {
    const [file] = this.order!.rollouts.find((rollout) => rollout.serial === serial)!.files;
    const progress = this.progress = { serial, name, state: "downloading" as const, bytes: 0, totalBytes: file.bytes };
    async function* counted(parts: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
      for await (const part of parts) yield (progress.bytes += part.length, part);
    }
    const bundle = await readAtMost(counted(partsOf(this.link.client!, this.surroundings, file)), file.bytes);
    if (retainedFileOf(bundle!).digest === file.digest) return bundle!;
    throw new Refusal("unavailable", "What the broker holds of it is not what was signed. Push again.");
  }

  async #textBefore({ snapshotId }: AppliedPush): Promise<string> {
    const text = await this.surroundings.configuration.snapshots.snapshot(snapshotId);
    if (text) return text;
    throw new Refusal("notFound", "The snapshot from before it is gone. Push the earlier configuration.");
  }

  async #concludeTrial(record: SavedRecord<PushRecord>, trial: PushTrial): Promise<NextStep> {
    const { configuration } = this.surroundings;
    const isRunning = (): boolean => runs(configuration.gateway.config, trial);
    let [reason, isFinal] = ["its trial was cut short", false];
    if (configuration.isOnTrial && configuration.status().version === trial.version) {
      const isWanted = (): boolean => this.order === undefined || isSameTask(trial, this.#dueTask(record.content));
      // A restart between the writing of two files has left a configuration that nobody has pushed.
      const verdict = isRunning()
        ? await judgePush(this.surroundings, this.link, trial, isWanted)
        : { kind: "inconclusive" as const, reason };
      if (verdict.kind === "passed") await configuration.confirm(FLEET_ACTOR);
      else if (verdict.kind === "ended") [reason, isFinal] = ["it was rolled back on the gateway", true];
      else {
        [reason, isFinal] = [verdict.reason, verdict.kind === "failed"];
        // The verdict is first, so that a restart cannot turn it into another try.
        await this.#noteSetback(record, trial, reason, isFinal, trial);
        await configuration.abandonTrial(FLEET_ACTOR, `the push ${trial.name} has not passed its trial: ${reason}`);
        await record.update({ trial: undefined });
        return "again";
      }
    }
    if (isRunning() && !configuration.isOnTrial) await this.#noteSuccess(record, trial);
    else await this.#noteSetback(record, trial, reason, isFinal);
    return "again";
  }

  async #noteSuccess(record: SavedRecord<PushRecord>, task: PushTask & AppliedPush): Promise<void> {
    const { serial, name, trialMs, snapshotId, sections, isUndo } = task;
    const { configuration, gateway } = this.surroundings;
    const applied = [...record.content.applied ?? []];
    // The same push again is undone together with its first time.
    const first = isUndo || applied.at(-1)?.name === name ? applied.pop() : undefined;
    if (!isUndo) applied.push({ snapshotId, sections, ...first, serial, name, trialMs });
    const undone = isUndo ? { serial, name } : undefined;
    await record.update({ applied: applied.slice(-MAX_UNDOABLE_PUSHES), undone, trial: undefined, setback: undefined });
    gateway.log("info", "fleet", `the push ${name} is ${isUndo ? "taken back" : "applied"}`);
    configuration.forgetRollback();
    await removeUnusedSets(configuration.snapshots, configuration.gateway.config.text);
  }

  /** `trial` is what stays on record as on trial. */
  async #noteSetback(
    record: SavedRecord<PushRecord>,
    task: PushTask,
    cause: string,
    isFinal: boolean,
    trial?: PushTrial,
  ): Promise<void> {
    const { serial, name, isUndo, trialMs } = task;
    const before = isSameTask(task, record.content.setback) ? record.content.setback : undefined;
    const tries = (before?.tries ?? 0) + 1;
    const reason = `${isUndo ? "it cannot be taken back: " : ""}${cause}`.slice(0, MAX_REASON_CHARACTERS);
    const setback = { serial, name, isUndo, trialMs, reason, tries, isFinal: isFinal || tries >= MAX_TRIES };
    const failures = [...record.content.failures ?? [], setback].slice(-MAX_KEPT_FAILURES);
    await record.update(before?.isFinal ? { trial } : { setback, trial, ...setback.isFinal && { failures } });
  }

  #show({ content }: SavedRecord<PushRecord>): void {
    const { state, name, reason } = (this.progress = this.recall(content)) ?? {};
    const { problems } = this.surroundings.gateway;
    problems.set("push", ...state === "failed" ? [`${name} has failed: ${reason}`] : []);
  }
}

/** Files that the configuration does not name do not count. */
function runs(config: Config, { version, files }: Pick<PushTrial, "version" | "files">): boolean {
  return versionOf(config.text) === version &&
    Object.entries(config.files).every(([path, digest]) => (files[path] ?? digest) === digest);
}

/** A change of the mqtt section must reach its broker, whether or not the one before did. */
function partsToKeep(worked: WorkingParts, { isUplinkChanged }: SiteChange): WorkingParts {
  return isUplinkChanged ? { [BROKER_PART]: "partly", ...worked } : worked;
}

/** The lines of the gateway's own file would mean nothing to whoever has pushed. */
function describeRefusal(error: unknown): string {
  if (!(error instanceof ConfigError)) return messageOf(error);
  const [{ path, cause, fix }, ...others] = error.problems;
  return `${path.join(".")}: ${cause}${fix ? `. Fix: ${fix}` : ""}${
    others.length > 0 ? ` (and ${others.length} more)` : ""
  }`;
}
