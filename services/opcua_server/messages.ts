// What passes between the gateway's thread and the OPC UA server's.

import type { LogLevel } from "../../core/base/log.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { OwnCredentials } from "../../core/pki/instance.ts";
import type { InstanceSettings } from "../../core/pki/settings.ts";
import type { OpcuaSettings } from "./schema.ts";

export interface DeviceLayout {
  name: string;
  points: PointSpec[];
  /** That of its first point in a Reading. No index is used twice. */
  firstIndex: number;
}

export type NodeQuality = "Good" | "BadWaitingForInitialData" | "BadNoCommunication" | "BadDeviceFailure";

export type NodeReading = [index: number, value: PointValue | null, timeMs: number, quality: NodeQuality];

export interface ServerStart {
  settings: OpcuaSettings;
  instance: InstanceSettings;
  identity: OwnCredentials;
  devices: DeviceLayout[];
}

export interface Activity {
  sessions: number;
  counters: { refusals: number; writes: number };
}

export interface ServerCalls {
  /** Resolves once it listens. */
  start(start: ServerStart): Promise<void>;
  /** `devices` come along when they have changed. */
  update(readings: NodeReading[], devices?: DeviceLayout[]): void;
  setUsers(users: OpcuaSettings["users"]): void;
  stop(): Promise<void>;
}

export interface GatewayCalls {
  write(device: string, point: string, value: PointValue, actor: string): Promise<void>;
  log(level: LogLevel, message: string): void;
  report(activity: Activity): void;
}
