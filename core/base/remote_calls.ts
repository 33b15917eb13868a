// Calls in either direction between two threads or two processes.

import { codeOf, messageOf, Refusal, type RefusalKind, withCode } from "./errors.ts";
import { reportLoadFault } from "./load_faults.ts";

/** An error as it crosses to the other end. */
export interface SentError {
  name: string;
  message: string;
  kind?: string;
  code?: string;
}

export type CallMessage =
  | { callId: number; name: string; args: unknown[] }
  | { callId: number; result?: unknown; error?: SentError };

/** Makes an error again. A Refusal keeps its class and its kind, and any error its code. */
export function reviveError({ name, kind, code, message }: SentError): Error {
  return withCode(name === "Refusal" ? new Refusal(kind as RefusalKind, message) : new Error(message), code);
}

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

/** One end of the calls. `Remote` is the type of the object at the other end. */
export class RemoteCalls<Remote> {
  readonly #open = new Map<number, OpenCall>();
  #nextCallId = 0;
  #closedWith: Error | undefined;

  /** The other end may call the methods of `local`. What it sends must be handed to `receive`. */
  constructor(
    readonly send: (message: CallMessage) => void,
    readonly local: object = {},
    readonly revive: (error: SentError) => Error = reviveError,
  ) {}

  async receive(message: CallMessage): Promise<void> {
    const { callId } = message;
    if (!("name" in message)) {
      const call = this.#open.get(callId);
      this.#open.delete(callId);
      return message.error === undefined ? call?.resolve(message.result) : call?.reject(this.revive(message.error));
    }
    if (this.#closedWith !== undefined) return;
    try {
      this.send({ callId, result: await (this.local as Record<string, Method>)[message.name](...message.args) });
    } catch (error) {
      const { name = "Error", kind } = Object(error);
      this.send({ callId, error: { name, kind, code: codeOf(error), message: messageOf(error) } });
    }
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
      this.send({ callId, name, args });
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
    super((message) => worker.postMessage(message), local);
    let isLoaded = false;
    worker.onmessage = ({ data }) => {
      isLoaded = true;
      this.receive(data);
    };
    const { promise, resolve } = Promise.withResolvers<Error>();
    this.ended = promise;
    this.#end = (error) => {
      worker.terminate();
      resolve(error);
    };
    worker.onerror = (event) => {
      event.preventDefault();
      if (!isLoaded) reportLoadFault("worker");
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
  const parent = self as unknown as Worker;
  const calls = new RemoteCalls<Parent>((message) => parent.postMessage(message), local);
  parent.onmessage = ({ data }) => calls.receive(data);
  return calls;
}
