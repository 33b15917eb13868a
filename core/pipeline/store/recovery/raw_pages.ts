// Reads rows straight from the pages of an SQLite file, so that it needs no header, schema or tree to be whole.

import { attempt } from "../../../base/attempt.ts";
import { sizeOf } from "../../../base/files.ts";
import { OLD_PAGE_BYTES, PAGE_BYTES } from "../capacity.ts";
import { MAX_PAYLOAD_BYTES } from "../message.ts";
import { type RawLog, readLog } from "./raw_log.ts";
import type { SqlValue } from "../sqlite/rows.ts";

export interface RawRow {
  rowid: number;
  values: SqlValue[];
}

/** The disk would not give the bytes. Unlike damage, a read error may pass. */
export class ReadError extends Error {}

type ReadPage = (number: number) => DataView;

const TABLE_LEAF = 0x0d;
const MAX_RECORD_BYTES = 8 * MAX_PAYLOAD_BYTES;
const INTEGER_BYTES = [0, 1, 2, 3, 4, 6, 8];
const SQLITE_MAGIC = 0x53514c69; // "SQLi"
const SAMPLED_PAGES = 256;
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/**
 * A store and its log, as pages. Closing it drops this process's locks on the file, so SQLite must not have it open.
 */
export class RawStore implements Disposable {
  readonly log: RawLog;
  readonly pageBytes: number;
  readonly lastPage: number;
  readonly #file: Deno.FsFile;
  readonly #logBytes: Uint8Array<ArrayBuffer>;

