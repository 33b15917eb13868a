import { Refusal } from "../errors.ts";
import { type Call, RemoteWorker, workerUrl } from "../remote_calls.ts";
import type { ConfigCalls } from "./config_worker.ts";

const IDLE_MS = 10_000;
const MAX_OPEN_CALLS = 16;

/** The worker for YAML and XML. It runs only while it is being used, since it holds a dozen megabytes. */
export class ConfigThread {
  #worker: RemoteWorker<ConfigCalls> | undefined;
  #openCalls = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  readonly call: Call<ConfigCalls> = async (name, ...args): Promise<never> => {
    if (this.#openCalls >= MAX_OPEN_CALLS) {
      throw new Refusal("unavailable", "Too many such requests are waiting. Try again.");
    }
    clearTimeout(this.#timer);
    this.#openCalls++;
    try {
      return await (this.#worker ??= this.#start()).call(name, ...args) as never;
    } finally {
      if (--this.#openCalls === 0 && this.#worker !== undefined) this.#timer = setTimeout(() => this.stop(), IDLE_MS);
    }
  };

  stop(): void {
    clearTimeout(this.#timer);
    this.#worker?.close();
    this.#worker = undefined;
  }

  #start(): RemoteWorker<ConfigCalls> {
    const worker = new RemoteWorker<ConfigCalls>(workerUrl("config_worker", import.meta.url));
    worker.ended.then(() => this.#worker === worker && this.stop());
    return worker;
  }
}
