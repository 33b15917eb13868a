import type { RateLimit } from "../../base/token_bucket.ts";
import type { Publication } from "../publish/shaper.ts";
import type { Qos } from "../store/message.ts";
import type { BrokerAccess } from "./access_entry.ts";
import type { SasSettings } from "./mqtt/sas_token.ts";

/** Packet ids above this are for a connection's own packets. */
export const LAST_STORED_PACKET_ID = 60_000;

export interface Will extends Publication {
  /** What is sent on the will's topic at each connection. */
  onConnect?: string;
}

export interface UplinkSettings extends BrokerAccess {
  brokersShareSessions: boolean;
  certExpiresMs?: number;
  sas?: SasSettings;
  clientId: string;
  cleanSession: boolean;
  keepAliveSeconds: number;
  will?: Will;
  autoConnect: boolean;
  minReconnectDelayMs: number;
  maxReconnectDelayMs: number;
  /** Without it, the window fits the link. */
  maxInFlight?: number;
  /** The window at QoS 2 for a broker of MQTT 3.1.1, which cannot announce its limit. */
  unannouncedMaxInFlight: number;
  /** The highest packet id that stored messages get. The simulation lowers it, so that ids wrap and run out. */
  lastPacketId: number;
  maxPacketBytes?: number;
  maxQos?: Qos;
  republishInFlight: boolean;
  rateLimit?: RateLimit;
  congestionTimeoutMs?: number;
  liveFirst: boolean;
  budget?: { mbPerMonth: number };
}
