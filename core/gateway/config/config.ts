import type { LogSettings } from "../../base/log.ts";
import type { DeviceConfig, DriverRegistry } from "../../pipeline/devices/driver.ts";
import type { SerialSettings } from "../../pipeline/link/serial_settings.ts";
import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import type { StoreSettings } from "../../pipeline/store/capacity.ts";
import type { DialectRulesByName } from "../../pipeline/uplink/mqtt_entry.ts";
import type { UplinkSettings } from "../../pipeline/uplink/settings.ts";
import type { FleetSettings } from "./fleet_entry.ts";
import type { NamedFiles } from "./named_files.ts";
import type { SecuritySettings } from "./security_entries.ts";
import type { ServiceConfig, ServiceRegistry } from "./service_section.ts";

/** A checked configuration, with defaults filled in and paths made absolute. */
export interface Config {
  /** Where it is, or would be, and what it says. */
  file: string;
  text: string;
  files: NamedFiles;
  /** Every file and folder that it names, by the entry that does: "mqtt" or "devices/meter". */
  namedPaths: ReadonlyMap<string, readonly string[]>;
  registries: Registries;
  /** By part, such as "mqtt" or "devices.meter". A part whose fingerprint stays the same need not restart. */
  fingerprints: Map<string, string>;
  /** What is typed under the keys that cannot be changed from afar, by paths such as "apps.directory". */
  localValues: Map<string, unknown>;
  log: LogSettings;
  gateway: { account: string; id: string; stateDir: string; timeZone?: string };
  security: SecuritySettings;
  upgrade?: { publicKey: string };
  fleet?: FleetSettings;
  uplink?: UplinkSettings;
  messaging: MessagingSettings;
  /** The parts that do not run because a file of theirs is unusable, each with its fault. Only a lenient check has any. */
  leftOut: LeftOutPart[];
  store: StoreSettings;
  ports: Record<string, SerialSettings>;
  devices: DeviceConfig[];
  services: ServiceConfig[];
}

export interface LeftOutPart {
  /** Such as "mqtt" or "device meter". */
  name: string;
  message: string;
}

export interface Registries {
  drivers: DriverRegistry;
  services: ServiceRegistry;
  dialects: DialectRulesByName;
}
