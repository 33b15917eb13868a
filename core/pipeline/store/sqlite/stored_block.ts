// What a block's row must look like, and its checksums. Both SQLite's rows and those of a salvage are judged here.

import { type BlockEntry, decodeBlock } from "../codec/block.ts";
import { crc32, withNumbers } from "../codec/checksum.ts";
import type { MessageRow } from "../codec/page.ts";
import type { CheckedSeries, SqlValue } from "./rows.ts";

/** The columns that say which readings a block still holds. They have a checksum of their own, since they change. */
export const HEAD_COLUMNS = "first, last, remaining, gone, head_checksum";

/** The positions that a block spans, and which of them have left it. */
export class BlockHead {
  constructor(
    readonly first: number,
    readonly last: number,
    public remaining: number = last - first + 1,
    /** A bit for each position, the lowest first. */
    readonly gone: Uint8Array = new Uint8Array(last - first + 8 >> 3),
  ) {}

  /** From the values of HEAD_COLUMNS, or nothing if they are damaged. */
  static intact([first, last, remaining, gone, checksum]: readonly unknown[]): BlockHead | undefined {
    if (![first, last, remaining].every(Number.isSafeInteger) || !(gone instanceof Uint8Array)) return undefined;
    const head = new BlockHead(first as number, last as number, remaining as number, gone);
    return head.#checksum === checksum ? head : undefined;
  }

  /** The values for HEAD_COLUMNS. */
  get values(): SqlValue[] {
    return [this.first, this.last, this.remaining, this.gone, this.#checksum];
  }

  holds(position: number): boolean {
    const index = position - this.first;
    return index >= 0 && position <= this.last && (this.gone[index >> 3] & 1 << (index & 7)) === 0;
  }

  /** The first position after this one that it holds. */
  next(after: number): number | undefined {
    for (let position = Math.max(this.first, after + 1); position <= this.last; position++) {
      if (this.holds(position)) return position;
    }
  }

  /** Returns whether it held the position. */
  release(position: number): boolean {
    if (!this.holds(position)) return false;
    const index = position - this.first;
    this.gone[index >> 3] |= 1 << (index & 7);
    this.remaining--;
    return true;
  }

  get #checksum(): number {
    return withNumbers(crc32(this.gone), this.first, this.last, this.remaining) | 0;
  }
}

export function blockChecksum(first: number, bytes: Uint8Array): number {
  return withNumbers(crc32(bytes), first) | 0;
}

/** A block's entries, or nothing if its content is damaged. */
export function intactEntries(first: number, [checksum, bytes]: readonly unknown[]): BlockEntry[] | undefined {
  return bytes instanceof Uint8Array && checksum === blockChecksum(first, bytes)
    ? decodeBlock(first, bytes)
    : undefined;
}

/** An entry as a row, or nothing if its series is missing, damaged or another one. */
export function rowOfEntry(
  position: number,
  { series: { first, checksum }, payload }: BlockEntry,
  seriesAt: (first: number) => CheckedSeries | undefined,
): MessageRow | undefined {
  const series = seriesAt(first);
  if (series?.checksum !== checksum) return undefined;
  return { position, topic: series.source, payload, qos: 0, retain: false, series };
}

/** The intact readings in a row that a salvage has found, if that is a block. With a damaged head, it gives them all. */
export function salvagedReadings(
  first: number,
  values: readonly unknown[],
  seriesAt: (first: number) => CheckedSeries | undefined,
): MessageRow[] {
  const head = BlockHead.intact(values.with(0, first));
  return (intactEntries(first, values.slice(5)) ?? []).flatMap((entry, index) =>
    head?.holds(first + index) === false ? [] : rowOfEntry(first + index, entry, seriesAt) ?? []
  );
}
