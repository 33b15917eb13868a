// Brings a gateway's build in line with its group's upgrade. The download and the trial are those of any upgrade.

import { isNewer } from "../../admin/upgrade/builds.ts";
import type { Offer } from "../../admin/upgrade/intake.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { VERSION } from "../../base/version.ts";
import { type RetainedFile, type Rollout, rolloutFor } from "../order.ts";
import { partsOf } from "../retained_files.ts";
import { type OrderProgress, type OrderState, progressOf } from "../state.ts";
import type { FleetLink } from "./link.ts";
import { type NextStep, OrderFollower, type OrderRecord } from "./order_follower.ts";
import type { Readiness } from "./readiness.ts";
import type { SavedRecord } from "./saved_record.ts";
import { FLEET_ACTOR, type FleetSurroundings } from "./surroundings.ts";

/** The latest upgrade that the gateway has begun. */
interface UpgradeAttempt extends Pick<Rollout, "serial" | "name"> {
  /** How many it has had. */
  trials: number;
  /** Why it is not tried again. */
  failure?: string;
  /** Whether it has been taken back. A failure is then that of going back. */
  isUndo?: boolean;
}

interface UpgradeRecord extends OrderRecord {
  attempt: UpgradeAttempt;
}

const MAX_TRIALS = 3;

export class UpgradeFollower extends OrderFollower<UpgradeRecord> {
  #download: { serial: number; cancel: AbortController } | undefined;

  constructor(surroundings: FleetSurroundings, link: FleetLink, readiness: Readiness) {
    super("upgrade", surroundings, link, readiness);
  }

  protected async recall({ attempt }: Partial<UpgradeRecord>): Promise<OrderProgress | undefined> {
    if (attempt === undefined) return undefined;
    const { name, failure, isUndo = false } = attempt;
    if ((await this.surroundings.upgrades.builds.read()).trial?.version === name) return progressOf(attempt, "trial");
    if (failure !== undefined) return progressOf(attempt, "failed", failure);
    return progressOf(attempt, isUndo === (name === VERSION) ? "waiting" : isUndo ? "takenBack" : "applied");
  }

  protected override orderChanged(): void {
    if (this.#download?.serial !== this.#wanted()?.serial) this.#download?.cancel.abort();
  }

  protected async step(record: SavedRecord<UpgradeRecord>): Promise<NextStep> {
    const { upgrades, gateway } = this.surroundings;
    const { trial, current, kept, failure } = await upgrades.builds.read();
    const [{ attempt }, wanted] = [record.content, this.#wanted()];
    const show = (subject: UpgradeAttempt | Rollout, state: OrderState, reason?: string): NextStep => {
      const { name } = this.progress = progressOf(subject, state, reason);
      gateway.problems.set(
        "fleet upgrade",
        ...state === "failed" && reason !== failure ? [`${name} has failed: ${reason}`] : [],
      );
      return state === "waiting" || state === "trial" ? "soon" : "done";
    };
    if (attempt !== undefined && trial?.version === attempt.name) return show(attempt, "trial");
    if (attempt !== undefined && this.order?.takenBack.includes(attempt.name) && wanted?.name !== attempt.name) {
      if (!attempt.isUndo) return await this.#beginTakingBack(record, attempt);
      const { failure } = attempt;
      if (current === VERSION && attempt.name === VERSION && failure === undefined) {
        show(attempt, "waiting");
        return await this.#unlessFinal(record, () => upgrades.goBack(FLEET_ACTOR));
      }
      if (wanted === undefined || (failure !== undefined && wanted.serial < attempt.serial)) {
        return show(attempt, failure === undefined ? "takenBack" : "failed", failure);
      }
    }
    if (wanted === undefined) {
      this.progress = await this.recall(record.content);
      // The record may have come with a backup, from a box that ran the build.
      if (this.order !== undefined && this.progress?.state === "waiting" && !attempt!.isUndo) {
        return show(attempt!, "skipped", `no order asks for it any more, and ${VERSION} runs`);
      }
      return "done";
    }
    const { serial, name } = wanted;
    if (name === VERSION) {
      // The whole group may follow the first few, under a new serial.
      if (attempt?.serial !== serial) await record.update({ attempt: { serial, name, trials: 0 } });
      // A backup has this record and no build, so a box that is restored from it must have trials left.
      else if (attempt.trials > 1) await record.update({ attempt: { ...attempt, trials: 1 } });
      return show(wanted, "applied");
    }
    if (!isNewer(name, VERSION)) return show(wanted, "skipped", `the newer ${VERSION} runs`);
    const { trials = 0, failure: finalFailure } = attempt?.serial === serial ? attempt : {};
    if (finalFailure !== undefined) return show(wanted, "failed", finalFailure);
    if (trials >= MAX_TRIALS || (trials > 0 && failure !== undefined && kept !== name)) {
      await record.update({ attempt: { serial, name, trials, failure: failure ?? "its trials were cut short" } });
      return "again";
    }
    const obstacle = this.#obstacle(trials);
    if (obstacle !== undefined) return show(wanted, "waiting", obstacle);
    if (attempt?.serial !== serial) await record.update({ attempt: { serial, name, trials } });
    show(wanted, "downloading");
    return await this.#unlessFinal(record, () => this.#takeIn(record, wanted, trials));
  }

  #wanted(): Rollout | undefined {
    return this.order && rolloutFor(this.order, this.surroundings.id);
  }

  #obstacle(trials: number): string | undefined {
    const { gateway, configuration } = this.surroundings;
    if (this.link.client === undefined) return "the fleet's broker is not connected";
    if (configuration.isOnTrial) return "a configuration is on trial";
    if (trials > 0 && gateway.uplink?.isConnected === false) return "its next trial waits for the broker";
    return this.readiness.obstacle();
  }

