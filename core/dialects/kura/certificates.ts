// The payloads of Kura's BIRTH, APPS and DC messages. Every metric is text.

import { epochNowMs } from "../../base/clock.ts";
import { VERSION } from "../../base/version.ts";
import { metric, Metrics } from "../../pipeline/points/metrics.ts";
import type { TypedPayload } from "../../pipeline/points/payload.ts";
import type { Position } from "../../pipeline/points/position.ts";

export interface BirthFacts {
  displayName: string;
  applicationIds: readonly string[];
  isDevice(applicationId: string): boolean;
  isProtobuf: boolean;
  position: Position | undefined;
  storeAlarm: string | null;
  configAlarm: string | null;
}

// Kapua refuses to register a gateway with a longer one of these (DeviceValidationImpl).
const MAX_CHARACTERS = { applicationIds: 1024, displayName: 255 };

// What Kura sends when it has no fix.
const NOWHERE: Position = { latitude: 0, longitude: 0, altitude: 0 };

export function birthCertificate(facts: BirthFacts): TypedPayload {
  const interfaces = networkInterfaces();
  const metrics = textMetrics({
    display_name: facts.displayName.slice(0, MAX_CHARACTERS.displayName).toWellFormed(),
    model_name: "Sluice",
    os: "Linux",
    os_version: Deno.osRelease(),
    os_arch: Deno.build.arch,
    available_processors: navigator.hardwareConcurrency,
    application_framework: "Sluice",
    application_framework_version: VERSION,
    connection_interface: interfaces.map(({ name, mac }) => `${name} (${mac.toUpperCase()})`).join() || "UNKNOWN",
    connection_ip: interfaces.map(({ address }) => address).join() || "UNKNOWN",
    application_ids: applicationList(facts),
    accept_encoding: facts.isProtobuf ? "gzip" : "",
    payload_encoding: facts.isProtobuf ? "KURA_PROTOBUF" : "SIMPLE_JSON",
    ...facts.storeAlarm !== null && { store_alarm: facts.storeAlarm },
    ...facts.configAlarm !== null && { config_alarm: facts.configAlarm },
  });
  return { sentOn: epochNowMs(), position: facts.position ?? NOWHERE, metrics };
}

export function disconnectCertificate(displayName: string): TypedPayload {
  return { sentOn: epochNowMs(), metrics: textMetrics({ display_name: displayName }) };
}

/** Devices make way first, since Kapua goes by the list only to learn which requests it may send. */
function applicationList({ applicationIds, isDevice }: BirthFacts): string {
  const whole = applicationIds.join();
  if (whole.length <= MAX_CHARACTERS.applicationIds) return whole;
  const rank = (id: string): number => isDevice(id) ? 2 : /-V\d$/.test(id) ? 0 : 1;
  const ranked = applicationIds.toSorted((a, b) => rank(a) - rank(b)).join();
  return ranked.slice(0, ranked.lastIndexOf(",", MAX_CHARACTERS.applicationIds));
}

function textMetrics(values: Record<string, string | number>): Metrics {
  const entries = Object.entries({ uptime: Deno.osUptime() * 1000, ...values });
  return Metrics.of(entries.map(([name, value]) => metric(name, "string", `${value}`)));
}

function networkInterfaces(): Deno.NetworkInterfaceInfo[] {
  try {
    return Deno.networkInterfaces().filter(({ family, address }) => family === "IPv4" && !address.startsWith("127."));
  } catch {
    // A sandbox may forbid netlink sockets.
    return [];
  }
}
