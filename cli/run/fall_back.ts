// What runs when the configuration file, or a file that it names, cannot be used.

import { Snapshots } from "../../core/admin/snapshots.ts";
import { UserError } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { loadConfig, loadConfigText, readConfigText } from "../../core/gateway/config/load.ts";
import { StateInUse } from "../../core/gateway/state_directory.ts";
import { REGISTRIES } from "../registries.ts";
import { type RunningGateway, startGateway } from "./start_gateway.ts";

const MEND_CHECK_MS = 15_000;

/** A file that is sound and not on trial, and yet cannot start, was put there by someone who can see the error. */
export async function startOrFallBack(file: string, log: Log): Promise<RunningGateway> {
  let isSound = false;
  try {
    const config = await loadConfig(file, REGISTRIES);
    isSound = true;
    return await startGateway(config, log);
  } catch (error) {
    if (!(error instanceof UserError) || error instanceof StateInUse) throw error;
    const text = await readConfigText(file).catch(() => "");
    const snapshots = await Snapshots.find(file, text);
    if (snapshots === undefined || (isSound && await snapshots.trial() === undefined)) throw error;
    for await (const snapshot of snapshots.readable()) {
      const standIns = await snapshots.kept.standInsFor(snapshot.files);
      const options = { isLenient: true, standIns };
      const config = await loadConfigText(file, snapshot.text, REGISTRIES, undefined, options).catch(() => undefined);
      if (config === undefined) continue;
      if (snapshot.text === text && standIns.size === 0) {
        if (config.leftOut.length === 0) throw error;
        logLines(log, error.message);
        return await startGateway(config, log);
      }
      logLines(log, `${error.message}\nFALLING BACK to snapshot ${snapshot.id}, the last good configuration.`);
      return await startGateway(config, log, error.message.split("\n")[0]);
    }
    throw error;
  }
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
