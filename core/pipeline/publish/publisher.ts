import { Refusal } from "../../base/errors.ts";
import { quote } from "../../base/text.ts";
import { Metrics } from "../points/metrics.ts";
import type { EncodePayload, EventPayload, TypedPayload } from "../points/payload.ts";
import {
  type ClockSpan,
  DEFAULT_PRIORITY,
  type Message,
  type Origin,
  type Qos,
  sourceOf,
  type StateEntry,
} from "../store/message.ts";
import type { CommitTime } from "../store/queue/commit_delay.ts";
import type { Store } from "../store/store.ts";
import type { ClockWatch } from "./clock_watch.ts";
import { RecordPriority } from "./record_priority.ts";
import type { Shaper } from "./shaper.ts";
import { topicFault } from "./topic.ts";

export interface PublishOptions
  extends Pick<Origin, "times" | "windowMs">, Pick<Message, "isPeriodic" | "followsStates"> {
  qos?: Qos;
  retain?: boolean;
  priority?: number;
  /** Whether it is a count, a stop or a window. `priority` is then that of its device's readings, which it goes ahead of. */
  isRecord?: boolean;
  /** Saved in the same transaction as the message. */
  states?: readonly StateEntry[];
  commit?: CommitTime;
  /** The span in which `sentOn` was taken. It is needed only for a time that is not of just now, and null has none. */
  clock?: ClockSpan | null;
}

/** `followsStates` is as in Message. */
export type PublishPoll = (
  payload: Pick<TypedPayload, "metrics" | "position"> & { sentOn: number },
  commit: CommitTime | undefined,
  followsStates: boolean,
) => void;

const MAX_CHECKED_SOURCES = 10_000;

/** Stores what a device or an app has to say, as a reading. */
export class Publisher {
  /** The least time between two raw readings of a point that the data budget allows just now. */
  budgetIntervalMs: () => number = () => 0;
  readonly recordPriority: RecordPriority;
  /** Those whose topic is known to be valid. */
  readonly #checkedSources = new Set<string>();

  constructor(readonly shaper: Shaper, readonly clock: ClockWatch, readonly store: Store) {
    this.recordPriority = new RecordPriority(store);
  }

  readonly encode: EncodePayload = (payload) => this.shaper.encoding.encode(payload);

  /** Resolves to the message's id once it is safe, or rejects with a Refusal. */
  publish(
    device: string,
    subtopic: string,
    payload: TypedPayload | EventPayload,
    options: PublishOptions = {},
  ): Promise<number> {
    const { qos, retain, states, commit = "grouped", isPeriodic, followsStates } = options;
    const priority = options.isRecord ? this.recordPriority.of(options.priority) : options.priority ?? DEFAULT_PRIORITY;
    const { metrics, position, body } = payload;
    const sentOn = payload.sentOn === undefined ? undefined : Math.round(payload.sentOn);
    const clock = sentOn === undefined || options.clock === null
      ? undefined
      : options.clock ?? this.clock.spanOf(sentOn);
    const origin: Origin = { device, subtopic, qos, retain, clock, times: options.times, windowMs: options.windowMs };
    const topic = sourceOf(origin);
    const refusal = this.#checkedSources.has(topic) ? undefined : this.#check(origin);
    if (refusal !== undefined) return Promise.reject(refusal);
    // The caller may change its position and reuse its buffers.
    const reading = {
      origin,
      sentOn,
      metrics: metrics instanceof Metrics ? metrics : Metrics.of(metrics),
      position: position && { ...position },
      body: body && new Uint8Array(body),
    };
    const message = { topic, payload: "", retain: false, priority, reading, isPeriodic, followsStates };
    return this.store.append(message, commit, states);
  }

  /**
   * Makes a function that publishes one device's polls as `publish` would, with no promise, and one origin for them all.
   * `refused` gets any Refusal.
   */
  pollPublisher(
    device: string,
    { isPeriodic, priority }: { isPeriodic: boolean; priority: number },
    refused: (error: unknown) => void,
  ): PublishPoll {
    const append = this.store.appender(refused);
    let origin: Origin = { device, subtopic: "data" };
    const topic = sourceOf(origin);
    let isChecked = false;
    return (payload, commit = "grouped", followsStates) => {
      const refusal = isChecked ? undefined : this.#check(origin);
      if (refusal !== undefined) return refused(refusal);
      if (!isChecked) this.store.setRawSource(topic, priority);
      isChecked = true;
      const sentOn = Math.round(payload.sentOn);
      const clock = this.clock.spanOf(sentOn);
      if (clock !== origin.clock) origin = { ...origin, clock };
      const { metrics, position } = payload;
      const reading = { origin, sentOn, metrics, position: position && { ...position }, body: undefined };
      append(
        { topic, payload: "", retain: false, priority, reading, isPeriodic, followsStates },
        commit,
      );
    };
  }

  /** Notes that a device makes no more polls. */
  endPolls(device: string): void {
    this.store.setRawSource(sourceOf({ device, subtopic: "data" }), undefined);
  }

  #check(origin: Origin): Refusal | undefined {
    const topic = this.shaper.topicOf(origin.device, origin.subtopic);
    const fault = topicFault(topic);
    if (fault !== undefined) return new Refusal("invalid", `The topic ${quote(topic)} is not valid: ${fault}.`);
    if (this.#checkedSources.size === MAX_CHECKED_SOURCES) this.#checkedSources.clear();
    this.#checkedSources.add(sourceOf(origin));
  }
}
