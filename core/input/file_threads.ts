// Reading a user's file takes longer than a fast poll's period, so a running gateway leaves it to a worker.

import { Mutex } from "../base/mutex.ts";
import { type Call, RemoteWorker } from "../base/remote_calls.ts";
import { waitAtMost } from "../base/timing.ts";

/** Each that waits may hold a file of several megabytes. */
const MAX_WAITING = 4;
/** A file that never ends, such as a pipe, must not keep all others from being read. */
const MAX_TURN_MS = 60_000;

// The whole process reads one file at a time, so that the memory which each takes does not add up.
const turns = new Mutex(MAX_WAITING);

/** The workers of one check or one request. They hold many megabytes until they are stopped. */
export class FileThreads {
  readonly #workers = new Map<string, RemoteWorker<unknown>>();

  /** Unless `mayRefuse` is set, a call waits however many are ahead of it. */
  constructor(readonly options: { mayRefuse?: boolean } = {}) {}

  /** Gives the calls of the worker at `url`, which starts with the first of them. */
  callsOf<Remote>(url: URL): Call<Remote> {
    return async (name, ...args): Promise<never> => {
      let answer!: Promise<unknown>;
      const turn = (): Promise<void> => {
        if (!this.#workers.has(url.href)) this.#workers.set(url.href, new RemoteWorker(url));
        answer = (this.#workers.get(url.href) as RemoteWorker<Remote>).call(name, ...args);
        return waitAtMost(MAX_TURN_MS, answer);
      };
      await (this.options.mayRefuse ? turns.run(turn) : turns.runAnyway(turn));
      return await answer as never;
    };
  }

  stop(): void {
    for (const worker of this.#workers.values()) worker.close();
    this.#workers.clear();
  }
}
