// Hands over to a build that an upgrade has left in the state directory, after its trial if it has not had one.

import { Snapshots } from "../../core/admin/snapshots.ts";
import {
  buildKeysOf,
  type BuildRecord,
  type Builds,
  cannotRunText,
  failedTrialText,
  isNewer,
} from "../../core/admin/upgrade/builds.ts";
import { removeBuild, removeUnpacked, verifyBuild } from "../../core/admin/upgrade/intake.ts";
import { messageOf } from "../../core/base/errors.ts";
import { VERSION } from "../../core/base/version.ts";
import { readConfigText } from "../../core/gateway/config/load.ts";
import { mapAt } from "../../core/input/source.ts";
import { readSource } from "../../core/input/yaml/read_source.ts";
import { becomeProgram } from "../../ffi/exec.ts";
import { InconclusiveTrial, superviseTrial, type Supervision } from "./build_trial.ts";

// One power cut is no fault of the build's. A second may be, if it is what resets the machine.
const MAX_STARTS = 2;
const DEFAULT_TRIAL_MS = 300_000;

/** Returns if this build is the one to run after all, or has been asked to stop. Otherwise the process becomes the other. */
export async function handOver(builds: Builds, supervision: Supervision): Promise<"run" | "stop"> {
  const { log } = supervision;
  const { current, previous, trial } = await builds.read();
  const sections = await sectionsOf(supervision);
  const upgrade = mapAt(sections, "upgrade");
  const publicKeys = buildKeysOf({ upgrade, fleet: mapAt(sections, "fleet") });
  const note = async (changes: Partial<BuildRecord>): Promise<void> => {
    if (changes.failure !== undefined) log("error", "upgrade", changes.failure);
    await builds.update(changes).catch((error) => log("error", "upgrade", messageOf(error)));
  };
  // The trial, if there is one, is then that build's to hold.
  if (isNewer(current, VERSION)) {
    try {
      return await becomeBuild(await verifyBuild(builds, current, publicKeys), supervision);
    } catch (error) {
      await note({ failure: `${cannotRunText(current)}, so ${VERSION} is back: ${messageOf(error)}` });
    }
  }
  if (trial === undefined) return "run";
  const { version, worked = {} } = trial;
  try {
    if (!isNewer(version, VERSION)) return await note({ trial: undefined }).then(() => "run");
    if (trial.starts >= MAX_STARTS) throw new InconclusiveTrial("its trial was cut short twice");
    const path = await verifyBuild(builds, version, publicKeys);
    await builds.update({ trial: { ...trial, starts: trial.starts + 1 } });
    log("info", "upgrade", `${version} is on trial`);
    const trialMs = Number(upgrade.trialMs) || DEFAULT_TRIAL_MS;
    if (await superviseTrial({ path, version, trialMs, worked }, supervision) === "stop") return "stop";
    const before = current === VERSION ? current : undefined;
    await builds.update({ current: version, previous: before, trial: undefined, failure: undefined });
    for (const old of [previous, current]) {
      if (old !== undefined && old !== version) {
        await (old === before ? removeUnpacked(builds.pathOf(old)) : removeBuild(builds, old));
      }
    }
    log("info", "upgrade", `${version} has passed its trial`);
    return await becomeBuild(path, supervision);
  } catch (error) {
    const failure = failedTrialText(version, messageOf(error));
    const isKept = error instanceof InconclusiveTrial;
    await note({ trial: undefined, failure, kept: isKept ? version : undefined });
    await (isKept ? removeUnpacked(builds.pathOf(version)) : removeBuild(builds, version));
    return "run";
  }
}

/** Returns only if this process has been asked to stop, which the other build would never learn. */
export async function becomeBuild(
  path: string,
  { file, log, stopAsked }: Omit<Supervision, "stateDir">,
): Promise<"stop"> {
  await log.flushed?.();
  if (await Promise.race([stopAsked, "not asked"]) !== "not asked") return "stop";
  return becomeProgram("/bin/sh", [path, "run", "--config", file]);
}

/** A file that has been damaged since must not take the gateway back to an older build, so a snapshot stands in. */
async function sectionsOf({ file, stateDir }: Supervision): Promise<unknown> {
  const read = (text: string): unknown => readSource(text, (name) => Deno.env.get(name)).source?.value;
  const sections = read(await readConfigText(file).catch(() => ""));
  if (Object.keys(mapAt(sections, "gateway")).length > 0) return sections;
  return read((await new Snapshots(file, stateDir).lastGood())?.text ?? "");
}
