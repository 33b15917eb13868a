import { Buffer } from "node:buffer";
import type { LinkedPort } from "../../transports/serial/linked_port.ts";

/** Collects what a port receives, as it comes. */
export class Echoes {
  /** Since the last `take`. */
  count = 0;
  lastArrivalMs = 0;
  #bytes = Buffer.alloc(4096);
  #failure: unknown;
  #wake: () => void = () => {};

  /** More than `maxBytes` between two takes are dropped. */
  constructor(port: LinkedPort, readonly maxBytes: number, readonly signal: AbortSignal) {
    signal.addEventListener("abort", () => this.#wake());
    this.#collect(port).catch((error) => {
      this.#failure = error;
      this.#wake();
    });
  }

  /** Resolves once there are `count` bytes, or none has come for `quietMs`. */
  async waitFor(count: number, quietMs: number): Promise<void> {
    for (let hasNews = true; hasNews;) {
      this.signal.throwIfAborted();
      if (this.#failure !== undefined) throw this.#failure;
      if (this.count >= count) return;
      hasNews = await new Promise<boolean>((resolve) => {
        const timer = setTimeout(() => resolve(false), quietMs);
        this.#wake = () => {
          clearTimeout(timer);
          resolve(true);
        };
      });
    }
  }

  /** Valid until more arrives. */
  take(): Uint8Array {
    const bytes = this.#bytes.subarray(0, this.count);
    this.count = 0;
    return bytes;
  }

  async #collect(port: LinkedPort): Promise<void> {
    for (let chunk; (chunk = await port.read()) !== undefined;) {
      this.lastArrivalMs = performance.now();
      const count = Math.min(this.maxBytes, this.count + chunk.bytes.length);
      if (count > this.#bytes.length) this.#bytes = Buffer.concat([this.#bytes], Math.min(this.maxBytes, 2 * count));
      this.#bytes.set(chunk.bytes.subarray(0, count - this.count), this.count);
      this.count = count;
      this.#wake();
    }
  }
}
