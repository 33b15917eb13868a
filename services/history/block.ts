// One point's readings over a short time, in the store's compact form. Each is the change in the time between
// readings, and then the value as its difference from the block's first good one: two bytes, as a rule.

import type { Metric } from "../../core/pipeline/points/metrics.ts";
import type { MetricValue } from "../../core/pipeline/points/value_types.ts";
import { ByteReader, ByteWriter, unzigzag, zigzag } from "../../core/pipeline/store/codec/bytes.ts";
import { Base, NO_BASE, ValueReader, writeValue } from "../../core/pipeline/store/codec/value_codec.ts";

export type VisitSample = (timeMs: number, value: MetricValue | null, reason: string | null) => void;

export class BlockWriter {
  readonly #writer = new ByteWriter();
  /** What a look at the open block has taken from the writer. */
  #earlier: Uint8Array | undefined;
  #base = NO_BASE;
  #lastReason: string | null = null;
  #timeMs = 0;
  #gapMs = 0;

  /** `timeMs` is a whole number, counted from the chunk's origin. Returns the number of bytes that it has taken. */
  add({ value, reason }: Metric, timeMs: number): number {
    const writer = this.#writer;
    const { length } = writer;
    const gapMs = timeMs - this.#timeMs;
    writer.count(zigzag(gapMs - this.#gapMs));
    this.#timeMs = timeMs;
    this.#gapMs = gapMs;
    writeValue(writer, value, reason, this.#base, this.#lastReason);
    if (reason !== null) this.#lastReason = reason;
    else if (this.#base === NO_BASE) this.#base = new Base(value, null);
    return writer.length - length;
  }

  /** All that has been added. More can follow. */
  peek(): Uint8Array {
    const later = this.#writer.take();
    if (this.#earlier === undefined) return this.#earlier = later;
    const whole = new Uint8Array(this.#earlier.length + later.length);
    whole.set(this.#earlier);
    whole.set(later, this.#earlier.length);
    return this.#earlier = whole;
  }

  /** Returns the block, and starts the next. */
  take(): Uint8Array {
    const bytes = this.peek();
    [this.#earlier, this.#base, this.#lastReason, this.#timeMs, this.#gapMs] = [undefined, NO_BASE, null, 0, 0];
    return bytes;
  }
}

export function readBlock(bytes: Uint8Array, originMs: number, visit: VisitSample): void {
  const reader = new ByteReader(bytes);
  let [base, timeMs, gapMs] = [NO_BASE, originMs, 0];
  const valueReader = new ValueReader(reader);
  while (!reader.isAtEnd) {
    timeMs += gapMs += unzigzag(reader.count());
    const { value, reason } = valueReader.read(base);
    if (reason === null && base === NO_BASE) base = new Base(value, null);
    visit(timeMs, value, reason);
  }
}
