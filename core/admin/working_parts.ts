// What worked before a trial, and whether it still does. A push and an upgrade are both judged by this.

import type { ConditionReport } from "../base/condition.ts";
import type { GatewayStatus } from "../gateway/gateway.ts";

/** By a name such as "broker" or "device meter". One that is down is left out. It is stored as JSON, so its keys are a format. */
export type WorkingParts = Record<string, "wholly" | "partly" | "crashed">;

export interface Lack {
  part: string;
  reason: string;
  /** Whether the part has tried and failed. Otherwise it is still starting, or may be well again by itself. */
  isCertain: boolean;
}

export const [BROKER_PART, FLEET_PART] = ["broker", "fleet"];

/** A service is one part, or has a part under each of its keys. */
function reportsOf({ uplink, store, devices, services }: GatewayStatus): Map<string, ConditionReport<string>> {
  const named = (plural: string, reports: object): [string, ConditionReport<string>][] =>
    Object.entries(reports).map(([name, report]) => [`${plural.replace(/s$/, "")} ${name}`, report]);
  const ofServices = Object.entries(services).flatMap(([key, status]): [string, ConditionReport<string>][] =>
    "severity" in status
      ? [[key, status as ConditionReport<string>]]
      : named(key, status).filter(([, each]) => each?.severity)
  );
  return new Map([
    ["store", store],
    ...named("devices", devices),
    ...ofServices,
    [BROKER_PART, uplink],
    ["every device on a link", bestOfLinked(devices)],
  ]);
}

/** Devices can be renamed or replaced, but not so that nothing is read any more. */
function bestOfLinked(devices: GatewayStatus["devices"]): ConditionReport<string> {
  const linked = Object.values(devices).filter((device) =>
    device.port ?? device.host ?? device.socket ?? device.interface
  );
  const withSeverity = (...severities: string[]): ConditionReport<string> | undefined =>
    linked.find(({ severity }) => severities.includes(severity));
  if (withSeverity("ok", "warning")) return { state: "online", severity: "ok", reason: null };
  return withSeverity("pending") ?? withSeverity("error") ?? { state: "disabled", severity: "idle", reason: null };
}

export function workingParts(status: GatewayStatus): WorkingParts {
  const parts: WorkingParts = {};
  for (const [part, { state, severity }] of reportsOf(status)) {
    if (state === "crashed") parts[part] = state;
    if (severity === "ok" || severity === "warning") parts[part] = severity === "ok" ? "wholly" : "partly";
  }
  return parts;
}

/** Whether some part has yet to show whether it works. */
export function isStarting(status: GatewayStatus): boolean {
  return reportsOf(status).values().some(({ severity, reason }) => severity === "pending" && reason === null);
}

/** The parts that work less well than they did, or have crashed. One that has been removed or switched off is not missed. */
export function lacksSince(worked: WorkingParts, status: GatewayStatus): Lack[] {
  const working = workingParts(status);
  return [...reportsOf(status)].flatMap(([part, { state, severity, reason }]) => {
    const before = worked[part];
    const isAsGood = before === undefined
      ? state !== "crashed"
      : ["wholly", before].includes(working[part]) || before === "crashed";
    if (isAsGood || severity === "idle") return [];
    const text = `${part} is ${state}${reason === null ? "" : `: ${reason}`}`;
    // Most of what a connected broker can have against it comes from the link, and passes.
    const isCertain = severity === "pending" ? reason !== null : part !== BROKER_PART || severity === "error";
    return { part, reason: text, isCertain };
  });
}
