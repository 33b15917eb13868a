import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import type { Chunk } from "./port.ts";

const FULL_BYTES = 64 * 1024;

/** What a port has received and its program has not read, with the gaps that unpluggings have left in it. */
export class Inbox {
  readonly #latest: Uint8Array;
  #latestBytes = 0;
  #isMidStream = false;
  /** What came before the last gap. */
  #earlier: (Chunk | SerialError)[] = [];
  #earlierBytes = 0;
  #isClosed = false;
  #arrival: PromiseWithResolvers<void> | undefined;

  constructor(maxChunkBytes: number) {
    this.#latest = new Uint8Array(FULL_BYTES + maxChunkBytes);
  }

  /** Nothing may be added while it is. */
  get isFull(): boolean {
    return this.#latestBytes + this.#earlierBytes >= FULL_BYTES;
  }

  add(bytes: Uint8Array, isMidStream: boolean): void {
    this.#latest.set(bytes, this.#latestBytes);
    this.#latestBytes += bytes.length;
    this.#isMidStream ||= isMidStream;
    this.#wake();
  }

  addGap(error: SerialError): void {
    if (this.#latestBytes > 0) {
      this.#earlierBytes += this.#latestBytes;
      this.#earlier.push(this.#takeLatest());
    }
    if (!(this.#earlier.at(-1) instanceof SerialError)) this.#earlier.push(error);
    this.#wake();
  }

  close(): void {
    this.#isClosed = true;
    this.#wake();
  }

  async take(): Promise<Chunk | undefined> {
    while (!this.#isClosed) {
      const earlier = this.#earlier.shift();
      if (earlier instanceof SerialError) throw earlier;
      this.#earlierBytes -= earlier?.bytes.length ?? 0;
      if (earlier !== undefined || this.#latestBytes > 0) return earlier ?? this.#takeLatest();
      await (this.#arrival ??= Promise.withResolvers()).promise;
    }
  }

  #takeLatest(): Chunk {
    const chunk = { bytes: this.#latest.slice(0, this.#latestBytes), isMidStream: this.#isMidStream };
    this.#latestBytes = 0;
    this.#isMidStream = false;
    return chunk;
  }

  #wake(): void {
    this.#arrival?.resolve();
    this.#arrival = undefined;
  }
}