  /** What is left of a download or of a failed trial goes with the upgrade. */
  async #beginTakingBack(record: SavedRecord<UpgradeRecord>, attempt: UpgradeAttempt): Promise<NextStep> {
    const { upgrades } = this.surroundings;
    if ((await upgrades.status()).download === null) {
      await (await import("../../admin/upgrade/intake.ts")).removeDraft(upgrades.builds);
    }
    await upgrades.clearFailure();
    await record.update({ attempt: { ...attempt, isUndo: true, failure: undefined } });
    return "again";
  }

  /** After `work` the gateway makes way for another build. A refusal that will not pass is recorded. */
  async #unlessFinal(record: SavedRecord<UpgradeRecord>, work: () => Promise<unknown>): Promise<NextStep> {
    try {
      await work();
      await new Promise((resolve) => this.surroundings.signal.addEventListener("abort", resolve));
    } catch (error) {
      if (!(error instanceof Refusal) || error.kind === "unavailable" || error.kind === "conflict") throw error;
      await record.update({ attempt: { ...record.content.attempt!, failure: messageOf(error) } });
    }
    return "again";
  }

  async #takeIn(record: SavedRecord<UpgradeRecord>, { serial, name, files }: Rollout, trials: number): Promise<void> {
    const file = files.find(({ target }) => target === Deno.build.arch);
    if (file === undefined) throw new Refusal("invalid", `It has no build for ${Deno.build.arch}. Send that one too.`);
    const { cancel } = this.#download = { serial, cancel: new AbortController() };
    await this.surroundings.upgrades.takeIn({
      actor: FLEET_ACTOR,
      offer: () => Promise.resolve(this.#offerOf(file)),
      signal: AbortSignal.any([cancel.signal, this.surroundings.signal]),
      onProgress: (progress) => this.progress = { serial, name, state: "downloading", ...progress },
      beforeTrial: () => record.update({ attempt: { serial, name, trials: trials + 1 } }),
    }).finally(() => this.#download = undefined);
    this.progress = { serial, name, state: "trial" };
  }

  #offerOf(file: RetainedFile): Offer {
    const client = this.link.client!;
    return {
      signature: file.signature!,
      isDownloaded: true,
      open: (fromByte) =>
        Promise.resolve({
          fromByte,
          totalBytes: file.bytes,
          chunks: partsOf(client, this.surroundings, file, fromByte),
        }),
    };
  }
}
