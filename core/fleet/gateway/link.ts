// Keeps a gateway connected to the broker that holds its fleet.

import { Backoff } from "../../base/backoff.ts";
import { Condition } from "../../base/condition.ts";
import { messageOf } from "../../base/errors.ts";
import { sleep, waitAtMost } from "../../base/timing.ts";
import type { FleetAccess } from "../../gateway/config/fleet_entry.ts";
import type { Publication } from "../../pipeline/publish/shaper.ts";
import { Negotiation } from "../../pipeline/uplink/connect/negotiation.ts";
import type { Broker } from "../../pipeline/uplink/mqtt/broker_url.ts";
import { ConnectionLost, FleetClient } from "../client.ts";
import { AccessChoice } from "./access_choice.ts";
import type { FleetSurroundings } from "./surroundings.ts";

export interface LinkUser {
  /** For a connection that is about to be tried. */
  will(): Publication;
  /** The connection is dropped if this throws. */
  begin(client: FleetClient, isRenewal: boolean): Promise<void>;
  /** Is called before the gateway leaves a broker in good order. */
  sayOffline(client: FleetClient): Promise<void>;
}

const SEVERITIES = { connecting: "pending", connected: "ok", disconnected: "error" } as const;
const [FIRST_DELAY_MS, MAX_DELAY_MS] = [500, 20_000];
// A refusal costs a whole handshake, and is seldom over soon.
const MAX_REFUSED_DELAY_MS = 900_000;
const STABLE_MS = 5000;
const RETRY_PRESENT_MS = 3_600_000;
const [FAREWELL_MS, ANSWER_MS] = [2000, 10_000];
const ON_FORMER = "it uses the broker and login of an earlier configuration, since the present ones have not worked";

export class FleetLink {
  readonly condition: Condition<keyof typeof SEVERITIES>;
  /** Absent until the user has begun on it. */
  client: FleetClient | undefined;
  readonly #choice: AccessChoice;
  readonly #negotiations = new WeakMap<Broker, Negotiation>();
  /** Ends the wait for the next attempt, or the connection. */
  #interrupt = new AbortController();
  #inUse: { access: FleetAccess; sinceMs: number } | undefined;
  #isStaying = false;
  #triedWith: FleetAccess | undefined;

  constructor(readonly surroundings: FleetSurroundings, readonly user: LinkUser) {
    this.condition = new Condition<keyof typeof SEVERITIES>(
      "fleet",
      SEVERITIES,
      "connecting",
      surroundings.gateway.log,
    );
    this.#choice = new AccessChoice(surroundings);
  }

  /** Resolves once the surroundings' signal has aborted, and the broker has been left. */
  async run(): Promise<void> {
    const { signal } = this.surroundings;
    signal.addEventListener("abort", () => this.#interrupt.abort());
    const usual = new Backoff(FIRST_DELAY_MS, MAX_DELAY_MS);
    const afterRefusal = new Backoff(FIRST_DELAY_MS, MAX_REFUSED_DELAY_MS);
    while (!signal.aborted) {
      this.#interrupt = new AbortController();
      const startMs = performance.now();
      const { wasConnected, wasRefused } = await this.#tryEachBroker();
      if (wasConnected && performance.now() - startMs > STABLE_MS) usual.reset();
      if (!wasRefused) afterRefusal.reset();
      await sleep((wasRefused ? afterRefusal : usual).nextDelayMs(), this.#interrupt.signal);
    }
  }

  /** Follows the configuration. The connection stays as it is during a trial, since it must outlast a wrong one. */
  review(): void {
    if (this.surroundings.configuration.isOnTrial) return;
    const [choice, inUse] = [this.#choice, this.#inUse];
    const isChanged = this.#triedWith !== undefined && !choice.isPresent(this.#triedWith);
    const isOnFormer = inUse !== undefined && !choice.isPresent(inUse.access);
    if (isChanged || (isOnFormer && performance.now() - inUse.sinceMs > RETRY_PRESENT_MS)) {
      if (inUse === undefined || isOnFormer) return this.#interrupt.abort();
    }
    this.#triedWith = choice.present;
    if (inUse === undefined || this.client === undefined) return;
    if (!isOnFormer) choice.noteWorking(inUse.access);
    this.condition.set(
      "connected",
      isOnFormer ? ON_FORMER : this.client.canRetain ? null : "the broker retains no messages",
    );
  }

  /** Connects again without going offline, since only a new connection can have a new will. */
  renew(): void {
    this.#isStaying = true;
    this.#interrupt.abort();
  }

  /** Whether the broker answers just now. */
  async isAnswering(): Promise<boolean> {
    let hasAnswered = false;
    await waitAtMost(ANSWER_MS, this.client?.ping().then(() => hasAnswered = true, () => {}) ?? Promise.resolve());
    return hasAnswered;
  }

  async #tryEachBroker(): Promise<{ wasConnected: boolean; wasRefused: boolean }> {
    const { signal } = this.#interrupt;
    const failures: unknown[] = [];
    this.#triedWith = this.#choice.present;
    for await (const access of this.#accesses()) {
      for (const broker of access.brokers) {
        const negotiation = this.#negotiations.get(broker) ?? new Negotiation(access.version);
        this.#negotiations.set(broker, negotiation);
        const client = await FleetClient.connect(access, broker, { will: this.user.will(), negotiation, signal })
          .catch((error) => void failures.push(error));
        const failure = client && await this.#use(client, access);
        if (signal.aborted || (client !== undefined && failure === undefined)) {
          return { wasConnected: client !== undefined, wasRefused: false };
        }
        if (failure !== undefined) failures.push(failure);
      }
    }
    this.condition.set("disconnected", messageOf(failures[0] ?? "its settings cannot be used"));
    const isRefusal = (error: unknown): boolean => !(error instanceof ConnectionLost) || error.loss.code !== undefined;
    return { wasConnected: false, wasRefused: failures.every(isRefusal) };
  }

  async *#accesses(): AsyncGenerator<FleetAccess> {
    if (this.#choice.present !== undefined) yield this.#choice.present;
    const former = await this.#choice.former();
    if (former !== undefined) yield former;
  }

  /** Resolves when the connection has ended: to the error, if it could not be begun on. */
  async #use(client: FleetClient, access: FleetAccess): Promise<unknown> {
    const { signal } = this.#interrupt;
    const interrupted = new Promise<undefined>((resolve) => {
      if (signal.aborted) resolve(undefined);
      signal.addEventListener("abort", () => resolve(undefined));
    });
    const isRenewal = this.#isStaying;
    this.#isStaying = false;
    try {
      await Promise.race([this.user.begin(client, isRenewal), interrupted]);
    } catch (error) {
      client.drop(messageOf(error));
      return error;
    }
    [this.client, this.#inUse] = [client, { access, sinceMs: performance.now() }];
    this.condition.set("connected", this.#choice.isPresent(access) ? null : ON_FORMER);
    this.review();
    const lost = await Promise.race([client.ended, interrupted]);
    this.client = this.#inUse = undefined;
    if (lost !== undefined) return void this.condition.set("disconnected", lost.message);
    let hasSaidSo = this.#isStaying && !this.surroundings.signal.aborted;
    if (!hasSaidSo) await waitAtMost(FAREWELL_MS, this.user.sayOffline(client).then(() => hasSaidSo = true, () => {}));
    await (hasSaidSo ? client.close() : client.drop("the broker has not answered"));
  }
}
