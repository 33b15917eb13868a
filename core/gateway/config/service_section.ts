// How a service's section of the configuration is checked. Running one is in `Service`.

import type { GenericSchema } from "valibot";
import type { LoadContext } from "../../input/load_context.ts";
import type { DeviceConfig } from "../../pipeline/devices/driver.ts";
import type { SerialSettings } from "../../pipeline/link/serial_settings.ts";

export interface ServiceSection<Settings = unknown, Typed = Settings> {
  /** What messages call it, such as "the Modbus server". */
  readonly title: string;
  /** The keys that say what code may run. They can be changed only in the file on the gateway. */
  readonly localKeys?: readonly string[];
  readonly schema: GenericSchema<unknown, Typed>;
  /** Runs once the schema and every device have passed. Returns nothing if it has reported a fault. */
  load?(
    typed: Typed,
    context: LoadContext,
    devices: readonly DeviceConfig[],
    ports: Readonly<Record<string, SerialSettings>>,
  ): Promise<Settings | undefined>;
  /** For `sluice check` alone: reports faults that the running service would survive. */
  check?(settings: Settings, context: LoadContext): Promise<void>;
  /** Whether it takes a new configuration through `update`. Any other is restarted when its section or a device changes. */
  readonly isLive?: boolean;
  /** Whether it runs until the devices have stopped, as one must that records all they give. It must also be live. */
  readonly outlastsDevices?: boolean;
  /** For one that is partly live: it takes changes of these keys and of the devices through `update`. */
  readonly liveKeys?: readonly string[];
}

/** Services by the key of their section, each loaded only when the section is there. */
export type ServiceRegistry = Readonly<Record<string, () => Promise<ServiceSection>>>;

export interface ServiceConfig {
  key: string;
  service: ServiceSection;
  settings: unknown;
  fingerprint?: string;
}
