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

interface OpenCall {
  resolve(result: unknown): void;
  reject(error: Error): void;
  startedMs: number;
}

export class RemoteCalls<Remote> {
  readonly #open = new Map<number, OpenCall>();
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

  /** How long the oldest unanswered call has waited. */
  get waitingMs(): number {
    const [oldest] = this.#open.values();
    return oldest === undefined ? 0 : performance.now() - oldest.startedMs;
  }

  readonly call = ((name: string, ...args: unknown[]) => {
    if (this.#closedWith !== undefined) return Promise.reject(this.#closedWith);
    return new Promise((resolve, reject) => {
      const callId = this.#nextCallId++;
      this.port.postMessage({ callId, name, args });
      this.#open.set(callId, { resolve, reject, startedMs: performance.now() });
    });
  }) as Call<Remote>;

  /** Fails the calls under way, and all later ones. */
  close(error: Error): void {
    this.#closedWith ??= error;
    for (const call of this.#open.values()) call.reject(error);
    this.#open.clear();
  }
}

/** A worker's file lies beside the module that starts it. In a build, each is a bundle of its own. */
export function workerUrl(name: string, besideUrl: string): URL {
  return new URL(`./${name}${besideUrl.slice(-3)}`, besideUrl);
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
