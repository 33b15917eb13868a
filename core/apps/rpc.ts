// Calls in both directions between the gateway and an app's process.

import { messageOf, Refusal, type RefusalKind } from "../errors.ts";
import { SerialError, type SerialErrorKind } from "../serial/error.ts";

// deno-lint-ignore no-explicit-any
export type Methods = Record<string, (...args: any[]) => unknown>;

interface Failure {
  name: string;
  message: string;
  kind?: string;
}

export type RpcMessage =
  | { id: number; method: string; args: unknown[] }
  | { id: number; method?: undefined; result?: unknown; failure?: Failure };

export class Rpc<Theirs extends Methods> {
  readonly #pending = new Map<number, PromiseWithResolvers<unknown>>();
  #nextId = 0;
  #closure: Error | undefined;

  constructor(readonly send: (message: RpcMessage) => void, readonly ours: Methods) {}

  get pendingCalls(): number {
    return this.#pending.size;
  }

  async call<Name extends keyof Theirs & string>(
    method: Name,
    ...args: Parameters<Theirs[Name]>
  ): Promise<Awaited<ReturnType<Theirs[Name]>>> {
    if (this.#closure !== undefined) throw this.#closure;
    const id = this.#nextId++;
    this.send({ id, method, args });
    const reply = Promise.withResolvers<unknown>();
    this.#pending.set(id, reply);
    return await reply.promise as Awaited<ReturnType<Theirs[Name]>>;
  }

  async receive(message: RpcMessage): Promise<void> {
    const { id } = message;
    if (message.method === undefined) {
      if (message.failure) this.#pending.get(id)?.reject(revive(message.failure));
      else this.#pending.get(id)?.resolve(message.result);
      return void this.#pending.delete(id);
    }
    if (this.#closure !== undefined) return;
    try {
      this.send({ id, result: await this.ours[message.method](...message.args) });
    } catch (error) {
      const { name = "Error", kind } = Object(error);
      this.send({ id, failure: { name, kind, message: messageOf(error) } });
    }
  }

  close(error: Error): void {
    this.#closure ??= error;
    for (const { reject } of this.#pending.values()) reject(error);
    this.#pending.clear();
  }
}

function revive({ name, kind, message }: Failure): Error {
  if (name === "SerialError") return new SerialError(kind as SerialErrorKind, message);
  return name === "Refusal" ? new Refusal(kind as RefusalKind, message) : new Error(message);
}
