import type { TypedPayload } from "../points/payload.ts";

export type Qos = 0 | 1 | 2;

export interface Message {
  topic: string;
  payload: string | Uint8Array;
  /** A message with no QoS gets `mqtt.qos` when it is sent. */
  qos?: Qos;
  retain: boolean;
  /** Priority 0 is sent first. */
  priority: number;
  /** For a reading, `topic` is its source and `payload` is empty. The real ones are made when it is sent. */
  reading?: TypedReading;
  /** Whether the message is one of a run of polled readings, of which a crash may cost the last second. */
  isPeriodic?: boolean;
  /** Whether the message must not leave before the states that have been saved so far are on disk. */
  followsStates?: boolean;
  /** Whether it is a device's message in someone else's format, which takes a raw reading's room as a reading does. */
  isRecord?: boolean;
}

/** A stretch of one boot in which the wall clock was not stepped. */
export interface ClockSpan {
  boot: string;
  /** The time since the boot at which the span began. */
  fromMs: number;
  /** The wall clock less the time since the boot. */
  offsetMs: number;
  isTrusted: boolean;
  /** Whether the time was that of a satellite receiver, and not the system's. */
  isFromReceiver?: boolean;
}

/** All that a run of readings has in common. The store saves it once. */
export interface Origin {
  device: string;
  subtopic: string;
  /**
   * The QoS and retain flag that the publisher asked for. Without them, the configuration at the time of sending
   * decides.
   */
  qos?: Qos;
  retain?: boolean;
  /**
   * The span in which the readings were stamped. Absent if they bring times of their own, which are never corrected.
   */
  clock?: ClockSpan;
  /** The metrics that are epoch times of this machine's clock, each with its span, or null if that is not known. */
  times?: Record<string, ClockSpan | null>;
  /** The length of the windows, if the readings are their statistics. */
  windowMs?: number;
}

/** A message from a device or an app, as typed values. */
export interface TypedReading extends TypedPayload {
  origin: Origin;
}

/** Stands in for a reading's topic in the store. No real topic has a plus sign. */
export function sourceOf({ device, subtopic }: Pick<Origin, "device" | "subtopic">): string {
  return `+${device}/${subtopic}`;
}

/** The reverse of `sourceOf`. Returns nothing for a real topic. */
export function parseSource(source: string): Pick<Origin, "device" | "subtopic"> | undefined {
  const slash = source.indexOf("/");
  return source.startsWith("+") ? { device: source.slice(1, slash), subtopic: source.slice(slash + 1) } : undefined;
}

export interface StoredMessage extends Omit<Message, "priority"> {
  /** Priority and id in one number: the order of sending, and the row's key. */
  position: number;
  /** Is set when a newer reading of its source has left before it, so that it is not how things are now. */
  isOvertaken?: boolean;
}

/** A QoS 2 exchange that the broker's session remembers too. */
export interface FlightRecord {
  /**
   * The positions of the messages that the flight carries. There are none if only the packet id remains to be released.
   */
  positions: readonly number[];
  /** The PUBLISH that readings were encoded into. It must not change while the broker may hold its packet id. */
  bytes?: { topic: string; payload: string | Uint8Array; retain: boolean };
  /** Whether the broker has said that it has the message. From then on, sending it again would double it. */
  isReleased: boolean;
}

/** A series as it is stored. */
export interface SeriesRow {
  /** The position of its first reading, which is also its key. */
  first: number;
  source: string;
  bytes: Uint8Array;
  /** The key of the series that ends where this one starts. */
  replaces?: number;
}

/** A key and its JSON. */
export type StateEntry = readonly [key: string, json: string];

/** Saving this JSON erases the state. */
export const ERASED_STATE = "null";
/** The key of the state that says which session, on which broker, the saved flights belong to. */
export const SESSION_STATE_KEY = "mqtt/session";
export const MAX_PRIORITY = 127;
export const DEFAULT_PRIORITY = 7;
/** That of counts, stops and windows. Up to here, no message is thinned, held back or passed by a present reading. */
export const RECORD_PRIORITY = 5;
/** Messages of a lower priority number, which are more urgent, are stored even when the store is full. */
export const FIRST_LIMITED_PRIORITY = 2;
export const MAX_PAYLOAD_BYTES = 1024 * 1024;
// 128 priorities of this many ids fill the 53 bits that a double holds. At 100,000 messages a second they last 22
// years.
const IDS_PER_PRIORITY = 2 ** 46;

/** A message that is set aside keeps its row, at its position less this. */
export const SET_ASIDE_SHIFT: number = (MAX_PRIORITY + 1) * IDS_PER_PRIORITY;
/** No reading is this far from the first of its series. That tells when a series can be removed. */
export const SERIES_SPAN: number = 2 ** 21;

/** The priority of the counts, stops and windows of a device whose readings have this one. */
export function recordPriorityOf(priority: number = DEFAULT_PRIORITY): number {
  return Math.max(Math.min(priority, FIRST_LIMITED_PRIORITY), priority - (DEFAULT_PRIORITY - RECORD_PRIORITY));
}

/** The position that a row has in the queue, even while it is set aside. */
export function queuePosition(rowid: number): number {
  return rowid < 0 ? rowid + SET_ASIDE_SHIFT : rowid;
}

export function positionOf(priority: number, id: number): number {
  return priority * IDS_PER_PRIORITY + id;
}

export function idAt(position: number): number {
  return position % IDS_PER_PRIORITY;
}

export function priorityAt(position: number): number {
  return Math.floor(position / IDS_PER_PRIORITY);
}

// A value takes its place in an array and perhaps a boxed number, and a layout of its own an object for each metric.
const [VALUE_BYTES, ONE_OFF_METRIC_BYTES] = [24, 72];
const VALUE_DISK_BYTES = 3;

/** An estimate of the memory that a message takes. */
export function approximateBytes({ topic, payload, reading }: Pick<Message, "topic" | "payload" | "reading">): number {
  if (reading === undefined) return topic.length + payload.length;
  return bytesOfReading(reading, reading.metrics.isOneOff ? ONE_OFF_METRIC_BYTES : VALUE_BYTES);
}

/** An estimate of the disk space that a message's topic and payload take. */
export function approximateDiskBytes(message: Pick<Message, "topic" | "payload" | "reading">): number {
  const { reading } = message;
  return reading === undefined ? approximateBytes(message) : bytesOfReading(reading, VALUE_DISK_BYTES);
}

function bytesOfReading({ metrics, body }: TypedReading, metricBytes: number): number {
  return metricBytes * metrics.length + metrics.contentLength + (body?.length ?? 0);
}
