// Rows on their way between the threads, as columns. A few arrays cross many times faster than an object for each.

import type { Qos, SeriesRow, StoredMessage } from "../message.ts";

export interface PageRequest {
  after: number;
  maxMessages: number;
  maxBytes: number;
  /** Whether readings are decoded only one by one, so that they count with the size that they have in a row. */
  staysEncoded?: boolean;
}

export interface Page {
  messages: MessageRow[];
  isLast: boolean;
}

/** A message as it is on disk. A reading has a series, and its compact form as the payload. */
export interface MessageRow extends Omit<StoredMessage, "reading"> {
  series?: SeriesRow;
  /** Whether a new reading is to be written as part of a block. */
  isForBlock?: boolean;
}

export interface PackedRows {
  positions: Float64Array;
  /** Bit 0 is the retain flag, bits 1 and 2 the QoS or NO_QOS, and bit 3 `isForBlock`. */
  flags: Uint8Array;
  /** For a message its topic, and for a reading its index in `series`. */
  topics: (string | number)[];
  series: SeriesRow[];
  payloadEnds: Uint32Array;
  payloads: Uint8Array;
}

/** Stands for a message that names no QoS, on disk too. */
export const NO_QOS = 3;

const encoder = new TextEncoder();

export function bytesOf(payload: string | Uint8Array): Uint8Array {
  return typeof payload === "string" ? encoder.encode(payload) : payload;
}

export function pack(rows: readonly MessageRow[]): PackedRows {
  const parts = rows.map(({ payload }) => bytesOf(payload));
  const packed: PackedRows = {
    positions: new Float64Array(rows.length),
    flags: new Uint8Array(rows.length),
    topics: [],
    series: [],
    payloadEnds: new Uint32Array(rows.length),
    payloads: new Uint8Array(parts.reduce((bytes, { length }) => bytes + length, 0)),
  };
  const seriesIndexes = new Map<SeriesRow, number>();
  let end = 0;
  rows.forEach(({ position, topic, qos = NO_QOS, retain, series, isForBlock }, index) => {
    if (series !== undefined && !seriesIndexes.has(series)) seriesIndexes.set(series, packed.series.push(series) - 1);
    packed.positions[index] = position;
    packed.flags[index] = (isForBlock ? 8 : 0) | qos << 1 | Number(retain);
    packed.topics.push(series === undefined ? topic : seriesIndexes.get(series)!);
    packed.payloads.set(parts[index], end);
    end += parts[index].length;
    packed.payloadEnds[index] = end;
  });
  return packed;
}

export function unpack({ positions, flags, topics, series, payloadEnds, payloads }: PackedRows): MessageRow[] {
  return topics.map((topic, index) => ({
    position: positions[index],
    topic: typeof topic === "string" ? topic : series[topic].source,
    payload: payloads.subarray(index === 0 ? 0 : payloadEnds[index - 1], payloadEnds[index]),
    qos: (flags[index] >> 1 & 3) === NO_QOS ? undefined : (flags[index] >> 1 & 3) as Qos,
    retain: (flags[index] & 1) === 1,
    series: typeof topic === "string" ? undefined : series[topic],
    isForBlock: (flags[index] & 8) !== 0,
  }));
}
