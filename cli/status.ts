import { ORIGIN_TEXTS, recentOriginOf } from "../core/admin/new_state.ts";
import { alignColumns } from "../core/base/align_columns.ts";
import { describeDuration, describeMegabytes } from "../core/base/quantities.ts";
import { escapeControls } from "../core/base/text.ts";
import type { GatewayStatus } from "../core/gateway/gateway.ts";
import { type Command, configFile, parseArguments } from "../core/input/command.ts";
import type { TrafficStatus } from "../core/pipeline/uplink/traffic/account.ts";
import { bothWays } from "../core/pipeline/uplink/traffic/traffic_meter.ts";
import { askStatus, stateDirOf } from "./ask_gateway.ts";

export const status: Command = async (args) => {
  const { options: { config }, flags } = parseArguments(args, { options: ["config"], flags: ["json"] });
  const status = await askStatus(await stateDirOf(configFile(config)));
  console.log(flags.has("json") ? JSON.stringify(status, null, 2) : describe(status));
};

function describe(status: GatewayStatus): string {
  const { version, gateway, uptimeMs, uplink, store, config } = status;
  const { broker = "", confirmed = 0 } = uplink as { broker?: string; confirmed?: number };
  const rows: [part: string, report: { state?: string; reason?: string | null }, facts: string][] = [
    ["broker", uplink, broker && `${broker}, ${confirmed} delivered`],
    [
      "store",
      store,
      `${store.messages} waiting, ${store.setAside} set aside, ${store.refused} refused, ${store.dropped} dropped`,
    ],
    [
      "configuration",
      config!,
      config?.trialEndsInMs === undefined ? "" : `${Math.ceil(config.trialEndsInMs / 1000)} s left`,
    ],
  ];
  const origin = recentOriginOf(status.state);
  if (origin !== undefined) rows.push(["state", { state: "new" }, ORIGIN_TEXTS[origin]]);
  const { traffic, budget } = uplink as Partial<TrafficStatus>;
  if (traffic !== undefined) rows.splice(1, 0, ["traffic", ...describeTraffic({ traffic, budget: budget ?? null })]);
  rows.unshift(
    ...(status.problems ?? []).map(({ part, message }): typeof rows[0] => [part, { state: "PROBLEM" }, message]),
  );
  for (const { device, name, severity, text, acknowledged, reason } of status.alarms ?? []) {
    const facts = `${severity}: ${text}${acknowledged ? " (acknowledged)" : ""}`;
    rows.push([`alarm ${device}.${name}`, { state: "ACTIVE", reason }, facts]);
  }
  for (const [name, port] of Object.entries(status.ports)) rows.push([`port ${name}`, port, port.path ?? ""]);
  for (const [name, host] of Object.entries(status.hosts)) rows.push([`host ${name}`, host, ""]);
  for (const [name, device] of Object.entries(status.devices)) rows.push([`device ${name}`, device, device.driver]);
  const { apps = {}, ...services } = status.services;
  for (const [name, app] of Object.entries(apps)) rows.push([`app ${name}`, app, ""]);
  for (const [name, service] of Object.entries(services)) {
    rows.push([name, service, (service as { warnings?: string[] }).warnings?.join(" ") ?? ""]);
  }
  const minutes = Math.floor(uptimeMs / 60_000);
  const table = rows.map(([part, { state = "running", reason }, facts]) =>
    [part, state, [facts, reason].filter(Boolean).join("; ")].map(escapeControls)
  );
  return `Sluice ${version}, ${gateway.account}/${gateway.id}, up ${Math.floor(minutes / 60)} h ${
    minutes % 60
  } min\n\n${alignColumns(table).join("\n")}`;
}

function describeTraffic({ traffic, budget }: TrafficStatus): [report: { state: string }, facts: string] {
  const [today, month] = [traffic.today, traffic.month].map((bytes) => describeMegabytes(bothWays(bytes)));
  const limit = budget === null ? "" : ` of ${budget.bytesPerMonth / 1e6} MB`;
  const interval = budget?.minIntervalMs
    ? `; a raw reading every ${describeDuration(budget.minIntervalMs)} at most`
    : "";
  const state = budget === null || budget.action === "none" ? "ok" : budget.action;
  return [{ state }, `${today} today, ${month}${limit} this month${interval}`];
}
