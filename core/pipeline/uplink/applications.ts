import type { Payload } from "../points/payload.ts";
import type { Freshness } from "./freshness.ts";

export interface KuraRequest {
  verb: string;
  resource: string[];
  payload: Payload;
  /** Says whether the request is too old. An application asks it again before each step that changes something. */
  freshness: Freshness;
}

/** What answers to one application id on the control topics. */
export interface Application {
  /** Resolves to the body of the reply, or rejects with a Refusal. */
  answer?(request: KuraRequest): Promise<string | undefined>;
  /** Takes a message that is not a request. `subtopic` is what follows the application id in its topic. */
  receive?(subtopic: string, payload: Payload): unknown;
}

export class Applications {
  /** Called when the list of ids has changed. */
  onChange: () => void = () => {};
  readonly #byId = new Map<string, Application>();

  get ids(): string[] {
    return [...this.#byId.keys()];
  }

  get(id: string): Application | undefined {
    return this.#byId.get(id);
  }

  register(id: string, application: Application): Disposable {
    this.#byId.set(id, application);
    this.onChange();
    return {
      [Symbol.dispose]: () => {
        if (this.#byId.get(id) === application && this.#byId.delete(id)) this.onChange();
      },
    };
  }
}
