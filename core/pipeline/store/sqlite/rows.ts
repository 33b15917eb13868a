// What each kind of row must look like, and its checksum. Both SQLite's rows and those of a salvage are judged here.

import { attempt } from "../../../base/attempt.ts";
import { checksumOf, withNumbers } from "../codec/checksum.ts";
import { type Qos, queuePosition, SERIES_SPAN, type SeriesRow, type StateEntry } from "../message.ts";
import { bytesOf, type MessageRow, NO_QOS } from "../codec/page.ts";

export type SqlValue = number | string | Uint8Array | null;

/** What the column `messages.series` holds for a message that is no reading. Rows of older formats have null. */
const NO_SERIES = -1;

export const MESSAGE_COLUMNS = "position, topic, payload, qos, retain, stored_ms, checksum, series";

export interface CheckedSeries extends SeriesRow {
  checksum: number;
}

/**
 * The values for MESSAGE_COLUMNS. A reading's checksum goes on from that of its series, which ties the two together.
 */
export function messageValues(row: MessageRow, series: CheckedSeries | undefined, nowMs: number): SqlValue[] {
  const { position, topic, qos = NO_QOS, retain } = row;
  // The payload is bound as bytes, because the binding cuts text off at a NUL.
  const payload = bytesOf(row.payload);
  if (series === undefined) {
    const checksum = withNumbers(checksumOf(topic, payload), position, qos, Number(retain)) | 0;
    return [position, topic, payload, qos, Number(retain), nowMs, checksum, NO_SERIES];
  }
  const checksum = withNumbers(checksumOf("", payload), position, series.checksum) | 0;
  return [position, "", payload, 0, 0, 0, checksum, position - series.first];
}

/** The message in a row, with its position in the queue, or nothing if the row or its series is damaged. */
export function intactMessage(
  [rowid, topic, payload, qos, retain, , checksum = null, offset = null]: readonly unknown[],
  seriesAt: (first: number) => CheckedSeries | undefined,
): MessageRow | undefined {
  if (!Number.isSafeInteger(rowid) || typeof topic !== "string" || !(payload instanceof Uint8Array)) return undefined;
  if (![0, 1, 2, NO_QOS].includes(qos as number) || (retain !== 0 && retain !== 1)) return undefined;
  const position = queuePosition(rowid as number);
  const row: MessageRow = {
    position,
    topic,
    payload,
    qos: qos === NO_QOS ? undefined : qos as Qos,
    retain: retain === 1,
  };
  // Format 1 had no checksum, and that of format 2 covered only the topic and the payload.
  if (offset === null) {
    return topic !== "" && (checksum === null || checksum === checksumOf(topic, payload)) ? row : undefined;
  }
  if (offset === NO_SERIES) return checksum === messageValues(row, undefined, 0)[6] ? row : undefined;
  const series = typeof offset === "number" && offset < SERIES_SPAN ? seriesAt(position - offset) : undefined;
  if (series === undefined || checksum !== messageValues(row, series, 0)[6]) return undefined;
  return { ...row, topic: series.source, series };
}

export function checkedSeries(row: SeriesRow): CheckedSeries {
  return { ...row, checksum: withNumbers(checksumOf(row.source, row.bytes), row.first) };
}

export function intactSeries([first, source, bytes, checksum]: readonly unknown[]): CheckedSeries | undefined {
  if (typeof first !== "number" || typeof source !== "string" || !(bytes instanceof Uint8Array)) return undefined;
  const series = checkedSeries({ first, source, bytes });
  return series.checksum === checksum ? series : undefined;
}

export function stateChecksum([key, json]: StateEntry): number {
  return checksumOf(key, bytesOf(json));
}

/** The state in a row, or nothing if it is damaged. States of format 2 have no checksum, and must parse as JSON. */
export function intactState([key, json, checksum = null, ...rest]: readonly unknown[]): StateEntry | undefined {
  if (typeof key !== "string" || typeof json !== "string" || rest.length > 0) return undefined;
  const isSound = checksum === null
    ? attempt(() => JSON.parse(json)) !== undefined
    : checksum === stateChecksum([key, json]);
  return isSound ? [key, json] : undefined;
}
