import { Backoff } from "../../../base/backoff.ts";
import type { UplinkSettings } from "../settings.ts";

// A connection that is cut sooner does not reset the backoff: two gateways with one client id do that to each other.
const STABLE_CONNECTION_MS = 5000;

const [FIRST_RETURN_MS, MAX_RETURN_MS] = [15_000, 600_000];

type Delays = Pick<UplinkSettings, "minReconnectDelayMs" | "maxReconnectDelayMs">;

/** Which broker to try next, and when. The delay grows only once every broker has failed. */
export class Reconnection {
  brokerIndex = 0;
  readonly #backoff: Backoff;
  #returnDelayMs = FIRST_RETURN_MS;
  readonly #shortestDelay: Backoff;

  constructor(readonly brokers: number, { minReconnectDelayMs, maxReconnectDelayMs }: Delays, random?: () => number) {
    this.#backoff = new Backoff(minReconnectDelayMs, maxReconnectDelayMs, random);
    this.#shortestDelay = new Backoff(
      minReconnectDelayMs,
      Math.min(minReconnectDelayMs, maxReconnectDelayMs),
      random,
    );
  }

  /** Chooses the next broker and returns the delay. `workedMs` is how long the last connection worked, if it did. */
  next(workedMs: number | undefined): number {
    if (workedMs !== undefined && workedMs > STABLE_CONNECTION_MS) this.#backoff.reset();
    // A broker that has worked is tried again first, since it holds the session.
    if (workedMs !== undefined) return this.#backoff.nextDelayMs();
    this.brokerIndex = (this.brokerIndex + 1) % this.brokers;
    return (this.brokerIndex === 0 ? this.#backoff : this.#shortestDelay).nextDelayMs();
  }

  /** The delay before an attempt that follows no failure, such as one with another CONNECT. It is never 0. */
  shortestDelayMs(): number {
    return this.#shortestDelay.nextDelayMs();
  }

  /** How long to stay with another broker before seeing whether the first is well again. */
  get returnDelayMs(): number {
    return this.#returnDelayMs;
  }

  /** A return to a first broker that is still unwell costs a pause in the sending, so returns get rarer. */
  returnToFirst(): void {
    this.brokerIndex = 0;
    this.#returnDelayMs = Math.min(MAX_RETURN_MS, 2 * this.#returnDelayMs);
  }

  /** Notes that the current broker's connection has lasted. If that is the first broker, returns are prompt again. */
  noteStable(): void {
    if (this.brokerIndex === 0) this.#returnDelayMs = FIRST_RETURN_MS;
  }

  reset(): void {
    this.#backoff.reset();
  }
}
