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
  readonly #nextBrokerDelay: Backoff;

  constructor(readonly brokers: number, { minReconnectDelayMs, maxReconnectDelayMs }: Delays, random?: () => number) {
    this.#backoff = new Backoff(minReconnectDelayMs, maxReconnectDelayMs, random);
    this.#nextBrokerDelay = new Backoff(
      minReconnectDelayMs,
      Math.min(minReconnectDelayMs, maxReconnectDelayMs),
      random,
    );
  }

  /** After a connection that worked for `workedMs`, or an attempt that never did. Returns the delay before the next. */
  next(workedMs: number | undefined): number {
    if (workedMs !== undefined && workedMs > STABLE_CONNECTION_MS) this.#backoff.reset();
    // The same broker first, since it holds the session.
    if (workedMs !== undefined) return this.#backoff.nextDelayMs();
    this.brokerIndex = (this.brokerIndex + 1) % this.brokers;
    return (this.brokerIndex === 0 ? this.#backoff : this.#nextBrokerDelay).nextDelayMs();
  }

  /** How long to stay with another broker before seeing whether the first is well again. */
  get returnDelayMs(): number {
    return this.#returnDelayMs;
  }

  /** Each return that comes to nothing costs a pause in the sending, so they get rarer. */
  returnToFirst(): void {
    this.brokerIndex = 0;
    this.#returnDelayMs = Math.min(MAX_RETURN_MS, 2 * this.#returnDelayMs);
  }

  /** The current broker has been taking messages for a good while. */
  proved(): void {
    if (this.brokerIndex === 0) this.#returnDelayMs = FIRST_RETURN_MS;
  }

  reset(): void {
    this.#backoff.reset();
  }
}
