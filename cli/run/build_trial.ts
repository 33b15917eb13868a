// The trial of a new build. The old one starts it and watches it, so that going back needs nothing of the new build.

import { BROKER_PART, FLEET_PART, type Lack, lacksSince, type WorkingParts } from "../../core/admin/working_parts.ts";
import { attempt } from "../../core/base/attempt.ts";
import type { Log } from "../../core/base/log.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import type { GatewayStatus } from "../../core/gateway/gateway.ts";
import { askStatus } from "../ask_gateway.ts";
import { ON_TRIAL, startNotifying } from "./systemd.ts";

// It must be well for this share of the trial, and for no longer than the second.
const [WELL_SHARE, MAX_WELL_MS] = [0.1, 30_000];
const [LOOK_EVERY_MS, STOP_GRACE_MS] = [250, 10_000];

export interface Supervision {
  file: string;
  stateDir: string;
  log: Log;
  stopAsked: Promise<unknown>;
}

export interface BuildOnTrial {
  path: string;
  version: string;
  trialMs: number;
  worked: WorkingParts;
}

/** The trial has failed in a way that says nothing against the build. */
export class InconclusiveTrial extends Error {}

/** Throws why the build has failed. It has ended when this does. */
export async function superviseTrial(build: BuildOnTrial, supervision: Supervision): Promise<"passed" | "stop"> {
  const { path, version, trialMs } = build;
  const { file, stateDir, stopAsked, log } = supervision;
  const env = { [ON_TRIAL]: String(Deno.pid), NOTIFY_SOCKET: "" };
  const child = new Deno.Command("/bin/sh", { args: [path, "run", "--config", file], env, stdin: "null" }).spawn();
  let interruption: "stop" | Error | undefined;
  const ended = child.status.then(({ code, signal }) =>
    interruption ??= new Error(`it ended with ${signal ?? `status ${code}`}`)
  );
  stopAsked.then(() => interruption ??= "stop");
  let isReloadDue = false;
  const noteReload = (): void => void (isReloadDue = true);
  Deno.addSignalListener("SIGHUP", noteReload);
  using _systemd = await startNotifying(() => `${version} is on trial`, () => false, log);
  try {
    let [lacks, wellSinceMs]: [Pick<Lack, "part" | "reason">[], number] = [[], Infinity];
    for (const endMs = performance.now() + trialMs; performance.now() < endMs; await waitAtMost(LOOK_EVERY_MS, ended)) {
      if (interruption === "stop") return interruption;
      if (interruption !== undefined) throw interruption;
      const status = await askStatus(stateDir).catch(() => undefined);
      // The signal would end a process that does not handle it yet.
      if (status !== undefined && isReloadDue) isReloadDue = attempt(() => child.kill("SIGHUP")) ?? false;
      lacks = lacksIn(status, build);
      wellSinceMs = lacks.length === 0 ? Math.min(wellSinceMs, performance.now()) : Infinity;
      if (performance.now() - wellSinceMs >= Math.min(MAX_WELL_MS, WELL_SHARE * trialMs)) return "passed";
    }
    const fault = lacks.find(({ part }) => part !== BROKER_PART && part !== FLEET_PART);
    throw fault
      ? new Error(fault.reason)
      : new InconclusiveTrial(lacks[0]?.reason ?? "it was not well for long enough");
  } finally {
    Deno.removeSignalListener("SIGHUP", noteReload);
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      attempt(() => child.kill(signal));
      await waitAtMost(STOP_GRACE_MS, ended);
    }
  }
}

function lacksIn(status: GatewayStatus | undefined, build: BuildOnTrial): Pick<Lack, "part" | "reason">[] {
  const fault = (reason: string): Pick<Lack, "part" | "reason">[] => [{ part: "build", reason }];
  if (status === undefined) return fault("it does not start, or does not answer");
  const { version, uplink, store, config, devices } = status;
  if (version !== build.version) return fault(`${version} runs in its place`);
  if (config?.state === "fallback") return fault(`it does not take the configuration: ${config.reason}`);
  if (store.state === "failing") return fault(`its store is failing: ${store.reason}`);
  if (Object.values(devices).some(({ state }) => state === "crashed")) return fault("one of its drivers has crashed");
  const lacks = lacksSince(build.worked, status);
  if (uplink.state === "off") return lacks;
  const reason = uplink.state !== "connected"
    ? `it does not reach the broker: ${uplink.reason}`
    : store.messages > 0 && (uplink as { confirmed?: number }).confirmed === 0 && "it delivers nothing";
  return reason ? [{ part: BROKER_PART, reason }, ...lacks] : lacks;
}
