// What pushes and upgrades have in common: which order is believed, and acting on it one step at a time.

import { Backoff } from "../../base/backoff.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import { sleep } from "../../base/timing.ts";
import type { FleetClient } from "../client.ts";
import { type GroupOrder, readSigned } from "../order.ts";
import type { OrderProgress } from "../state.ts";
import { type OrderKind, orderTopic } from "../topics.ts";
import type { FleetLink } from "./link.ts";
import type { Readiness } from "./readiness.ts";
import { SavedRecord } from "./saved_record.ts";
import type { FleetSurroundings } from "./surroundings.ts";

export interface OrderRecord {
  /** The highest serial that an order has had, and the topic of that order. */
  newest: { topic: string; serial: number };
}

/** "again" asks for the next step at once, "soon" in a moment, and "done" for none until something arrives. */
export type NextStep = "again" | "soon" | "done";

const SOON_MS = 1000;
const [FIRST_RETRY_MS, MAX_RETRY_MS] = [2000, 3_600_000];

export abstract class OrderFollower<Saved extends OrderRecord> {
  progress: OrderProgress | undefined;
  /** The newest that has been verified in this process. */
  protected order: GroupOrder | undefined;
  #record: SavedRecord<Saved> | undefined;
  #arrived: Uint8Array | undefined;
  #wake = new AbortController();
  readonly #topic: string;

  constructor(
    readonly kind: OrderKind,
    readonly surroundings: FleetSurroundings,
    readonly link: FleetLink,
    readonly readiness: Readiness,
  ) {
    this.#topic = orderTopic(surroundings, kind);
  }

  /** Sets `progress`. If it throws, it is taken again later. */
  protected abstract step(record: SavedRecord<Saved>): Promise<NextStep>;

  /** Is called when `order` has changed, perhaps during a step. */
  protected orderChanged(): void {}

  /** Gives `progress` as the record has it, before any order has come. */
  protected abstract recall(saved: Partial<Saved>): OrderProgress | undefined | Promise<OrderProgress | undefined>;

  async prepare(): Promise<void> {
    await this.#open().catch(() => {});
  }

  subscribe(client: FleetClient): Promise<void> {
    return client.subscribe(this.#topic, ({ payload }) => {
      this.#arrived = payload;
      if (this.#record !== undefined) this.#judgeArrived(this.#record);
    });
  }

  /** Takes steps until the surroundings' signal aborts. */
  async run(): Promise<void> {
    const { signal, gateway } = this.surroundings;
    signal.addEventListener("abort", () => this.#wake.abort());
    const backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
    while (!signal.aborted) {
      this.#wake = new AbortController();
      let delayMs: number;
      try {
        const record = await this.#open();
        this.#judgeArrived(record);
        await this.#saveSerial(record);
        delayMs = { again: 0, soon: SOON_MS, done: MAX_RETRY_MS }[await this.step(record)];
        gateway.problems.set(`fleet ${this.kind} obstacle`);
        backoff.reset();
      } catch (error) {
        if (signal.aborted) return;
        // A connection that has ended is a problem of its own, and the next one wakes this.
        if (this.link.client !== undefined) {
          gateway.problems.set(`fleet ${this.kind} obstacle`, `the ${this.kind} is held up: ${messageOf(error)}`);
        }
        if (this.progress?.state === "downloading") this.progress = { ...this.progress, reason: messageOf(error) };
        delayMs = backoff.nextDelayMs();
      }
      await sleep(delayMs, this.#wake.signal);
    }
  }

  async #open(): Promise<SavedRecord<Saved>> {
    if (this.#record !== undefined) return this.#record;
    const { config, problems } = this.surroundings.gateway;
    this.#record = await SavedRecord.open<Saved>(config.gateway.stateDir, this.kind, problems);
    this.progress = await this.recall(this.#record.content);
    return this.#record;
  }

  #judgeArrived({ content: { newest } }: SavedRecord<Saved>): void {
    const { kind, surroundings: { publicKey, account, group, gateway } } = this;
    const payload = this.#arrived;
    this.#arrived = undefined;
    if (payload === undefined) return;
    const part = `fleet ${kind} order`;
    try {
      const order = payload.length === 0 ? this.order : readSigned(payload, publicKey, { account, group, kind });
      const knownSerial = Math.max(this.order?.serial ?? 0, newest?.topic === this.#topic ? newest.serial : 0);
      if (order !== undefined && order.serial < knownSerial) {
        throw new Refusal("invalid", "it is older than one that has come before");
      }
      gateway.problems.set(part);
      this.order = order;
    } catch (error) {
      return gateway.problems.set(
        part,
        `the ${kind} on ${this.#topic} is refused: ${messageOf(error)}. Send a new one.`,
      );
    }
    this.orderChanged();
    this.#wake.abort();
  }

  /** Nothing is done for an order before it is on record, so that no restart lets an older one in. */
  async #saveSerial(record: SavedRecord<Saved>): Promise<void> {
    const [topic, serial] = [this.#topic, this.order?.serial];
    const { newest } = record.content;
    if (serial === undefined || (newest?.topic === topic && newest.serial === serial)) return;
    await record.update({ newest: { topic, serial } } as Partial<Saved>);
  }
}
