// How `store.maxBytes` is shared out between the rows, the write-ahead log and the reserve.

export interface StoreSettings {
  maxMessages: number;
  /** The limit for all of the store's files together. */
  maxBytes?: number;
  whenFull: "refuse" | "dropOldest";
  /**
   * How long a reading may wait for its confirmation, or for others to share its flush. queue/commit_delay.ts
   * has the defaults.
   */
  groupCommitMs?: number;
  /** Unless this is false, a reading may be sent before it is on disk. */
  sendFirst?: boolean;
}

export interface Capacity {
  maxMessages: number;
  dropsOldest: boolean;
  /** The limit for the database pages that hold rows. */
  maxUsedBytes: number;
  /** The limit for the messages added or removed in one transaction, unless one alone is larger. */
  transactionBytes: number;
  /** The most that one transaction can add to the write-ahead log. */
  transactionLogBytes: number;
  /** The log is copied into the database once it is this long. */
  checkpointBytes: number;
  /** How many ids of dropped messages are kept for the API's list. */
  maxDroppedRows: number;
  /** The limit for the encoded readings in the records of QoS 2 flights, unless one alone is larger. */
  maxRecordedBytes: number;
}

export type Limit = "maxMessages" | "maxBytes";

/** How much the store holds, counting the messages that are set aside and those still to be written. */
export interface Use {
  messages: number;
  bytes: number;
}

/**
 * A store that was full counts as full until less than this share is used, or its state would flap and flood the log.
 */
export const NEARLY_FULL_SHARE = 0.85;
/**
 * Blocks may fill this share of the store, and rows the rest. Release 0.2.0 cannot drain blocks, so if it has to run
 * again, that rest is all the room it has.
 */
export const BLOCK_SHARE = 0.75;
/** The `user_version` of a store that is up to date. */
export const STORE_FORMAT = 3;
/** Each commit rewrites the few pages that it touches, so small ones wear the disk less. */
export const PAGE_BYTES = 1024;
/** The page size of formats 1 and 2. A file from then keeps its page size until it is nearly empty at a start. */
export const OLD_PAGE_BYTES = 4096;
export const MIN_STORE_BYTES = 1024 * 1024;
/** What a row takes beyond its topic and payload. */
export const ROW_BYTES = 32;
// An allowance for interior pages, the free list, the small tables, and the log's index.
const SLACK_BYTES = 64 * 1024;

export function capacityOf({ maxMessages, maxBytes = Infinity, whenFull }: StoreSettings): Capacity {
  const checkpointBytes = Math.min(4 * 1024 * 1024, Math.floor(maxBytes / 16));
  const transactionBytes = Math.min(1024 * 1024, Math.floor(maxBytes / 128));
  const transactionLogBytes = worstDiskBytes(transactionBytes) + SLACK_BYTES;
  const logBytes = checkpointBytes + transactionLogBytes;
  const reserveBytes = logBytes + transactionLogBytes;
  return {
    maxMessages,
    dropsOldest: whenFull === "dropOldest",
    // The last term is for rows that are added before older ones make way for them.
    maxUsedBytes: maxBytes - logBytes - reserveBytes - transactionLogBytes,
    transactionBytes,
    transactionLogBytes,
    checkpointBytes,
    maxDroppedRows: Math.min(10_000, Math.floor(maxBytes / 2048)),
    maxRecordedBytes: maxBytes / 32,
  };
}

/** The limit, if any, of which more than this share is used. */
export function limitReached(use: Use, { maxMessages, maxUsedBytes }: Capacity, share: number): Limit | undefined {
  if (use.messages >= maxMessages * share) return "maxMessages";
  return use.bytes > maxUsedBytes * share ? "maxBytes" : undefined;
}

/** The limit, if any, that keeps out a message of this size. `share` of each limit may be used. */
export function limitAgainstRow(rowBytes: number, use: Use, capacity: Capacity, share = 1): Limit | undefined {
  const limit = limitReached(
    { messages: use.messages, bytes: use.bytes + roomFor(rowBytes, capacity) },
    capacity,
    share,
  );
  return capacity.dropsOldest && !(isOversized(rowBytes, capacity) && limit === "maxBytes") ? undefined : limit;
}

/**
 * The room that must be free before a series of this size is written. An empty store takes any series that it can hold,
 * though the files then pass their limit for a moment, since otherwise its device could never store a reading.
 */
export function roomForSeries(seriesBytes: number, capacity: Capacity): number {
  return Math.max(seriesBytes, Math.min(roomFor(seriesBytes, capacity), capacity.maxUsedBytes - SLACK_BYTES));
}

/** Whether a row is beyond the usual transaction, so that writing it also stretches the log and the reserve. */
export function isOversized(rowBytes: number, { transactionLogBytes }: Capacity): boolean {
  return worstDiskBytes(rowBytes) > transactionLogBytes;
}

function roomFor(rowBytes: number, capacity: Capacity): number {
  return isOversized(rowBytes, capacity) ? 3 * rowBytes : worstDiskBytes(rowBytes);
}

/** The most disk space that rows of this size can take, since a row of just over half a page takes a whole page. */
export function worstDiskBytes(rowBytes: number): number {
  return 2 * rowBytes;
}
