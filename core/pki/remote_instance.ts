import { Refusal } from "../errors.ts";
import { type Call, RemoteWorker, workerUrl } from "../remote_calls.ts";
import type { Instance } from "./instance.ts";
import type { PkiWorkerCalls } from "./pki_worker.ts";
import type { InstanceSettings } from "./settings.ts";

const IDLE_WORKER_MS = 15_000;
const MAX_OPEN_CALLS = 256;

/**
 * An Instance in a worker, which is kept only while it is in use. Commands use this too: at each start, the runtime
 * reads all that the program could import, so the X.509 libraries would cost memory even with their features off.
 */
export class RemoteInstance {
  #worker: RemoteWorker<PkiWorkerCalls> | undefined;
  #idleTimer: ReturnType<typeof setTimeout> | undefined;
  #isClosed = false;

  constructor(readonly settings: InstanceSettings) {}

  readonly call = (async (method: string, ...args: unknown[]) => {
    if (this.#isClosed) throw new Refusal("unavailable", "The gateway is stopping.");
    const worker = this.#worker ??= this.#startWorker();
    if (worker.openCalls >= MAX_OPEN_CALLS) throw new Refusal("unavailable", "The PKI store is busy. Try again.");
    clearTimeout(this.#idleTimer);
    try {
      return await worker.call("run", this.settings, method, args);
    } finally {
      clearTimeout(this.#idleTimer);
      if (worker.openCalls === 0 && !this.#isClosed) this.#idleTimer = setTimeout(() => worker.close(), IDLE_WORKER_MS);
    }
  }) as Call<Instance>;

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#idleTimer);
    this.#worker?.close();
  }

  #startWorker(): RemoteWorker<PkiWorkerCalls> {
    const worker = new RemoteWorker<PkiWorkerCalls>(workerUrl("pki_worker", import.meta.url));
    worker.ended.then(() => this.#worker = undefined);
    return worker;
  }
}
