// The contract between the gateway and a kind of device. The configuration check, the supervisor, the HTTP API and
// the uplink know a driver only through this.

import type { GenericSchema } from "valibot";
import type { LinkAddress } from "../link/address.ts";
import type { Link } from "../link/link.ts";
import type { Point, PointSpec, PointValue } from "../points/point.ts";

export interface Driver<Settings = unknown> {
  /** The keys of a device's entry in the configuration. */
  readonly schema: GenericSchema<unknown, Settings>;
  points(settings: Settings): PointSpec[];
  /** What is spoken on the device's link. Devices can share a link only if this is the same. */
  protocol(settings: Settings): string;
  /** Called once, and again whenever the session's `run` has thrown. */
  open(settings: Settings, context: DeviceContext): DeviceSession;
}

export interface DeviceContext {
  /** To the `port` or `host` of the device's entry. Not yet started, unless another device shares it. */
  readonly link: Link;
  readonly points: ReadonlyMap<string, Point>;
  /** Stores the present state of all points as one message. `timeMs` is when they were acquired. */
  publishPoints(timeMs: number): void;
  setState(state: "online" | "degraded" | "offline", reason?: string): void;
  /** Promises to call this again within the given time. A broken promise fails the health check. */
  expectProgressWithin(limitMs: number): void;
}

export interface DeviceSession {
  /** The device's loop. It returns only once `signal` has aborted. */
  run(signal: AbortSignal): Promise<void>;
  /** Gets only writable points. Resolves once the device has confirmed, or rejects with a Refusal. */
  write(point: string, value: PointValue): Promise<void>;
  /** By name. A command checks its own input, and resolves to something that JSON can carry. */
  readonly commands: Readonly<Record<string, (input: unknown) => Promise<unknown>>>;
  counters(): Record<string, number>;
}

/** Drivers by name, each loaded only when a device uses it. */
export type DriverRegistry = Readonly<Record<string, () => Promise<Driver>>>;

/** A device's checked entry in the configuration. */
export interface DeviceConfig {
  name: string;
  driverName: string;
  driver: Driver;
  settings: unknown;
  address: LinkAddress;
}
