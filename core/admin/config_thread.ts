import { Refusal } from "../errors.ts";
import { type Call, WorkerClient } from "../worker/client.ts";
import type { ConfigCalls } from "./config_worker.ts";

const IDLE_MS = 10_000;
const MAX_OPEN_CALLS = 16;

/** The worker for YAML and XML. It runs only while it is being used, since it holds a dozen megabytes. */
export class ConfigThread {
  #worker: WorkerClient<ConfigCalls> | undefined;
  #openCalls = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  readonly call: Call<ConfigCalls> = async (name, argument): Promise<never> => {
    if (this.#openCalls >= MAX_OPEN_CALLS) {
      throw new Refusal("unavailable", "Too many such requests are waiting. Try again.");
    }
    clearTimeout(this.#timer);
    this.#openCalls++;
    try {
      return await (this.#worker ??= new WorkerClient("config_worker", import.meta.url)).call(name, argument) as never;
    } finally {
      if (--this.#openCalls === 0 && this.#worker !== undefined) this.#timer = setTimeout(() => this.stop(), IDLE_MS);
    }
  };

  stop(): void {
    clearTimeout(this.#timer);
    this.#worker?.terminate();
    this.#worker = undefined;
  }
}
