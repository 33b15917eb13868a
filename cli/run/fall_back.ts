// What runs when the configuration file, or a file that it names, cannot be used.

import { requireWholeState } from "../../core/admin/new_state.ts";
import { RecordFaults } from "../../core/admin/record_faults.ts";
import { FailedTrial } from "../../core/admin/resume_trial.ts";
import { Snapshots } from "../../core/admin/snapshots.ts";
import { UserError } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import type { Config } from "../../core/gateway/config/config.ts";
import { loadConfig, loadConfigText, readConfigText } from "../../core/gateway/config/load.ts";
import { StateInUse } from "../../core/gateway/state_directory.ts";
import { REGISTRIES } from "../registries.ts";
import { type RunningGateway, startGateway } from "./start_gateway.ts";

const MEND_CHECK_MS = 15_000;

/** A file that is sound and not on trial, and yet cannot start, was put there by someone who can see the error. */
export async function startOrFallBack(file: string, log: Log): Promise<RunningGateway> {
  let sound: Config | undefined;
  try {
    sound = await loadConfig(file, REGISTRIES);
    return await startGateway(sound, log);
  } catch (error) {
    if (!(error instanceof UserError) || error instanceof StateInUse) throw error;
    const text = await readConfigText(file).catch(() => "");
    const faults = new RecordFaults();
    const snapshots = error instanceof FailedTrial
      ? new Snapshots(file, sound!.gateway.stateDir, faults)
      : await Snapshots.find(file, text, faults);
    if (snapshots !== undefined) requireWholeState(snapshots.stateDir);
    if (sound !== undefined && await snapshots?.trial() === undefined) throw error;
    const last = snapshots && await lastLoadable(snapshots);
    const explained = (cause: string): string => [cause, ...faults.list()].join(" ");
    if (last !== undefined && (last.config.text !== text || last.hasStandIns)) {
      logLines(log, `${error.message}\nFALLING BACK to snapshot ${last.id}, the last good configuration.`);
      return await startGateway(last.config, log, { fallbackCause: explained(error.message.split("\n")[0]) });
    }
    if (error instanceof FailedTrial) {
      return await startGateway(sound!, log, { trialFailure: explained(error.message) });
    }
    for (const fault of faults.list()) logLines(log, fault);
    if (last === undefined || last.config.leftOut.length === 0) throw error;
    logLines(log, error.message);
    return await startWithoutSomeParts(last.config, log);
  }
}

/** The newest snapshot that can be loaded, if need be without some of its parts. */
async function lastLoadable(
  snapshots: Snapshots,
): Promise<{ id: number; config: Config; hasStandIns: boolean } | undefined> {
  for await (const { id, text, files } of snapshots.readable()) {
    const standIns = await snapshots.kept.standInsFor(files);
    const options = { isLenient: true, standIns };
    const config = await loadConfigText(snapshots.file, text, REGISTRIES, undefined, options).catch(() => undefined);
    if (config !== undefined) return { id, config, hasStandIns: standIns.size > 0 };
  }
}

/** This is the last resort, so a failed trial does not stop it. */
function startWithoutSomeParts(config: Config, log: Log): Promise<RunningGateway> {
  return startGateway(config, log).catch((error) => {
    if (!(error instanceof FailedTrial)) throw error;
    return startGateway(config, log, { trialFailure: error.message });
  });
}

/** Calls `reload` once the files that could not be used can be, as after a passing read error. */
export function watchForMending({ gateway }: RunningGateway, reload: () => Promise<void>): Disposable {
  const timer = setInterval(async () => {
    const { file, text, leftOut = [] } = gateway.config;
    if (leftOut.length === 0 && gateway.configStatus?.().state !== "fallback") return clearInterval(timer);
    const config = await loadConfig(file!, REGISTRIES).catch(() => undefined);
    if (config?.text === text) await reload();
  }, MEND_CHECK_MS);
  return { [Symbol.dispose]: () => clearInterval(timer) };
}

export function logLines(log: Log, text: string): void {
  for (const line of text.split("\n")) log("error", "configuration", line);
}
