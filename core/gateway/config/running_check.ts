// What a check needs so as not to disturb the gateway that runs meanwhile.

import { machineMemoryBytes } from "../../base/machine_memory.ts";
import { FileThreads } from "../../input/file_threads.ts";
import type { WhileRunning } from "../../input/load_context.ts";

const MAX_UNBROKEN_MS = 5;
/** What is read is held beside all that runs, and beside a worker with the next file. */
const MEMORY_SHARE = 0.25;

export class RunningCheck implements WhileRunning {
  readonly threads: FileThreads = new FileThreads();
  readonly #maxHeapBytes = Deno.memoryUsage().heapUsed + MEMORY_SHARE * machineMemoryBytes();
  #isFull = false;
  #breakMs = 0;

  hasMemoryLeft(): boolean {
    this.#isFull ||= Deno.memoryUsage().heapUsed > this.#maxHeapBytes;
    return !this.#isFull;
  }

  /** Lets the event loop turn, if it has not for a while. */
  async takeBreak(): Promise<void> {
    if (performance.now() <= this.#breakMs) return;
    await new Promise((resolve) => setTimeout(resolve, 1));
    this.#breakMs = performance.now() + MAX_UNBROKEN_MS;
  }
}
