import { Refusal } from "../errors.ts";
import { approximateBytes, type StoredMessage } from "./message.ts";
import type { WorkerClient } from "./worker_client.ts";

// Room for a disk that stalls for several seconds under the heaviest standard workload.
const MAX_WAITING_MESSAGES = 50_000;
const MAX_WAITING_BYTES = 16 * 1024 * 1024;
const REMOVAL_DELAY_MS = 250;
const MAX_WAITING_REMOVALS = 4096;

export interface CommitEvents {
  committed(added: readonly StoredMessage[]): void;
  failed(error: unknown, added: readonly StoredMessage[]): void;
}

class Batch {
  readonly added: StoredMessage[] = [];
  confirmed: number[] = [];
  dropped: number[] = [];
  addedBytes = 0;
  dueMs = Infinity;
  /** Never rejects: resolves to whether the batch reached the disk. */
  readonly outcome = Promise.withResolvers<boolean>();

  get removals(): number[] {
    return this.confirmed.concat(this.dropped);
  }
}

/** Group commit: one transaction is being written at a time, and whatever arrives meanwhile joins the next. */
export class Committer {
  #gathering = new Batch();
  #writing: Batch | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly worker: WorkerClient, public nextId: number, readonly events: CommitEvents) {}

  /** Positions that are still on disk, but should not be. */
  get pendingRemovals(): number[] {
    return this.#gathering.removals.concat(this.#writing?.removals ?? []);
  }

  /** Resolves to whether the message was synced. Its commit starts within `withinMs`, disk permitting. */
  add(message: StoredMessage, withinMs: number): Promise<boolean> {
    const batch = this.#gathering;
    if (batch.added.length >= MAX_WAITING_MESSAGES || batch.addedBytes >= MAX_WAITING_BYTES) {
      throw new Refusal("unavailable", "The disk is not keeping up. Publish less often, or use a faster disk.");
    }
    batch.added.push(message);
    batch.addedBytes += approximateBytes(message);
    this.#commitWithin(withinMs);
    return batch.outcome.promise;
  }

  remove(position: number, why: "confirmed" | "dropped"): void {
    const waiting = this.#gathering[why].push(position);
    this.#commitWithin(why === "dropped" || waiting === MAX_WAITING_REMOVALS ? 0 : REMOVAL_DELAY_MS);
  }

  /** Resolves once all that has been handed in so far has been written, or has failed. */
  async flush(): Promise<void> {
    const last = this.#gathering.dueMs === Infinity ? this.#writing : this.#gathering;
    if (last === this.#gathering) this.#commitWithin(0);
    await last?.outcome.promise;
  }

  stop(): void {
    clearTimeout(this.#timer);
  }

  #commitWithin(delayMs: number): void {
    const dueMs = performance.now() + delayMs;
    if (dueMs >= this.#gathering.dueMs) return;
    this.#gathering.dueMs = dueMs;
    this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#writing !== undefined || this.#gathering.dueMs === Infinity) return;
    const delayMs = this.#gathering.dueMs - performance.now();
    if (delayMs <= 0) this.#write();
    else this.#timer = setTimeout(() => this.#write(), delayMs);
  }

  async #write(): Promise<void> {
    const batch = this.#writing = this.#gathering;
    const { added, confirmed, dropped } = batch;
    this.#gathering = new Batch();
    let failure: { error: unknown } | undefined;
    try {
      await this.worker.call("commit", { added, confirmed, dropped, nextId: this.nextId });
    } catch (error) {
      failure = { error };
      this.#gathering.confirmed = confirmed.concat(this.#gathering.confirmed);
      this.#gathering.dropped = dropped.concat(this.#gathering.dropped);
      if (batch.removals.length > 0) this.#commitWithin(REMOVAL_DELAY_MS);
    }
    this.#writing = undefined;
    if (failure) this.events.failed(failure.error, added);
    else this.events.committed(added);
    batch.outcome.resolve(failure === undefined);
    this.#schedule();
  }
}
