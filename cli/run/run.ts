import { ORIGIN_TEXTS, recentOriginOf } from "../../core/admin/new_state.ts";
import { Snapshots } from "../../core/admin/snapshots.ts";
import { Builds, isNewer } from "../../core/admin/upgrade/builds.ts";
import { messageOf } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { counted } from "../../core/base/text.ts";
import { VERSION } from "../../core/base/version.ts";
import { APP_PROCESS_FLAG } from "../../core/gateway/app_control.ts";
import { readConfigText } from "../../core/gateway/config/load.ts";
import { type Command, configFileOption, stopSignal } from "../../core/input/command.ts";
import { identityOf } from "../../core/pipeline/store/identity.ts";
import { startStoreThreadAhead } from "../../core/pipeline/store/store_thread.ts";
import { trimMalloc } from "../../ffi/malloc.ts";
import { logLines, startOrFallBack, watchForMending } from "./fall_back.ts";
import type { RunningGateway } from "./start_gateway.ts";
import { notifySystemd, ON_TRIAL } from "./systemd.ts";
import { UnpackedFiles } from "./unpacked_files.ts";

type StopCause = { signal: string } | { earlierBuild: string } | "an upgrade" | "a repair";

const TRIM_EVERY_MS = 15_000;

export const run: Command = async (args, log) => {
  if (Deno.build.standalone && args[0] === APP_PROCESS_FLAG) {
    (await import("../../services/apps/guest.ts")).serveGateway();
    return new Promise(() => {});
  }
  await runUntilStopped(configFileOption(args), log, startOrFallBack);
};

/** Runs the build that the record of upgrades calls for. `start` is called each time that this one is to run. */
export async function runUntilStopped(file: string, log: Log, start: typeof startOrFallBack): Promise<void> {
  const stopAsked = stopSignal();
  let starting: Promise<RunningGateway> | undefined;
  Deno.addSignalListener("SIGHUP", () => starting && reload(starting, "SIGHUP", log));
  // What a worker that has ended or a change of the configuration has freed would otherwise stay with the process.
  Deno.unrefTimer(setInterval(trimMalloc, TRIM_EVERY_MS));
  const isOnTrial = Deno.env.get(ON_TRIAL) !== undefined;
  if (isOnTrial) {
    (await import("../../ffi/process.ts")).endWithParent();
    // The build that holds the trial may have been killed before that took effect.
    if (Deno.env.get(ON_TRIAL) !== String(Deno.ppid)) return;
  }
  const unpacked = UnpackedFiles.ofThisProcess(log);
  for (let cause: StopCause = "an upgrade"; cause === "an upgrade"; starting = undefined) {
    if (!isOnTrial && await makeWayForNewerBuild(file, log, stopAsked) === "stop") return;
    startStoreThreadAhead();
    cause = await serve(starting = start(file, log), log, stopAsked, unpacked);
    if (cause === "a repair") await unpacked!.restart(file);
    if (typeof cause === "string" || "signal" in cause) continue;
    await (await import("./newer_build.ts")).becomeBuild(cause.earlierBuild, { file, log, stopAsked });
  }
}

/** Resolves once the gateway has stopped. */
async function serve(
  starting: Promise<RunningGateway>,
  log: Log,
  stopAsked: Promise<string>,
  unpacked: UnpackedFiles | undefined,
): Promise<StopCause> {
  const { gateway, upgrades, stop } = await starting;
  using _mending = watchForMending(await starting, () => reload(starting, "gateway", log));
  const subject = `gateway ${gateway.identity.account}/${gateway.identity.id}`;
  const waiting = (): string => `${counted(gateway.store.status().messages, "message")} in the store`;
  log("info", subject, `Sluice ${VERSION} started with ${waiting()}`);
  const origin = recentOriginOf(identityOf(gateway.store));
  if (origin !== undefined) log("info", subject, ORIGIN_TEXTS[origin]);
  if (gateway.uplink === undefined) {
    log("warn", subject, "there is no working mqtt section, so messages are stored but not sent");
  }
  using systemd = await notifySystemd(gateway, log);
  const cause = await Promise.race([
    stopAsked.then((signal) => ({ signal })),
    upgrades.ready.then((earlierBuild) => earlierBuild === undefined ? "an upgrade" as const : { earlierBuild }),
    ...unpacked ? [unpacked.watch().then(() => "a repair" as const)] : [],
  ]);
  const why = typeof cause === "string"
    ? `for ${cause}`
    : "signal" in cause
    ? `on ${cause.signal}`
    : "for the earlier build";
  log("info", subject, `stopping ${why}`);
  if (typeof cause === "object" && "signal" in cause) systemd?.sayStopping();
  await stop();
  log("info", subject, `stopped with ${waiting()}`);
  return cause;
}

/** This build may not understand the file that a newer one runs by, so it finds the state directory without checking it. */
async function makeWayForNewerBuild(file: string, log: Log, stopAsked: Promise<string>): Promise<"run" | "stop"> {
  const stateDir = (await Snapshots.find(file, await readConfigText(file).catch(() => "")))?.stateDir;
  if (stateDir === undefined) return "run";
  const builds = new Builds(stateDir);
  const { current, trial } = await builds.read();
  if (trial === undefined && !isNewer(current, VERSION)) return "run";
  return await (await import("./newer_build.ts")).handOver(builds, { file, stateDir, log, stopAsked });
}

async function reload(starting: Promise<RunningGateway>, actor: string, log: Log): Promise<void> {
  try {
    const { restarts } = await (await starting).configuration.reload(actor);
    const parts = Object.entries(restarts).flatMap(([what, parts]) =>
      parts.length > 0 ? `${what} ${parts.join(", ")}` : []
    );
    log("info", "configuration", `reloaded: ${parts.join("; ") || "no part has changed"}`);
  } catch (error) {
    logLines(log, `not reloaded:\n${messageOf(error)}`);
  }
}