  constructor(path: string) {
    this.#logBytes = sizeOf(`${path}-wal`) > 0 ? Deno.readFileSync(`${path}-wal`) : new Uint8Array();
    this.log = readLog(this.#logBytes);
    this.#file = Deno.openSync(path);
    this.pageBytes = this.log.salvaged.size > 0 ? this.log.pageBytes : this.#guessPageBytes();
    this.lastPage = this.log.salvaged.keys().reduce((a, b) => Math.max(a, b), Math.ceil(sizeOf(path) / this.pageBytes));
  }

  /** The rows on a page that can still be decoded. Throws a ReadError. */
  rowsOn(number: number, logged: Map<number, number> = this.log.salvaged): RawRow[] {
    const readPage: ReadPage = (number) => this.#readPage(number, logged);
    const page = readPage(number);
    if (page.getUint8(0) !== TABLE_LEAF) return [];
    const rows: RawRow[] = [];
    for (let cell = 0; cell < Math.min(page.getUint16(3), this.pageBytes / 6); cell++) {
      try {
        rows.push(readCell(page, page.getUint16(8 + 2 * cell), readPage));
      } catch (error) {
        // A damaged cell costs only itself.
        if (error instanceof ReadError) throw error;
      }
    }
    return rows;
  }

  /** The pages on the free list. They may hold messages that were delivered long ago. */
  freePages(): Set<number> {
    const free = new Set<number>();
    const readPage = (number: number): DataView | undefined => attempt(() => this.#readPage(number, this.log.salvaged));
    const header = readPage(1);
    if (header?.getUint32(0) !== SQLITE_MAGIC) return free;
    for (let trunk = header.getUint32(32); trunk !== 0 && !free.has(trunk);) {
      const page = readPage(trunk);
      if (page === undefined || page.getUint8(0) !== 0 || page.getUint32(4) > this.pageBytes / 4 - 2) break;
      free.add(trunk);
      for (let leaf = 0; leaf < page.getUint32(4); leaf++) free.add(page.getUint32(8 + 4 * leaf));
      trunk = page.getUint32(0);
    }
    return free;
  }

  /** Whether the bytes of the header that are the same in every store are what they should be. */
  hasSoundHeader(): boolean {
    const header = this.#readPage(1, this.log.recovered);
    const areVersionsKnown = [18, 19].every((at) => [1, 2].includes(header.getUint8(at)));
    // Offset 20 has no reserved bytes and the fixed payload fractions, and offset 52 has auto-vacuum off.
    return areVersionsKnown && header.getUint32(20) === 0x00402020 && header.getUint32(52) === 0;
  }

  [Symbol.dispose](): void {
    this.#file.close();
  }

  #readPage(number: number, logged: Map<number, number>): DataView {
    const offset = logged.get(number);
    if (offset === undefined) return this.#read((number - 1) * this.pageBytes, this.pageBytes);
    return new DataView(this.#logBytes.slice(offset, offset + this.pageBytes).buffer);
  }

  /** Reads from the database file. Bytes beyond its end are zeros. */
  #read(offset: number, length: number): DataView {
    const bytes = new Uint8Array(length);
    try {
      this.#file.seekSync(offset, Deno.SeekMode.Start);
      this.#file.readSync(bytes);
    } catch (error) {
      throw new ReadError(`${error}`);
    }
    return new DataView(bytes.buffer);
  }

  /**
   * The page size that the header states. Without a header, the offsets of the leaves' cells show whether it is large.
   */
  #guessPageBytes(): number {
    const header = attempt(() => this.#read(0, 100));
    const stated = header?.getUint32(0) === SQLITE_MAGIC ? header.getUint16(16) : 0;
    if (stated === PAGE_BYTES || stated === OLD_PAGE_BYTES) return stated;
    const leaves = Array.from(
      { length: SAMPLED_PAGES },
      (_, page) => attempt(() => this.#read(page * OLD_PAGE_BYTES, 12)),
    )
      .filter((page) => page?.getUint8(0) === TABLE_LEAF && page.getUint16(3) > 0);
    return 2 * leaves.filter((page) => page!.getUint16(8) > PAGE_BYTES).length > leaves.length
      ? OLD_PAGE_BYTES
      : PAGE_BYTES;
  }
}

function readCell(page: DataView, offset: number, readPage: ReadPage): RawRow {
  const pageBytes = page.byteLength;
  const cursor = { view: page, offset };
  const length = readVarint(cursor);
  const rowid = readVarint(cursor);
  if (length < 0 || length > MAX_RECORD_BYTES) throw new RangeError("not a record");
  // Section 1.6 of SQLite's file format says how much of a record stays on its page.
  const [maxLocal, minLocal] = [pageBytes - 35, Math.floor((pageBytes - 12) * 32 / 255) - 23];
  const fitted = minLocal + (length - minLocal) % (pageBytes - 4);
  const local = length <= maxLocal ? length : fitted <= maxLocal ? fitted : minLocal;
  const record = new Uint8Array(length);
  record.set(new Uint8Array(page.buffer, cursor.offset, local));
  for (let at = local, next = local < length ? page.getUint32(cursor.offset + local) : 0; at < length;) {
    if (next === 0) throw new RangeError("the record is cut short");
    const overflow = readPage(next);
    const count = Math.min(pageBytes - 4, length - at);
    record.set(new Uint8Array(overflow.buffer, 4, count), at);
    at += count;
    next = overflow.getUint32(0);
  }
  return { rowid, values: readValues(record) };
}

function readValues(record: Uint8Array): RawRow["values"] {
  const cursor = { view: new DataView(record.buffer), offset: 0 };
  const headerEnd = readVarint(cursor);
  const values: RawRow["values"] = [];
  let at = headerEnd;
  while (cursor.offset < headerEnd) {
    const type = readVarint(cursor);
    const bytes = record.subarray(at, at += type >= 12 ? Math.floor((type - 12) / 2) : INTEGER_BYTES[type] ?? 0);
    if (type >= 12) values.push(type % 2 === 0 ? bytes : decoder.decode(bytes));
    else if (type === 8 || type === 9) values.push(type - 8);
    else if (bytes.length === 0) values.push(null);
    else values.push(Number(BigInt.asIntN(8 * bytes.length, BigInt(`0x${bytes.toHex()}`))));
  }
  if (at !== record.length) throw new RangeError("the record's lengths do not add up");
  return values;
}

function readVarint(cursor: { view: DataView; offset: number }): number {
  let value = 0n;
  for (let count = 0; count < 8; count++) {
    const byte = cursor.view.getUint8(cursor.offset++);
    value = value << 7n | BigInt(byte & 0x7f);
    if (byte < 0x80) return Number(value);
  }
  return Number(BigInt.asIntN(64, value << 8n | BigInt(cursor.view.getUint8(cursor.offset++))));
}
