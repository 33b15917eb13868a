import type { StoredMessage } from "../message.ts";
import type { MessageRow } from "./page.ts";
import { ReadingEncoder, Series } from "./series.ts";

// The cache is large enough for a page that has a reading from each of 1,000 devices, which is the most there can be.
const MAX_PARSED_SERIES = 1200;

/** Turns readings into rows and back. Other messages are their own rows. */
export class RowCodec {
  readonly #encoder = new ReadingEncoder();
  readonly #parsed = new Map<number, Series>();

  /** With `usesBlocks`, polled readings are marked for them. */
  toRow(message: StoredMessage, usesBlocks = false): MessageRow {
    const { position, topic, reading, isPeriodic } = message;
    if (reading === undefined) return message;
    const { bytes, series } = this.#encoder.encode(position, reading);
    return { position, topic, payload: bytes, qos: 0, retain: false, series, isForBlock: usesBlocks && isPeriodic };
  }

  fromRow(row: MessageRow): StoredMessage {
    const { position, topic, payload, series } = row;
    if (series === undefined) return row;
    let parsed = this.#parsed.get(series.first);
    if (parsed === undefined) {
      if (this.#parsed.size === MAX_PARSED_SERIES) this.#parsed.clear();
      this.#parsed.set(series.first, parsed = Series.parse(series.bytes));
    }
    return { position, topic, payload: "", retain: false, reading: parsed.decode(payload as Uint8Array) };
  }

  /** Empties the cache of parsed series, to free its memory once a backlog has been read. */
  forgetParsed(): void {
    this.#parsed.clear();
  }
}
