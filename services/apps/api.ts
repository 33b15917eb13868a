// What an app is given. Every name here keeps working in later releases.

import type { AlarmStatus } from "../../core/pipeline/devices/driver.ts";
import type { Payload } from "../../core/pipeline/points/payload.ts";
import type { Position } from "../../core/pipeline/points/position.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { Qos } from "../../core/pipeline/store/message.ts";
import type { UplinkEvents } from "../../core/pipeline/uplink/events.ts";
import type { SerialEvent, SerialEventOptions } from "../../transports/serial/events.ts";
import type { ListedPort } from "../../transports/serial/holders.ts";
import type { Port, SerialOptions } from "../../transports/serial/port.ts";

interface SettingTypes {
  string: string;
  /** Text that is hidden wherever the app's own words are logged or shown. */
  secret: string;
  /** A name from `ports`, or a comm: URI. */
  port: string;
  integer: number;
  number: number;
  boolean: boolean;
}

/** One with no default must be configured, unless it is optional. */
export interface SettingDeclaration {
  type: keyof SettingTypes;
  default?: string | number | boolean;
  optional?: boolean;
  min?: number;
  max?: number;
  choices?: readonly string[];
  description?: string;
}

export type SettingDeclarations = Readonly<Record<string, SettingDeclaration>>;

type SettingValue<Declared extends SettingDeclaration> =
  | (Declared extends { choices: readonly (infer Choice)[] } ? Choice : SettingTypes[Declared["type"]])
  | (Declared extends { optional: true } ? undefined : never);

export interface Reading {
  value: PointValue | null;
  quality: "good" | "bad";
  reason: string | null;
  /** Epoch milliseconds. */
  time: number;
  unit?: string;
}

/** A message of a device that is no poll, such as a door's counts or an alarm. */
export interface AppDeviceEvent {
  subtopic: string;
  /** Epoch milliseconds. */
  time?: number;
  /** One that is bad is left out, and `<name>_error` gives the reason. */
  metrics: Payload["metrics"];
}

export interface AppPublishOptions {
  /** 0, 1 or 2. The default is `mqtt.qos`. */
  qos?: number;
  retain?: boolean;
  priority?: number;
}

export interface AppMessage {
  topic: string;
  payload: Uint8Array;
  qos: Qos;
  retain: boolean;
}

/**
 * Is what an app's main function is handed: its way to ports, points and the broker. Each `on` and `subscribe` lasts
 * until its result is disposed of or the app ends.
 *
 * ```ts
 * import type { App } from "sluice";
 *
 * export default async function (app: App): Promise<void> {
 *   await app.publish("hello", { metrics: { started: true } });
 * }
 * ```
 */
export interface App<Declared extends SettingDeclarations = Record<never, never>> {
  readonly name: string;
  readonly settings: { readonly [Key in keyof Declared]: SettingValue<Declared[Key]> };
  /** Aborts when the app is being deactivated. */
  readonly signal: AbortSignal;
  /** The app can still use its ports and publish until these have finished, for up to 3 s. */
  onDeactivate(listener: () => unknown): void;

  /** By its name under `ports`, or a comm: URI. Waits while the port is unplugged. */
  openPort(name: string, options?: SerialOptions): Promise<Port>;
  listPorts(): Promise<ListedPort[]>;
  onSerialEvent(listener: (event: SerialEvent) => unknown, options?: SerialEventOptions): Promise<Disposable>;

  readPoints(device: string): Promise<Record<string, Reading>>;
  /** Resolves once the device has confirmed. Null releases a BACnet point. */
  writePoint(device: string, point: string, value: PointValue | null): Promise<void>;
  onPoints(device: string, listener: (points: Record<string, Reading>) => unknown): Promise<Disposable>;
  /** For a device with `driver: app` that names this app. The values are one poll, and null or a reason is a bad one. */
  setPoints(device: string, values: Record<string, PointValue | null | { reason: string }>): Promise<void>;
  /**
   * Gets the writes to such a device's writable points. One is confirmed when the listener returns, and refused if it
   * throws. The point then has the value, unless the listener has called `setPoints` for it.
   */
  onWrite(device: string, listener: (point: string, value: PointValue) => unknown): Promise<Disposable>;
  /** Hears each event once it is stored, with or without a broker. */
  onEvent(device: string, listener: (event: AppDeviceEvent) => unknown): Promise<Disposable>;
  /** Resolves to the command's result. */
  runCommand(device: string, command: string, input?: unknown): Promise<unknown>;
  /** All of them, with the active ones first. */
  alarms(): Promise<AlarmStatus[]>;
  position(): Promise<Position | undefined>;

  /** What `saveState` was last given under this app's name, in any run of the gateway. */
  loadState<State = unknown>(): Promise<State | undefined>;
  /** Takes up to 64 KiB of what JSON can carry. Resolves once it is on disk. */
  saveState(state: unknown): Promise<void>;

  /** On the app's own topic, in the gateway's encoding. Resolves to the message's id once it is on disk. */
  publish(subtopic: string, payload: Partial<Payload>, options?: AppPublishOptions): Promise<number>;
  /** The same on any topic, with the payload as it is. */
  publishRaw(topic: string, payload: string | Uint8Array, options?: AppPublishOptions): Promise<number>;
  /** For messages on the app's control topic, decoded, and never stale. */
  onControl(subtopic: string, listener: (payload: Payload) => unknown): Promise<Disposable>;
  subscribe(
    filter: string,
    listener: (message: AppMessage) => unknown,
    options?: { qos?: number },
  ): Promise<Disposable>;
  isConnected(): Promise<boolean>;
  onUplink<Name extends Exclude<keyof UplinkEvents, "arrived">>(
    name: Name,
    listener: (event: UplinkEvents[Name]) => unknown,
  ): Promise<Disposable>;
}
