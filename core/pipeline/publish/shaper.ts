import { metric, type Metrics } from "../points/metrics.ts";
import { idAt, type Message, type Origin, type Qos, sourceOf, type StoredMessage } from "../store/message.ts";
import { assetMetrics } from "./asset.ts";
import type { ClockWatch } from "./clock_watch.ts";
import type { Delivery, MessagingSettings, NamedPayload, Part, PayloadEncoding } from "./messaging.ts";
import { CLOCK_UNSET, withCorrectedTimes, withOwn } from "./own_metrics.ts";
import type { RaisedFlags } from "./raised_flags.ts";
import { DEFAULT_TOPIC_TEMPLATE, fillTemplate, type Identity } from "./topic.ts";

/** A message as MQTT carries it. Its topic may still have Kura's tokens. */
export interface Publication extends Part {
  qos: Qos;
  retain: boolean;
}

type Queued = Omit<Message, "priority">;

/** A reading that is about to be sent. `isCorrection` says that it takes back something that the consumer keeps. */
type Outgoing = NamedPayload & { isCorrection?: boolean };

/** The subtopic of the changes of alarms. */
export const ALARM_SUBTOPIC = "alarm";
export const ACKNOWLEDGED_SUBTOPIC = "acknowledged";
/** The subtopic of the records of intervals. */
export const INTERVAL_SUBTOPIC = "interval";
/** What these say is never repeated, so it goes at QoS 1 at least. */
const SAID_ONCE = new Set([ALARM_SUBTOPIC, ACKNOWLEDGED_SUBTOPIC, INTERVAL_SUBTOPIC]);
const MAX_CACHED_TOPICS = 10_000;

/** Gives stored messages their topic, encoding, QoS and time, by the configuration of the moment of sending. */
export class Shaper {
  encoding!: PayloadEncoding;
  #deliveries: ReadonlyMap<string, Delivery> = new Map();
  #compress: ((text: string) => Uint8Array) | undefined;
  /** By source. */
  readonly #topics = new Map<string, string>();

  /** A shaper with no `flags` is only for showing messages. */
  constructor(
    public settings: MessagingSettings,
    readonly identity: Identity,
    readonly clock: Pick<ClockWatch, "correct">,
    readonly flags?: RaisedFlags,
  ) {}

  /** Must come before the first message, and after a change of the identity. */
  async configure(settings: MessagingSettings, encoding: PayloadEncoding): Promise<void> {
    this.#compress = settings.batch?.gzip && encoding.batch?.canGzip ? (await import("node:zlib")).gzipSync : undefined;
    this.settings = settings;
    this.encoding = encoding;
    this.#topics.clear();
  }

