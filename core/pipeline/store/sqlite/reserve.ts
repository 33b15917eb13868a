import { attempt } from "../../../base/attempt.ts";
import { directoryOf, sizeOf } from "../../../base/files.ts";

const STEP_BYTES = 32 * 1024;

/**
 * A file that holds disk space for the store. Removing a message takes a write to the log, and the log can be reused
 * only once the database has grown to take its pages. Without space reserved for that, a full disk could never drain.
 */
export class Reserve {
  #bytes: number;
  #hasFailed = false;

  constructor(readonly path: string) {
    this.#bytes = attempt(() => sizeOf(path)) ?? 0;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Grows the file to `minBytes`, or throws. Shrinks it if it is larger than both that and `usualBytes`. */
  allocate(minBytes: number, usualBytes: number): void {
    const keptBytes = Math.max(minBytes, usualBytes);
    if (this.#bytes > keptBytes + STEP_BYTES) Deno.truncateSync(this.path, this.#bytes = keptBytes);
    if (this.#bytes >= minBytes) return;
    const missingBytes = Math.ceil((minBytes - this.#bytes) / STEP_BYTES) * STEP_BYTES;
    // After one failure the free space is looked up first, because finding out by writing would wear a full disk at
    // every attempt.
    if (this.#hasFailed && this.#freeBytes() < missingBytes) throw new Error("the disk is full");
    // The filler is random, so that a compressing file system holds all of it.
    const filler = new Uint8Array(missingBytes);
    for (let at = 0; at < missingBytes; at += STEP_BYTES) crypto.getRandomValues(filler.subarray(at, at + STEP_BYTES));
    try {
      Deno.writeFileSync(this.path, filler, { append: true });
    } catch (error) {
      this.#hasFailed = true;
      throw this.#freeBytes() < missingBytes ? new Error("the disk is full") : error;
    } finally {
      this.#bytes = sizeOf(this.path);
    }
  }

  release(): void {
    if (this.#bytes > 0) Deno.writeFileSync(this.path, new Uint8Array());
    this.#bytes = 0;
  }

  #freeBytes(): number {
    // deno-lint-ignore no-process-global
    const { bavail, bfree, bsize } = process.getBuiltinModule("node:fs").statfsSync(directoryOf(this.path));
    return (Deno.uid() === 0 ? bfree : bavail) * bsize;
  }
}
