// What the gateway says, as against how it is connected.

import type { TypedPayload } from "../points/payload.ts";
import type { Qos } from "../store/message.ts";
import type { AssetSettings } from "./asset.ts";

export interface MessagingSettings {
  encoding: string;
  gzip: boolean;
  qos: Qos;
  /** Without it, the encoding decides. */
  topic?: string;
  retain?: boolean;
  batch?: { maxMs: number; gzip: boolean; topic?: string };
  maxPacketBytes?: number;
  idMetric?: string;
  /** Whether to send the list of problems whenever it changes. */
  problems?: boolean;
  /** Without it, the encoding decides. */
  offlineReason?: "always" | "once";
  controlPrefix: string;
  displayName: string;
  /** Absent means on, unless the broker refuses it. */
  lifecycle?: boolean;
  commands?: boolean;
  remoteConfig?: boolean;
  maxCommandAgeMs: number;
  primaryHost?: string;
  aliases?: boolean;
  /** Whether to describe the points to Home Assistant. */
  discovery?: boolean;
  discoveryPrefix?: string;
  /** A template whose only field is {device}. */
  deviceName?: string;
}

/** The name that a device has on the platform. */
export function platformNameOf(device: string, { deviceName }: Pick<MessagingSettings, "deviceName">): string {
  return deviceName?.replaceAll("{device}", () => device) ?? device;
}

/** What a device's entry says about its messages, in the place of the mqtt section. */
export interface Delivery {
  topic?: string;
  qos?: Qos;
  retain?: boolean;
  asset?: AssetSettings;
}

/** A reading as it leaves: with its right time, and the metrics that the gateway adds. */
export interface NamedPayload extends TypedPayload {
  device: string;
  subtopic: string;
}

/** Text, or bytes. */
export type Content = string | Uint8Array;

/**
 * What a consumer holds on to until it is told otherwise: the flags, or the reasons of bad points too, or also a bad
 * point's last value beside its reason, as a broker does that retains a topic for each.
 */
export type Kept = "flags" | "reasons" | "topics";

/** One of the messages that an encoding makes of a reading. */
export interface Part {
  topic: string;
  payload: Content;
  /** Whether it is only a flag or a reason, which each reading repeats for as long as that holds. */
  raisesFlag?: boolean;
}

/** How a dialect turns what a device says into messages. */
export interface PayloadEncoding {
  encode(payload: TypedPayload): Content;
  /** Gives what `encode` does, as bytes that may share their buffer with others. It spares a packet a text in between. */
  encodeToSend?(payload: TypedPayload): Uint8Array;
  /** Takes the place of `encode` for readings. `topicOf` gives the device's topic for a subtopic. */
  shape?(reading: NamedPayload, topicOf: (subtopic: string) => string): Part[];
  /** What a consumer keeps of such a reading. Absent or nothing where each message stands by itself. */
  kept?(subtopic: string, isRetained: boolean): Kept | undefined;
  /** The template to use without `mqtt.topic`. */
  readonly defaultTopic?: string;
  /** `topic` is the template to use without `batch.topic`. */
  readonly batch?: {
    readonly topic: string;
    readonly canGzip: boolean;
    encode(readings: readonly NamedPayload[]): string;
  };
  /** The limit of a platform that does not announce it. `shape` keeps to it by splitting a reading. */
  readonly maxPacketBytes?: number;
  /** Whether its platform takes any message, even a reason, as a sign that the device is alive. */
  readonly takesReasonsAsActivity?: boolean;
  /** Whether its conversation sends the readings itself, at QoS 0. */
  readonly isSentByConversation?: boolean;
  /** Why apps cannot publish in it, if they cannot. */
  readonly appRefusal?: string;
}
