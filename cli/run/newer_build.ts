// Hands over to a build that an upgrade has left in the state directory. While that is on trial, this process stays to
// watch it, so that going back needs nothing of the new build.

import { Snapshots } from "../../core/admin/snapshots.ts";
import { type BuildRecord, type Builds, isNewer } from "../../core/admin/upgrade/builds.ts";
import { removeBuild, verifyBuild } from "../../core/admin/upgrade/intake.ts";
import { attempt } from "../../core/base/attempt.ts";
import { messageOf } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import { VERSION } from "../../core/base/version.ts";
import { readConfigText } from "../../core/gateway/config/load.ts";
import type { GatewayStatus } from "../../core/gateway/gateway.ts";
import { mapAt } from "../../core/input/source.ts";
import { readSource } from "../../core/input/yaml/read_source.ts";
import { becomeProgram } from "../../ffi/exec.ts";
import { askStatus } from "../ask_gateway.ts";
import { ON_TRIAL, startNotifying } from "./systemd.ts";

// One power cut is no fault of the build's. A second may be, if it is what resets the machine.
const MAX_STARTS = 2;
const DEFAULT_TRIAL_MS = 300_000;
// It must be well for this share of the trial, and for no longer than the second.
const [WELL_SHARE, MAX_WELL_MS] = [0.1, 30_000];
const [LOOK_EVERY_MS, STOP_GRACE_MS] = [250, 10_000];

export interface Handover {
  file: string;
  stateDir: string;
  builds: Builds;
  log: Log;
  stopAsked: Promise<unknown>;
}

/** Returns if this build is the one to run after all, or has been asked to stop. Otherwise the process becomes the other. */
export async function handOver(handover: Handover): Promise<"run" | "stop"> {
  const { file, builds, log } = handover;
  const record = await builds.read();
  const { current, trial } = record;
  const settings = mapAt(
    readSource(await readConfigText(file).catch(() => ""), (name) => Deno.env.get(name)).source?.value,
    "upgrade",
  );
  const publicKey = `${settings.publicKey ?? await lastKnownKey(handover) ?? ""}`.trim();
  const verified = (version: string): Promise<string> =>
    publicKey === "" ? Promise.reject(new Error("upgrade.publicKey is gone")) : verifyBuild(builds, version, publicKey);
  const note = async (changes: Partial<BuildRecord>): Promise<void> => {
    if (changes.failure !== undefined) log("error", "upgrade", changes.failure);
    await builds.write(Object.assign(record, changes)).catch((error) => log("error", "upgrade", messageOf(error)));
  };
  // The trial, if there is one, is then that build's to hold.
  if (isNewer(current, VERSION)) {
    await verified(current).then((path) => becomeProgram("/bin/sh", [path, "run", "--config", file]))
      .catch((error) => note({ failure: `${current} cannot be run, so ${VERSION} is back: ${messageOf(error)}` }));
  }
  if (trial === undefined) return "run";
  const { version } = trial;
  let failure: string | undefined;
  try {
    if (!isNewer(version, VERSION)) return await note({ trial: undefined }).then(() => "run");
    if (trial.starts >= MAX_STARTS) throw new Error("its trial was cut short twice");
    const path = await verified(version);
    await builds.write({ ...record, trial: { version, starts: trial.starts + 1 } });
    log("info", "upgrade", `${version} is on trial`);
    if (await superviseTrial(path, version, Number(settings.trialMs) || DEFAULT_TRIAL_MS, handover) === "stop") {
      return "stop";
    }
    await builds.write({ format: 1, current: version });
    if (current !== undefined) await removeBuild(builds, current);
    log("info", "upgrade", `${version} has passed its trial`);
    await log.flushed?.();
    becomeProgram("/bin/sh", [path, "run", "--config", file]);
  } catch (error) {
    failure = `${version} has failed its trial, so ${VERSION} is back: ${messageOf(error)}`;
  }
  await note({ trial: undefined, failure });
  await removeBuild(builds, version);
  return "run";
}

/** A file that has been damaged since must not take the gateway back to an older build. */
async function lastKnownKey({ file, stateDir }: Handover): Promise<unknown> {
  const read = (text: string): unknown => readSource(text, (name) => Deno.env.get(name)).source?.value;
  if (Object.keys(mapAt(read(await readConfigText(file).catch(() => "")), "gateway")).length > 0) return undefined;
  return mapAt(read((await new Snapshots(file, stateDir).lastGood())?.text ?? ""), "upgrade").publicKey;
}

/** Throws why the build has failed. It has ended when this does. */
async function superviseTrial(
  path: string,
  version: string,
  trialMs: number,
  handover: Handover,
): Promise<"passed" | "stop"> {
  const { file, stateDir, stopAsked } = handover;
  const env = { [ON_TRIAL]: String(Deno.pid), NOTIFY_SOCKET: "" };
  const child = new Deno.Command("/bin/sh", { args: [path, "run", "--config", file], env, stdin: "null" }).spawn();
  let interruption: "stop" | Error | undefined;
  const ended = child.status.then(({ code, signal }) =>
    interruption ??= new Error(`it ended with ${signal ?? `status ${code}`}`)
  );
  stopAsked.then(() => interruption ??= "stop");
  using _systemd = await startNotifying(() => `${version} is on trial`, () => false, handover.log);
  try {
    let [lack, wellSinceMs]: [string | undefined, number] = ["it does not start", Infinity];
    for (const endMs = performance.now() + trialMs; performance.now() < endMs; await waitAtMost(LOOK_EVERY_MS, ended)) {
      if (interruption === "stop") return interruption;
      if (interruption !== undefined) throw interruption;
      lack = await askStatus(stateDir).then(
        (status) => lackIn(status, version),
        () => "it does not start, or does not answer",
      );
      wellSinceMs = lack === undefined ? Math.min(wellSinceMs, performance.now()) : Infinity;
      if (performance.now() - wellSinceMs >= Math.min(MAX_WELL_MS, WELL_SHARE * trialMs)) return "passed";
    }
    throw new Error(lack ?? "it was not well for long enough");
  } finally {
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      attempt(() => child.kill(signal));
      await waitAtMost(STOP_GRACE_MS, ended);
    }
  }
}

function lackIn({ version, uplink, store, config, devices }: GatewayStatus, expected: string): string | undefined {
  if (version !== expected) return `${version} runs in its place`;
  if (config?.state === "fallback") return `it does not take the configuration: ${config.reason}`;
  if (store.state === "failing") return `its store is failing: ${store.reason}`;
  if (Object.values(devices).some(({ state }) => state === "crashed")) return "one of its drivers has crashed";
  if (uplink.state === "off") return undefined;
  if (uplink.state !== "connected") return `it does not reach the broker: ${uplink.reason}`;
  return store.messages > 0 && (uplink as { confirmed?: number }).confirmed === 0 ? "it delivers nothing" : undefined;
}
