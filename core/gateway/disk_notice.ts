import { epochNowMs } from "../base/clock.ts";
import { NamedTimers } from "../base/named_timers.ts";
import { metric } from "../pipeline/points/metrics.ts";
import type { Publisher } from "../pipeline/publish/publisher.ts";

const MIN_INTERVAL_MS = 10_000;
// It goes ahead of the readings, and is taken by a store that is full.
const PRIORITY = 1;

/** Tells the broker when the disk begins or ceases to fail, since nobody is there to look at the status. */
export class DiskNotice {
  readonly #timers = new NamedTimers();
  #listening: Disposable | undefined;
  #wasFailing = false;
  #nextMs = 0;

  constructor(readonly publisher: Publisher) {}

  /** Does nothing if it has been started. */
  start(): void {
    this.#listening ??= this.publisher.store.events.on("health", () => this.#tellSoon());
    this.#tellSoon();
  }

  stop(): void {
    this.#listening?.[Symbol.dispose]();
    this.#timers.cancelAll();
  }

  #tellSoon(): void {
    this.#timers.start("notice", Math.max(0, this.#nextMs - performance.now()), () => {
      const { state, reason } = this.publisher.store.status();
      if (this.#wasFailing === (state === "failing")) return;
      this.#wasFailing = state === "failing";
      this.#nextMs = performance.now() + MIN_INTERVAL_MS;
      const metrics = [metric("store_state", "string", state), metric("store_reason", "string", reason ?? "")];
      // With no room even in memory, the status is all that is left.
      this.publisher.publish("gateway", "store", { sentOn: epochNowMs(), metrics }, { priority: PRIORITY }).catch(
        () => {},
      );
    });
  }
}
