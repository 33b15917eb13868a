// What the gateway and an app's process can ask of each other.

import { reviveError, type SentError } from "../../core/base/remote_calls.ts";
import type { AlarmStatus } from "../../core/pipeline/devices/driver.ts";
import { SerialError, type SerialErrorKind } from "../../core/pipeline/link/serial_error.ts";
import type { Payload } from "../../core/pipeline/points/payload.ts";
import type { Position } from "../../core/pipeline/points/position.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { ListedPort } from "../../transports/serial/holders.ts";
import type { SerialOptions } from "../../transports/serial/port.ts";
import type { AppPublishOptions, Reading } from "./api.ts";

export type ListenSource = "serial" | "points" | "writes" | "events" | "control" | "uplink" | "messages";
export type PortMethod =
  | "read"
  | "write"
  | "drain"
  | "configure"
  | "status"
  | "getSignals"
  | "setSignals"
  | "sendBreak"
  | "close";

/** What an app asks of the gateway. A handle is a number that the app chooses for a port or a listener. */
export interface HostMethods {
  openPort(handle: number, name: string, options?: SerialOptions): Promise<void>;
  usePort(handle: number, method: PortMethod, argument?: unknown): unknown;
  listPorts(): Promise<ListedPort[]>;
  readPoints(device: string): Record<string, Reading>;
  writePoint(device: string, point: string, value: PointValue | null): Promise<void>;
  setPoints(device: string, values: unknown): void;
  runCommand(device: string, command: string, input?: unknown): Promise<unknown>;
  alarms(): AlarmStatus[];
  position(): Position | undefined;
  loadState(): unknown;
  saveState(json: string): Promise<void>;
  isConnected(): boolean;
  publish(subtopic: string, payload: Partial<Payload>, options?: AppPublishOptions): Promise<number>;
  publishRaw(topic: string, payload: string | Uint8Array, options?: AppPublishOptions): Promise<number>;
  listen(handle: number, source: ListenSource, subject?: string, qos?: number): Promise<void>;
  release(handle: number): void;
}

/** What an app's process tells the gateway about itself. */
export interface ProcessMethods {
  ready(): void;
  loaded(file: string): void;
  crashed(reason: string): void;
}

/** What the gateway asks of an app's process. */
export interface GuestMethods {
  /** Resolves to what the module exports as its settings. */
  load(directory: string, file: string): Promise<unknown>;
  activate(name: string, settings: object): void;
  deactivate(): Promise<void>;
  event(handle: number, event: unknown): Promise<void>;
  /** Resolves to why the app refuses the value, if it does. */
  write(handle: number, point: string, value: PointValue): Promise<string | undefined>;
  ping(): void;
}

/** An app can tell a port's failures apart as a library's user can. */
export function reviveForApp(error: SentError): Error {
  return error.name === "SerialError"
    ? new SerialError(error.kind as SerialErrorKind, error.message)
    : reviveError(error);
}
