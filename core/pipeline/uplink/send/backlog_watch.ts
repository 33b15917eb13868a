// Notices a backlog that keeps growing while there is a connection, and says why. It reads no clock.

import { describeDuration } from "../../../base/quantities.ts";

/** What has kept the sender from taking the next message. */
export type Bottleneck =
  | "link"
  | "receiveMaximum"
  | "maxInFlight"
  | "brokerMaxInFlight"
  | "rateLimit"
  | "busyBroker"
  | "budget"
  | "gateway";

export interface BacklogSample {
  atMs: number;
  /** The messages in the queue that are not in flight. */
  waiting: number;
  /** The share of the store's nearer limit that is used. */
  usedShare: number;
  /** How many messages have been delivered so far. */
  confirmed: number;
  bottleneck: Bottleneck;
  window: number;
  roundTripMs: number;
}

// Bursts come and go, so each period is judged by its shortest queue. The longer periods are for slow devices.
const PERIODS_MS = [8000, 120_000, 1_200_000];
const RISES = 3;
// A link that is cut now and then is judged as one. What has gathered in a longer outage says nothing about its rate.
const MAX_BREAK_MS = 15_000;
// Each new text is logged, and may be sent to the broker.
const [MIN_TEXT_LIFE_MS, MAX_TEXT_LIFE_MS] = [60_000, 900_000];
const SEND_LESS = 'or send fewer messages, with mqtt.batch or a "report" for the devices';

const CAUSES: Record<Bottleneck, (window: string) => string> = {
  link: () =>
    "That is the rate of the link, or of the broker behind it. Get a faster link, or send fewer bytes, with " +
    'mqtt.batch and its gzip or a "report" for the devices',
  receiveMaximum: (window) =>
    `The broker's Receive Maximum allows only ${window}. Raise it (in Mosquitto, max_inflight_messages), ${SEND_LESS}`,
  maxInFlight: (window) => `mqtt.maxInFlight allows only ${window}. Remove it, so that the window fits the link`,
  brokerMaxInFlight: (window) =>
    `QoS 2 on MQTT 3.1.1 allows only ${window}. Give the broker's own limit in mqtt.brokerMaxInFlight, ${SEND_LESS}`,
  rateLimit: () => `mqtt.rateLimit allows no more. Raise it, ${SEND_LESS}`,
  busyBroker: () => `The broker does not take more. Raise its limit on the rate of messages, ${SEND_LESS}`,
  budget: () => "mqtt.budget allows no more. Raise it, or send less",
  gateway: () => "The gateway's disk or processor is too slow for more. Poll less often, or avoid QoS 2",
};

/** The shortest queue of each of the last few periods of one length. */
class Trend {
  #lows: BacklogSample[] = [];
  #low: BacklogSample | undefined;
  #endMs = 0;

  constructor(readonly periodMs: number) {}

  /** The first and the last of a run of periods in which the queue has grown, while that run goes on. */
  get growth(): [BacklogSample, BacklogSample] | undefined {
    const lows = this.#lows;
    return lows.length > RISES && this.#low!.waiting > lows.at(-2)!.waiting ? [lows[0], lows.at(-1)!] : undefined;
  }

  add(sample: BacklogSample): void {
    if (this.#low !== undefined && sample.atMs < this.#endMs) {
      if (sample.waiting < this.#low.waiting) this.#low = sample;
      return;
    }
    const low = this.#low;
    // A run that has been reported outlives one period without a rise.
    const isRise = low?.waiting! > this.#lows.at(this.#lows.length > RISES ? -2 : -1)?.waiting!;
    if (low !== undefined) this.#lows = isRise ? [...this.#lows.slice(-RISES), low] : [low];
    [this.#low, this.#endMs] = [sample, sample.atMs + this.periodMs];
  }
}

export class BacklogWatch {
  /** What is wrong, with its cause and its fix, while the backlog grows. */
  trouble: string | undefined;
  #trends: Trend[] = [];
  #sampledMs = -Infinity;
  /** For each bottleneck, how often it has been the one lately. */
  readonly #weights = new Map<Bottleneck, number>();
  #told: { bottleneck: Bottleneck; untilMs: number } | undefined;

  add(sample: BacklogSample): void {
    if (sample.atMs - this.#sampledMs > MAX_BREAK_MS) this.#trends = PERIODS_MS.map((periodMs) => new Trend(periodMs));
    this.#sampledMs = sample.atMs;
    for (const trend of this.#trends) trend.add(sample);
    for (const [each, weight] of this.#weights) this.#weights.set(each, 0.98 * weight);
    this.#weights.set(sample.bottleneck, (this.#weights.get(sample.bottleneck) ?? 0) + 1);
    const growth = this.#trends.find(({ growth }) => growth)?.growth;
    if (growth === undefined) return this.trouble = this.#told = undefined;
    const [[bottleneck]] = [...this.#weights].sort(([, first], [, second]) => second - first);
    if (bottleneck === this.#told?.bottleneck && sample.atMs < this.#told.untilMs) return;

    const [first, last] = growth;
    const spanMs = last.atMs - first.atMs;
    const [delivered, grown] = [last.confirmed - first.confirmed, last.waiting - first.waiting];
    const [rate, wanted] = [delivered, delivered + grown].map((count) =>
      Number((count / spanMs * 1000).toPrecision(2))
    );
    const fullInMs = (1 - sample.usedShare) / Math.max(0, last.usedShare - first.usedShare) * spanMs;
    const full = fullInMs > 0 && fullInMs < Infinity
      ? ` The store will be full in about ${describeDuration(fullInMs)}.`
      : "";
    const window = `${sample.window} in flight, with a round trip of ${Math.round(sample.roundTripMs)} ms`;
    this.trouble = `the backlog is growing: ${rate} of ${wanted} messages a second get through. ` +
      `${CAUSES[bottleneck](window)}.${full}`;
    const lifeMs = Math.max(MIN_TEXT_LIFE_MS, Math.min(MAX_TEXT_LIFE_MS, fullInMs / 10 || 0));
    this.#told = { bottleneck, untilMs: sample.atMs + lifeMs };
  }
}
