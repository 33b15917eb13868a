// Reads SQLite's write-ahead log by itself (SQLite's file format, section 4.1). SQLite stops at the first frame that
// fails its checksum and says nothing, though synced transactions may follow it.

import { OLD_PAGE_BYTES, PAGE_BYTES } from "../capacity.ts";

export interface RawLog {
  pageBytes: number;
  /** By page number, where its latest copy starts, as far as SQLite would read. */
  recovered: Map<number, number>;
  /** As `recovered`, but with the sound frames beyond a damaged one too. */
  salvaged: Map<number, number>;
  /** How many transactions end beyond the damage. */
  laterCommits: number;
}

const [HEADER_BYTES, FRAME_HEADER_BYTES] = [32, 24];
const MAGIC = 0x377f0682;

export function readLog(bytes: Uint8Array): RawLog {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const logs = [PAGE_BYTES, OLD_PAGE_BYTES].map((pageBytes) => readFrames(view, pageBytes));
  return logs[1].salvaged.size > logs[0].salvaged.size ? logs[1] : logs[0];
}

function readFrames(view: DataView, pageBytes: number): RawLog {
  const log: RawLog = { pageBytes, recovered: new Map(), salvaged: new Map(), laterCommits: 0 };
  const frameBytes = FRAME_HEADER_BYTES + pageBytes;
  if (view.byteLength < HEADER_BYTES + frameBytes) return log;
  const hasHeader = view.getUint32(0) === MAGIC && matches(view, 24, checksum(view, 0, 24, [0, 0]));
  if (hasHeader && view.getUint32(8) !== pageBytes) return log;
  let isUnbroken = hasHeader;
  // Without the header, the first sound frame has the salt. Frames with another salt are left from before a checkpoint.
  let salt = hasHeader ? view.getBigUint64(16) : undefined;
  const open = new Map<number, number>();
  for (let at = HEADER_BYTES, before = 24; at + frameBytes <= view.byteLength; before = at + 16, at += frameBytes) {
    const isCurrent = view.getUint32(at) !== 0 && (salt ?? view.getBigUint64(at + 8)) === view.getBigUint64(at + 8);
    // Each checksum goes on from the one that the frame before holds, so a frame can be judged without those before it.
    const start: Sums = [view.getUint32(before), view.getUint32(before + 4)];
    const page = at + FRAME_HEADER_BYTES;
    if (!isCurrent || !matches(view, at + 16, checksum(view, page, pageBytes, checksum(view, at, 8, start)))) {
      isUnbroken = false;
      continue;
    }
    salt = view.getBigUint64(at + 8);
    open.set(view.getUint32(at), page);
    if (view.getUint32(at + 4) === 0) continue;
    for (const [number, offset] of open) {
      log.salvaged.set(number, offset);
      if (isUnbroken) log.recovered.set(number, offset);
    }
    if (!isUnbroken) log.laterCommits++;
    open.clear();
  }
  return log;
}

type Sums = [number, number];

/** The log's checksum in its little-endian form, which MAGIC stands for, and both of Sluice's architectures write. */
function checksum(view: DataView, start: number, length: number, [first, second]: Sums): Sums {
  for (let at = start; at < start + length; at += 8) {
    first = first + view.getInt32(at, true) + second | 0;
    second = second + view.getInt32(at + 4, true) + first | 0;
  }
  return [first, second];
}

function matches(view: DataView, at: number, [first, second]: Sums): boolean {
  return view.getInt32(at) === (first | 0) && view.getInt32(at + 4) === (second | 0);
}
