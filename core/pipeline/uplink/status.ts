import type { ConditionReport, Severities } from "../../base/condition.ts";
import type { TrafficStatus } from "./traffic/account.ts";

export type UplinkState = "connecting" | "connected" | "disconnecting" | "disconnected";

export const UPLINK_SEVERITIES: Severities<UplinkState> = {
  connecting: "pending",
  connected: "ok",
  disconnecting: "pending",
  disconnected: "error",
};

export interface UplinkStatus extends ConditionReport<UplinkState>, TrafficStatus {
  broker: string;
  connected: boolean;
  /** The version of MQTT on this connection. */
  protocol: "3.1.1" | "5" | null;
  autoConnect: boolean;
  retryIntervalMs: number;
  /** How many messages may be in flight on this connection. */
  window: number | null;
  connections: number;
  confirmed: number;
  arrived: number;
  /** Inbound messages that were too long, stale, malformed or refused. */
  discarded: number;
}
