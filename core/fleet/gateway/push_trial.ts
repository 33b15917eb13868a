// Watches a pushed configuration on its trial, and says whether it may stay.

import { BROKER_PART, FLEET_PART, type Lack, lacksSince, type WorkingParts } from "../../admin/working_parts.ts";
import { sleep } from "../../base/timing.ts";
import type { GatewayStatus } from "../../gateway/gateway.ts";
import type { FleetLink } from "./link.ts";
import type { FleetSurroundings } from "./surroundings.ts";

export type PushVerdict =
  | { kind: "passed" }
  /** Someone else has confirmed it or rolled it back. */
  | { kind: "ended" }
  /** It is inconclusive if it says nothing against the push. */
  | { kind: "failed" | "inconclusive"; reason: string };

const WELL_SHARE = 1 / 3;
// A part that is still starting, or a link that is down, gets this many times the trial's length.
const PATIENCE = 10;
// The configuration's own timer is only for a gateway that has stopped watching.
const TIMER_MARGIN_MS = 30_000;
const LOOK_EVERY_MS = 250;

/** After this time the configuration rolls back by itself. */
export function longestTrialMs(trialMs: number): number {
  return PATIENCE * trialMs + TIMER_MARGIN_MS;
}

export async function judgePush(
  { gateway, configuration, signal }: FleetSurroundings,
  link: FleetLink,
  { worked, trialMs }: { worked: WorkingParts; trialMs: number },
  isWanted: () => boolean,
): Promise<PushVerdict> {
  const startMs = performance.now();
  const before = gateway.status();
  for (let wellSinceMs = Infinity;; await sleep(LOOK_EVERY_MS, signal)) {
    signal.throwIfAborted();
    if (!configuration.isOnTrial) return { kind: "ended" };
    if (!isWanted()) return { kind: "inconclusive", reason: "it has been taken back or replaced" };
    const [status, nowMs] = [gateway.status(), performance.now()];
    const lacks = lacksSince(worked, status).filter(({ part }) => part !== FLEET_PART);
    if (BROKER_PART in worked && status.store.inFlight > 0 && confirmedIn(status) === confirmedIn(before)) {
      lacks.push({ part: BROKER_PART, reason: "the broker confirms nothing", isCertain: false });
    }
    if (status.store.setAside > before.store.setAside && worked[BROKER_PART] === "wholly") {
      lacks.unshift({
        part: BROKER_PART,
        reason: `the broker refuses messages: ${status.uplink.reason}`,
        isCertain: true,
      });
    }
    wellSinceMs = lacks.length === 0 ? Math.min(wellSinceMs, nowMs) : Infinity;
    if (nowMs - wellSinceMs >= WELL_SHARE * trialMs) return { kind: "passed" };
    if (nowMs - startMs < trialMs) continue;
    const isOver = nowMs - startMs >= PATIENCE * trialMs || status.config!.trialEndsInMs! < TIMER_MARGIN_MS;
    const faults = lacks.filter(({ part, isCertain }) => isCertain || (isOver && part !== BROKER_PART));
    // If the fleet's broker does not answer either, it is the link that is down.
    if (faults.some(({ part }) => part !== BROKER_PART) || (faults.length > 0 && await link.isAnswering())) {
      return { kind: "failed", reason: describe(faults) };
    }
    if (isOver) return { kind: "inconclusive", reason: describe(lacks) || "it was not well for long enough" };
  }
}

function confirmedIn({ uplink }: GatewayStatus): number | undefined {
  return (uplink as { confirmed?: number }).confirmed;
}

function describe(lacks: Lack[]): string {
  return lacks[0]?.reason ?? "";
}
