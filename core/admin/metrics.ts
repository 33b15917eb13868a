// The gateway's status in Prometheus's text format.

import type { GatewayStatus } from "../gateway/gateway.ts";
import type { Bytes } from "../pipeline/uplink/traffic/allowance.ts";
import type { TrafficStatus } from "../pipeline/uplink/traffic/account.ts";

type Labels = Record<string, string>;
export type Sample = readonly [value: number | boolean | null | undefined, labels?: Labels];
/** Its name has no prefix. */
export type MetricFamily = [name: string, help: string, samples: Sample[]];

export function prometheusText(status: GatewayStatus, residentBytes: number): string {
  const { version, gateway, uptimeMs, store, ports, hosts, devices, config } = status;
  const uplink = status.uplink as
    & { state: string }
    & Partial<Record<"connections" | "confirmed" | "arrived" | "discarded" | "window", number> & TrafficStatus>;
  const bothWays = (
    bytes: Bytes | undefined,
  ): Sample[] => [[bytes?.sentBytes, { direction: "sent" }], [bytes?.receivedBytes, { direction: "received" }]];
  const links = [...Object.entries(ports), ...Object.entries(hosts)].filter(([, { state }]) => state !== "unused");
  const apps = Object.entries<{ state: string }>({ ...status.services.apps });
  const perDevice = (sample: (device: GatewayStatus["devices"][string]) => Sample[]): Sample[] =>
    Object.entries(devices).flatMap(([device, each]) =>
      sample(each).map(([value, labels]): Sample => [value, { device, ...labels }])
    );
  const families: [name: string, help: string, ...samples: Sample[]][] = [
    ["problems", "How many problems are open. /api/status has their texts.", [status.problems.length]],
    [
      "problem",
      "1 for each part that has one.",
      ...[...new Set(status.problems.map(({ part }) => part))].map((part): Sample => [1, { part }]),
    ],
    ["info", "The version and the identity.", [1, { version, ...gateway }]],
    ["uptime_seconds", "Time since the start.", [uptimeMs / 1000]],
    ["resident_memory_bytes", "Memory in use.", [residentBytes]],
    ["config_state", "1 for the state of the configuration.", [config && 1, { state: config?.state ?? "" }]],
    ["uplink_connected", "Whether a broker is connected.", [uplink.state === "connected"]],
    ["uplink_connections_total", "Connections made to a broker.", [uplink.connections]],
    ["uplink_confirmed_total", "Messages delivered.", [uplink.confirmed]],
    ["uplink_arrived_total", "Messages received.", [uplink.arrived]],
    ["uplink_discarded_total", "Messages received and not acted on.", [uplink.discarded]],
    ["uplink_window_messages", "How many messages may be in flight.", [uplink.window]],
    [
      "uplink_bytes_total",
      "Traffic with the broker, with an allowance for TCP and TLS.",
      ...bothWays(uplink.traffic?.sinceStart),
    ],
    ["uplink_month_bytes", "The same in this month.", ...bothWays(uplink.traffic?.month)],
    ["uplink_budget_bytes", "The budget for a month.", [uplink.budget?.bytesPerMonth]],
    ["store_state", "1 for the state of the store.", [1, { state: store.state }]],
    ["store_alarm", "Whether the store has an alarm that has not been cleared.", [store.alarm !== null]],
    ["store_messages", "Messages waiting or in flight.", [store.messages]],
    ["store_in_flight_messages", "Messages sent and not yet confirmed.", [store.inFlight]],
    ["store_set_aside_messages", "Messages that the broker will not take.", [store.setAside]],
    ["store_max_messages", "The limit of messages.", [store.maxMessages]],
    ["store_disk_bytes", "The size of the store's files.", [store.diskBytes]],
    ["store_max_bytes", "The limit of that size.", [store.maxBytes]],
    ["store_refused_total", "Messages that were not stored.", [store.refused]],
    ["store_dropped_total", "Stored messages that were given up.", [store.dropped]],
    ["app_state", "1 for the state of an app.", ...apps.map(([app, { state }]): Sample => [1, { app, state }])],
    [
      "link_up",
      "Whether a port or host is open.",
      ...links.map(([link, { state }]): Sample => [state === "up", { link }]),
    ],
    [
      "link_connections_total",
      "How often it has been opened.",
      ...links.map(([link, { connections }]): Sample => [connections, { link }]),
    ],
    [
      "device_up",
      "Whether a device answers.",
      ...perDevice(({ state }) => [[state === "online" || state === "degraded"]]),
    ],
    ["device_state", "1 for the state of a device.", ...perDevice(({ state, driver }) => [[1, { driver, state }]])],
    [
      "device_statistic",
      "Each figure that a device's driver keeps, by its name in the API.",
      ...perDevice(({ counters }) => Object.entries(counters).map(([name, value]) => [value, { name }])),
    ],
  ];
  return formatFamilies(families.map(([name, help, ...samples]) => [name, help, samples]));
}

/** A sample with no value is left out. */
export function formatFamilies(families: readonly MetricFamily[]): string {
  return families.flatMap(([name, help, all]) => {
    const samples = all.filter(([value]) => value !== undefined && value !== null);
    if (samples.length === 0) return [];
    return [
      `# HELP sluice_${name} ${help}\n# TYPE sluice_${name} ${name.endsWith("_total") ? "counter" : "gauge"}\n`,
      ...samples.map(([value, labels]) => `sluice_${name}${formatLabels(labels)} ${Number(value)}\n`),
    ];
  }).join("");
}

function formatLabels(labels: Labels | undefined): string {
  const escape = (text: string): string => text.replace(/[\\"]/g, "\\$&").replaceAll("\n", "\\n");
  return labels === undefined
    ? ""
    : `{${Object.entries(labels).map(([name, value]) => `${name}="${escape(value)}"`).join()}}`;
}
