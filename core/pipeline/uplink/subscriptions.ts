import { Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { expandTokens, filterFault, type Identity } from "../publish/topic.ts";
import type { Qos } from "../store/message.ts";
import type { Connection } from "./mqtt/connection.ts";
import { describeReason, FIRST_FAILURE_CODE } from "./mqtt/reasons.ts";

const MAX_FILTERS = 256;

/** The filters that users have asked for, renewed on every connection. Several holders may share one. */
export class Subscriptions {
  readonly #holders = new Map<string, Map<unknown, Qos>>();
  #connection: Connection | undefined;
  /** The conversation's own filters, which no user may change or end. */
  #reserved: readonly string[] = [];

  constructor(readonly identity: Identity, readonly warn: (message: string) => void) {}

  list(): { topic: string; qos: Qos }[] {
    return [...this.#holders.keys()].map((topic) => ({ topic, qos: this.#qosOf(topic) }));
  }

  /** Subscribes to every filter on a new connection, and calls `answered` once the broker has answered them all. */
  renew(
    connection: Connection,
    reserved: readonly (readonly [string, Qos])[],
    answered: (areReservedGranted: boolean) => void,
  ): void {
    this.#connection = connection;
    this.#reserved = reserved.map(([filter]) => filter);
    const all = new Map([...this.list().map(({ topic, qos }) => [topic, qos] as const), ...reserved]);
    let awaited = all.size;
    let isGranted = true;
    if (awaited === 0) answered(isGranted);
    for (const [filter, qos] of all) {
      connection.subscribe(filter, qos, (code = 0) => {
        if (code >= FIRST_FAILURE_CODE) this.warn(refusalOf(filter, code));
        isGranted &&= code < FIRST_FAILURE_CODE || !this.#reserved.includes(filter);
        if (--awaited === 0) answered(isGranted);
      });
    }
  }

  /** Asks again for the conversation's own filters, which the broker has refused. */
  retryReserved(reserved: readonly (readonly [string, Qos])[], answered: (areGranted: boolean) => void): void {
    const codes: (number | undefined)[] = [];
    for (const [filter, qos] of reserved) {
      this.#connection?.subscribe(filter, qos, (code) => {
        if (codes.push(code) === reserved.length) answered(codes.every((code) => code! < FIRST_FAILURE_CODE));
      });
    }
  }

  disconnected(): void {
    this.#connection = undefined;
  }

  /** Adds a holder's filter. While there is a connection, it resolves only once the broker has granted the filter. */
  async add(typed: string, qos: Qos, holder: unknown): Promise<void> {
    const fault = filterFault(typed);
    if (fault !== undefined) throw new Refusal("invalid", `The filter ${quote(typed)} is not valid: ${fault}.`);
    const filter = expandTokens(typed, this.identity);
    if (!this.#holders.has(filter) && this.#holders.size >= MAX_FILTERS) {
      throw new Refusal("tooLarge", `There are ${MAX_FILTERS} subscriptions already. End one, or use wildcards.`);
    }
    this.#holders.set(filter, (this.#holders.get(filter) ?? new Map()).set(holder, qos));
    const connection = this.#connection;
    if (connection === undefined || this.#reserved.includes(filter)) return;
    const code = await new Promise<number | undefined>((resolve) =>
      connection.subscribe(filter, this.#qosOf(filter), resolve)
    );
    if (code === undefined || code < FIRST_FAILURE_CODE) return;
    this.#forget(filter, holder);
    throw new Refusal("deviceRefused", `Not subscribed: ${refusalOf(filter, code)}`);
  }

  /** Resolves to whether the holder had the filter. */
  async remove(typed: string, holder: unknown): Promise<boolean> {
    const filter = expandTokens(typed, this.identity);
    if (!this.#forget(filter, holder)) return false;
    const connection = this.#connection;
    if (connection !== undefined && !this.#holders.has(filter) && !this.#reserved.includes(filter)) {
      await new Promise<void>((resolve) => connection.unsubscribe(filter, resolve));
    }
    return true;
  }

  #forget(filter: string, holder: unknown): boolean {
    const holders = this.#holders.get(filter);
    const had = holders?.delete(holder) ?? false;
    if (holders?.size === 0) this.#holders.delete(filter);
    return had;
  }

  #qosOf(filter: string): Qos {
    return Math.max(...this.#holders.get(filter)!.values()) as Qos;
  }
}

function refusalOf(filter: string, code: number): string {
  return `the broker refused the filter ${quote(filter)}: ${describeReason(code)}. Check its access rules.`;
}