  /** Takes the devices' own settings, by device. Returns whether they differ from those before. */
  setDeliveries(deliveries: ReadonlyMap<string, Delivery>): boolean {
    const [before, after] = [this.#deliveries, deliveries].map((each) => JSON.stringify([...each].sort()));
    this.#deliveries = deliveries;
    this.#topics.clear();
    return before !== after;
  }

  topicOf(device: string, subtopic: string): string {
    const key = sourceOf({ device, subtopic });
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

  /** Needs an encoding that has batches. */
  get batchTopic(): string {
    const template = this.settings.batch?.topic ?? this.encoding.batch!.topic;
    return fillTemplate(template, { ...this.identity, device: "", subtopic: "batch" });
  }

  get isCompressing(): boolean {
    return this.#compress !== undefined;
  }

  /** Whether the broker retains the readings of a device. */
  retainsReadingsOf(device: string): boolean {
    return this.#deliveries.get(device)?.retain ?? this.settings.retain ?? false;
  }

  qosOf({ qos, reading }: Queued): Qos {
    if (reading === undefined) return qos ?? this.settings.qos;
    if (this.encoding.isSentByConversation) return 0;
    const { origin } = reading;
    const chosen = this.#deliveries.get(origin.device)?.qos ?? origin.qos ?? this.settings.qos;
    return atLeastOnceIf(SAID_ONCE.has(origin.subtopic) && origin.qos === undefined, chosen);
  }

  /** Whether it would be sent in a batch. One with anything of its own that a batch cannot carry goes alone. */
  isBatched(message: Queued): boolean {
    const origin = message.reading?.origin;
    if (this.settings.batch === undefined || origin?.subtopic !== "data") return false;
    return this.#deliveries.get(origin.device)?.topic === undefined && !this.#isRetained(message) &&
      this.qosOf(message) === this.settings.qos;
  }

  /** Takes a message that is a reading. It changes nothing. */
  named({ position, reading }: StoredMessage): NamedPayload {
    const { origin: { device, subtopic }, position: place, body } = reading!;
    const { idMetric } = this.settings;
    let { sentOn, metrics, isTrusted } = withCorrectedTimes(reading!, this.clock);
    metrics = this.inDeviceForm(reading!.origin, metrics, sentOn);
    if (!isTrusted) metrics = withOwn(metrics, CLOCK_UNSET);
    if (idMetric !== undefined) metrics = withOwn(metrics, metric(idMetric, "int64", idAt(position)));
    return { device, subtopic, sentOn, metrics, position: place, body };
  }

  /** The same for a reading that is about to be sent. `flags` must be told once it has been delivered. */
  outgoing(message: StoredMessage): Outgoing {
    const reading = this.named(message);
    const kept = this.encoding.kept?.(reading.subtopic, this.#isRetained(message));
    const corrections = kept && this.flags?.corrections(message, reading.metrics, kept);
    return corrections?.length
      ? { ...reading, metrics: reading.metrics.with(corrections), isCorrection: true }
      : reading;
  }

  /** Gives a reading's metrics in the form that its device asks for, without those that the gateway adds. */
  inDeviceForm({ device, subtopic }: Origin, metrics: Metrics, epochMs: number | undefined): Metrics {
    const asset = this.#deliveries.get(device)?.asset;
    return asset !== undefined && subtopic === "data" ? assetMetrics(asset, metrics, epochMs) : metrics;
  }

  shape(message: StoredMessage): Publication[] {
    const retain = this.#isRetained(message) && !message.isOvertaken;
    if (message.reading === undefined) {
      return [{ topic: message.topic, payload: message.payload, qos: this.qosOf(message), retain }];
    }
    const reading = this.outgoing(message);
    const qos = atLeastOnceIf(reading.isCorrection, this.qosOf(message));
    const { encoding } = this;
    if (encoding.shape !== undefined) return this.#partsOf(reading, qos, retain);
    const payload = encoding.encodeToSend?.(reading) ?? encoding.encode(reading);
    return [{
      topic: this.#topics.get(message.topic) ?? this.topicOf(reading.device, reading.subtopic),
      payload,
      qos,
      retain,
    }];
  }

  /** Takes messages for which `isBatched` holds. */
  shapeBatch(messages: readonly StoredMessage[]): Publication {
    const readings = messages.map((message) => this.outgoing(message));
    const text = this.encoding.batch!.encode(readings);
    const qos = atLeastOnceIf(readings.some(({ isCorrection }) => isCorrection), this.settings.qos);
    return { topic: this.batchTopic, payload: this.#compress?.(text) ?? text, qos, retain: false };
  }

  #partsOf(reading: NamedPayload, qos: Qos, retain: boolean): Publication[] {
    const topicOf = (subtopic: string): string => this.topicOf(reading.device, subtopic);
    return this.encoding.shape!(reading, topicOf).map((part) => ({ ...part, qos, retain }));
  }

  #isRetained({ retain, reading }: Queued): boolean {
    if (reading === undefined) return retain;
    return reading.origin.retain ?? this.retainsReadingsOf(reading.origin.device);
  }
}

/** What is said only once must not go at QoS 0, or a lost connection would leave the consumer wrong for good. */
function atLeastOnceIf(isSaidOnce: boolean | undefined, qos: Qos): Qos {
  return isSaidOnce && qos === 0 ? 1 : qos;
}
