import { Refusal } from "../errors.ts";
import type { Calls, WorkerReply, WorkerRequest } from "./serve.ts";

export type Call<Offered extends Calls> = <Name extends keyof Offered & string>(
  name: Name,
  argument: Parameters<Offered[Name]>[0],
) => Promise<Awaited<ReturnType<Offered[Name]>>>;

interface OpenCall {
  resolve(result: never): void;
  reject(error: Error): void;
  startedMs: number;
}

/** The main thread's end of a worker. An uncaught error in the worker ends the process. */
export class WorkerClient<Offered extends Calls> {
  readonly #worker: Worker;
  readonly #openCalls = new Map<number, OpenCall>();
  #nextCallId = 0;

  /** The worker's file lies beside the module at `besideUrl`. In a build, each is a bundle of its own. */
  constructor(name: string, besideUrl: string) {
    this.#worker = new Worker(new URL(`./${name}${besideUrl.slice(-3)}`, besideUrl), { type: "module", name });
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

  readonly call: Call<Offered> = (name, argument) => {
    return new Promise((resolve, reject) => {
      const callId = this.#nextCallId++;
      this.#openCalls.set(callId, { resolve, reject, startedMs: performance.now() });
      this.#worker.postMessage({ callId, name, argument } satisfies WorkerRequest);
    });
  };

  terminate(): void {
    this.#worker.terminate();
    for (const call of this.#openCalls.values()) call.reject(new Refusal("unavailable", "The gateway is stopping."));
    this.#openCalls.clear();
  }
}
