import { Refusal } from "../errors.ts";
import type { WorkerCalls, WorkerReply, WorkerRequest } from "./store_worker.ts";

// In a build, the worker is a bundle of its own beside the others.
const WORKER_FILE = import.meta.url.endsWith(".ts") ? "./store_worker.ts" : "./store_worker.js";

interface OpenCall {
  resolve(result: never): void;
  reject(error: Error): void;
  startedMs: number;
}

/** The main thread's end of the store's worker. An uncaught error in the worker ends the process. */
export class WorkerClient {
  readonly #worker = new Worker(new URL(WORKER_FILE, import.meta.url), { type: "module", name: "store" });
  readonly #openCalls = new Map<number, OpenCall>();
  #nextCallId = 0;

  constructor() {
    this.#worker.onmessage = ({ data: { callId, result, error } }: MessageEvent<WorkerReply>) => {
      const call = this.#openCalls.get(callId);
      this.#openCalls.delete(callId);
      if (error === undefined) call?.resolve(result as never);
      else call?.reject(error.refusal ? new Refusal(error.refusal, error.message) : new Error(error.message));
    };
  }

  /** How long the oldest unanswered call has waited. */
  get waitingMs(): number {
    const [oldest] = this.#openCalls.values();
    return oldest === undefined ? 0 : performance.now() - oldest.startedMs;
  }

  call<Name extends keyof WorkerCalls>(
    name: Name,
    argument: Parameters<WorkerCalls[Name]>[0],
  ): Promise<Awaited<ReturnType<WorkerCalls[Name]>>> {
    return new Promise((resolve, reject) => {
      const callId = this.#nextCallId++;
      this.#openCalls.set(callId, { resolve, reject, startedMs: performance.now() });
      this.#worker.postMessage({ callId, name, argument } satisfies WorkerRequest);
    });
  }

  terminate(): void {
    this.#worker.terminate();
    for (const call of this.#openCalls.values()) call.reject(new Refusal("unavailable", "The store is closed."));
    this.#openCalls.clear();
  }
}
