import { metric, type Metrics } from "../points/metrics.ts";
import { idAt, type Message, type Qos, type StoredMessage } from "../store/message.ts";
import { assetMetrics } from "./asset.ts";
import type { ClockWatch } from "./clock_watch.ts";
import type { Content, Delivery, MessagingSettings, NamedPayload, PayloadEncoding } from "./messaging.ts";
import { DEFAULT_TOPIC_TEMPLATE, fillTemplate, type Identity } from "./topic.ts";

/** A message as MQTT carries it. Its topic may still have Kura's tokens. */
export interface Publication {
  topic: string;
  payload: Content;
  qos: Qos;
  retain: boolean;
}

type Queued = Omit<Message, "priority">;

const MAX_CACHED_TOPICS = 10_000;
const CLOCK_UNSET = metric("clock_unset", "bool", true);

/** Gives stored messages their topic, encoding, QoS and time, by the configuration of the moment of sending. */
export class Shaper {
  encoding!: PayloadEncoding;
  #deliveries: ReadonlyMap<string, Delivery> = new Map();
  #compress: ((text: string) => Uint8Array) | undefined;
  readonly #topics = new Map<string, string>();

  constructor(
    public settings: MessagingSettings,
    readonly identity: Identity,
    readonly clock: Pick<ClockWatch, "correct">,
  ) {}

  /** Must come before the first message, and after a change of the identity. `deliveries` are by device. */
  async configure(
    settings: MessagingSettings,
    encoding: PayloadEncoding,
    deliveries: ReadonlyMap<string, Delivery>,
  ): Promise<void> {
    this.#compress = settings.batch?.gzip ? (await import("node:zlib")).gzipSync : undefined;
    this.settings = settings;
    this.encoding = encoding;
    this.#deliveries = deliveries;
    this.#topics.clear();
  }

  topicOf(device: string, subtopic: string): string {
    const key = `${device}/${subtopic}`;
    let topic = this.#topics.get(key);
    if (topic !== undefined) return topic;
    if (this.#topics.size === MAX_CACHED_TOPICS) this.#topics.clear();
    this.#topics.set(key, topic = fillTemplate(this.templateOf(device), { ...this.identity, device, subtopic }));
    return topic;
  }

  templateOf(device: string): string {
    return this.#deliveries.get(device)?.topic ?? this.settings.topic ?? this.encoding.defaultTopic ??
      DEFAULT_TOPIC_TEMPLATE;
  }

  qosOf({ qos, reading }: Queued): Qos {
    if (reading === undefined) return qos ?? this.settings.qos;
    if (this.encoding.isSentByConversation) return 0;
    return this.#deliveries.get(reading.origin.device)?.qos ?? reading.origin.qos ?? this.settings.qos;
  }

  /** Whether it would be sent in a batch. One with anything of its own that a batch cannot carry goes alone. */
  isBatched(message: Queued): boolean {
    const origin = message.reading?.origin;
    if (this.settings.batch === undefined || origin?.subtopic !== "data") return false;
    return this.#deliveries.get(origin.device)?.topic === undefined && !this.#isRetained(message) &&
      this.qosOf(message) === this.settings.qos;
  }

  /** Takes a message that is a reading. */
  named(message: StoredMessage): NamedPayload {
    const { position, reading } = message;
    const { origin: { device, subtopic, clock }, sentOn, position: place, body } = reading!;
    const { idMetric } = this.settings;
    const time = sentOn === undefined ? undefined : this.clock.correct(sentOn, clock);
    let metrics = this.ownMetrics(message, time?.epochMs);
    if (time?.isTrusted === false) metrics = metrics.with([CLOCK_UNSET]);
    if (idMetric !== undefined) metrics = metrics.with([metric(idMetric, "int64", idAt(position))]);
    return { device, subtopic, sentOn: time?.epochMs, metrics, position: place, body };
  }

  /** Gives a reading's metrics in the form that its device asks for, without those that the gateway adds. */
  ownMetrics({ reading }: StoredMessage, epochMs: number | undefined): Metrics {
    const { origin: { device, subtopic }, metrics } = reading!;
    const asset = this.#deliveries.get(device)?.asset;
    return asset !== undefined && subtopic === "data" ? assetMetrics(asset, metrics, epochMs) : metrics;
  }

  shape(message: StoredMessage): Publication[] {
    const [qos, retain] = [this.qosOf(message), this.#isRetained(message)];
    if (message.reading === undefined) return [{ topic: message.topic, payload: message.payload, qos, retain }];
    const reading = this.named(message);
    const topicOf = (subtopic: string): string => this.topicOf(reading.device, subtopic);
    return this.encoding.shape?.(reading, topicOf).map((part) => ({ ...part, qos, retain })) ??
      [{ topic: topicOf(reading.subtopic), payload: this.encoding.encode(reading), qos, retain }];
  }

  /** Takes messages for which `isBatched` holds. */
  shapeBatch(messages: readonly StoredMessage[]): Publication {
    const batch = this.encoding.batch!;
    const text = batch.encode(messages.map((message) => this.named(message)));
    const topic = fillTemplate(batch.topic, { ...this.identity, device: "", subtopic: "" });
    return { topic, payload: this.#compress?.(text) ?? text, qos: this.settings.qos, retain: false };
  }

  #isRetained({ retain, reading }: Queued): boolean {
    if (reading === undefined) return retain;
    return reading.origin.retain ?? this.#deliveries.get(reading.origin.device)?.retain ?? this.settings.retain ??
      false;
  }
}
