// A full store that refuses new messages still takes a count or a window, in the place of its newest raw readings. The
// outcome is as if those had been refused.

import { type Capacity, ROW_BYTES, worstDiskBytes } from "../capacity.ts";
import type { MessageRow } from "../codec/page.ts";
import { positionOf, priorityAt, RECORD_PRIORITY } from "../message.ts";
import type { MessageTable } from "./message_table.ts";

export interface Displacement {
  /** Those of a commit's messages for which room must be made. */
  positions: number[];
  rawSources: string[];
}

export interface Displaced {
  /** The positions of the raw readings that have been dropped. */
  dropped: number[];
  /** The positions of the messages that have not been written, for good or until the next commit. */
  noRoom: number[];
  deferred: number[];
}

/** What displacing needs of the database. */
export interface Occupancy {
  readonly messages: MessageTable;
  readonly capacity: Capacity;
  heldMessages(): number;
  usedBytes(): number;
}

const CANDIDATES_AT_A_TIME = 64;

/** Inserts those of the rows for which room can be made. It must be called inside a transaction. */
export function insertByDisplacing(
  rows: readonly MessageRow[],
  rawSources: readonly string[],
  inFlight: ReadonlySet<number>,
  database: Occupancy,
): Displaced {
  const { messages, capacity: { maxMessages, maxUsedBytes, maxDroppedRows, transactionLogBytes } } = database;
  const displaced: Displaced = { dropped: [], noRoom: [], deferred: [] };
  let allowedBytes = transactionLogBytes / 2;
  for (const row of rows) {
    const seriesBytes = row.series === undefined || messages.savedSeriesFor(row) ? 0 : row.series.bytes.length;
    const wantedBytes = worstDiskBytes(ROW_BYTES + row.topic.length + row.payload.length + seriesBytes);
    const start = positionOf(Math.max(priorityAt(row.position), RECORD_PRIORITY) + 1, 0);
    const mayDisplace = wantedBytes < maxUsedBytes / 4;
    // A limit of messages that has been lowered is not reached here: each message takes the place of one.
    let lacksPlace = database.heldMessages() >= maxMessages;
    const lacksRoom = (): boolean => lacksPlace || database.usedBytes() + wantedBytes > maxUsedBytes;
    let candidates: number[] = [];
    while (mayDisplace && allowedBytes > 0 && lacksRoom()) {
      if (candidates.length === 0) candidates = messages.newestRaw(start, rawSources, inFlight, CANDIDATES_AT_A_TIME);
      if (candidates.length === 0) break;
      allowedBytes -= Math.max(1, messages.drop(candidates[0], maxDroppedRows));
      displaced.dropped.push(candidates.shift()!);
      lacksPlace = false;
    }
    if (displaced.deferred.length === 0 && !lacksRoom()) messages.insert([row]);
    else displaced[allowedBytes > 0 ? "noRoom" : "deferred"].push(row.position);
  }
  return displaced;
}
