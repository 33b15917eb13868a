// The contract for a part of the gateway that has a section of its own in the configuration, such as a server.

import type { GenericSchema } from "valibot";
import type { LoadContext } from "../config/load_context.ts";
import type { DeviceConfig } from "../devices/driver.ts";
import type { Gateway } from "../gateway.ts";
import type { SerialSettings } from "../link/address.ts";
import type { Log } from "../log.ts";

export interface Service<Settings = unknown, Typed = Settings> {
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
  /** Runs before the devices start. A UserError stops the gateway from starting. */
  start(settings: Settings, gateway: Gateway, log: Log): Promise<RunningService<Settings>>;
}

export interface RunningService<Settings = unknown> {
  /** Shown under `services` in the gateway's status. */
  status(): object;
  /** A live service's way to take new settings. What has not changed is not disturbed. */
  update?(settings: Settings): Promise<void>;
  stop(): Promise<void>;
}

/** Services by the key of their section, each loaded only when the section is there. */
export type ServiceRegistry = Readonly<Record<string, () => Promise<Service>>>;

export interface ServiceConfig {
  key: string;
  service: Service;
  settings: unknown;
  fingerprint?: string;
}
