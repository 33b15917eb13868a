// Calls between a worker and the thread that started it, in either direction.

import { messageOf, Refusal, type RefusalKind } from "./errors.ts";

interface Port {
  postMessage(message: unknown): void;
  onmessage: ((event: MessageEvent) => unknown) | null;
}

type Message =
  | { callId: number; name: string; args: unknown[] }
  | { callId: number; result?: unknown; error?: { message: string; refusal?: RefusalKind } };

// deno-lint-ignore no-explicit-any
type Method = (...args: any[]) => unknown;
type MethodName<Target> = { [Name in keyof Target]: Target[Name] extends Method ? Name : never }[keyof Target];

/** Calls a method of the object at the other end. A Refusal that it throws arrives as one. */
export type Call<Remote> = <Name extends MethodName<Remote>>(
  name: Name,
  ...args: Parameters<Extract<Remote[Name], Method>>
) => Promise<Awaited<ReturnType<Extract<Remote[Name], Method>>>>;

export class RemoteCalls<Remote> {
  readonly #open = new Map<number, PromiseWithResolvers<unknown>>();
  #nextCallId = 0;
  #closedWith: Error | undefined;

  /** The other end may call the methods of `local`. */
  constructor(readonly port: Port, local: object = {}) {
    port.onmessage = async ({ data }: MessageEvent<Message>) => {
      const { callId } = data;
      if ("name" in data) {
        try {
          port.postMessage({ callId, result: await (local as Record<string, Method>)[data.name](...data.args) });
        } catch (error) {
          const refusal = error instanceof Refusal ? error.kind : undefined;
          port.postMessage({ callId, error: { message: messageOf(error), refusal } });
        }
        return;
      }
      const [call, { result, error }] = [this.#open.get(callId), data];
      this.#open.delete(callId);
      if (error === undefined) call?.resolve(result);
      else call?.reject(error.refusal ? new Refusal(error.refusal, error.message) : new Error(error.message));
    };
  }

  get openCalls(): number {
    return this.#open.size;
  }

  readonly call = ((name: string, ...args: unknown[]) => {
    if (this.#closedWith !== undefined) return Promise.reject(this.#closedWith);
    const [callId, call] = [this.#nextCallId++, Promise.withResolvers()];
    this.#open.set(callId, call);
    this.port.postMessage({ callId, name, args });
    return call.promise;
  }) as Call<Remote>;

  /** Fails the calls under way, and all later ones. */
  close(error: Error): void {
    this.#closedWith ??= error;
    for (const call of this.#open.values()) call.reject(error);
    this.#open.clear();
  }
}

/** A worker whose failure does not end the process. */
export class RemoteWorker<Remote> extends RemoteCalls<Remote> {
  /** Resolves, to the cause, once it has failed or been ended. */
  readonly ended: Promise<Error>;
  readonly #end: (error: Error) => void;

  constructor(url: URL, local?: object) {
    const worker = new Worker(url, { type: "module" });
    super(worker, local);
    const { promise, resolve } = Promise.withResolvers<Error>();
    this.ended = promise;
    this.#end = (error) => {
      worker.terminate();
      resolve(error);
    };
    worker.onerror = (event) => {
      event.preventDefault();
      this.close(new Error(event.message));
    };
  }

  override close(error: Error = new Refusal("unavailable", "The gateway is stopping.")): void {
    super.close(error);
    this.#end(error);
  }
}

/** The worker's own end. */
export function parentCalls<Parent>(local: object): RemoteCalls<Parent> {
  return new RemoteCalls<Parent>(self as unknown as Port, local);
}
