// The store's worker. It holds about 7 MB, so it ends while there is nothing to write, and starts again when called.

import { type Call, type RemoteCalls, RemoteWorker, workerUrl } from "../../base/remote_calls.ts";
import type { Capacity } from "./capacity.ts";
import type { StoreCalls } from "./sqlite/store_calls.ts";

/** What the store needs of its thread. */
export type StoreCaller = Pick<RemoteCalls<StoreCalls>, "call" | "waitingMs" | "close"> & {
  readonly isStopped?: boolean;
};

export interface StoreThreadOwner {
  readonly capacity: Capacity;
  /** Whether the store is empty and well, and nothing can come that must not wait for the thread to start. */
  readonly mayEndThread: boolean;
}

const [FIRST_IDLE_MS, MAX_IDLE_MS] = [10_000, 3_600_000];
// A thread that is wanted again within this many of its idle times stays twice as long the next time.
const SHORT_PAUSE_IDLE_TIMES = 30;

const startWorker = (): RemoteWorker<StoreCalls> => new RemoteWorker(workerUrl("store_worker", import.meta.url));
let startedAhead: RemoteWorker<StoreCalls> | undefined;

/** Starts the thread of the next store to be opened, so that it can load while this one reads the configuration. */
export function startStoreThreadAhead(): void {
  startedAhead ??= startWorker();
}

export class StoreThread implements StoreCaller {
  /** The thread does not end before there is one. */
  owner: StoreThreadOwner | undefined;
  #worker: RemoteWorker<StoreCalls> | undefined;
  #closedWith: Error | undefined;
  #calls = 0;
  #idleMs = FIRST_IDLE_MS;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #endedMs = -Infinity;

  constructor(readonly path: string) {}

  readonly call: Call<StoreCalls> = (name, ...args) => {
    if (this.#closedWith !== undefined) return Promise.reject(this.#closedWith);
    this.#calls++;
    return (this.#worker ?? this.#start()).call(name, ...args);
  };

  get isStopped(): boolean {
    return this.#worker === undefined;
  }

  get waitingMs(): number {
    return this.#worker?.waitingMs ?? 0;
  }

  close(error: Error): void {
    this.#closedWith ??= error;
    this.#end();
  }

  #start(): RemoteWorker<StoreCalls> {
    const worker = this.#worker = startedAhead ?? startWorker();
    startedAhead = undefined;
    let hasAnswered = false;
    if (this.owner !== undefined) {
      const isShortPause = performance.now() - this.#endedMs < SHORT_PAUSE_IDLE_TIMES * this.#idleMs;
      this.#idleMs = isShortPause ? Math.min(2 * this.#idleMs, MAX_IDLE_MS) : FIRST_IDLE_MS;
      worker.call("reopen", this.path, this.owner.capacity).then(() => hasAnswered = true, () => {});
    }
    const isFirst = this.owner === undefined;
    worker.ended.then((error) => {
      if (worker !== this.#worker) return;
      this.#end();
      // A thread that cannot be loaded is like a disk that fails. After any other failure the gateway must end, so that
      // whatever supervises it starts it again.
      if (isFirst ? this.owner !== undefined : hasAnswered) throw error;
    });
    this.#endOnceIdle(worker);
    return worker;
  }

  #endOnceIdle(worker: RemoteWorker<StoreCalls>): void {
    const callsBefore = this.#calls;
    const isIdle = (): boolean => this.#calls === callsBefore && this.owner?.mayEndThread === true;
    this.#idleTimer = setTimeout(async () => {
      const hasLetGo = worker.openCalls === 0 && isIdle() && await worker.call("letGo").catch(() => false);
      if (worker !== this.#worker) return;
      if (hasLetGo && isIdle()) this.#end();
      else this.#endOnceIdle(worker);
    }, this.#idleMs);
  }

  #end(): void {
    clearTimeout(this.#idleTimer);
    this.#worker?.close(this.#closedWith);
    this.#worker = undefined;
    this.#endedMs = performance.now();
  }
}
