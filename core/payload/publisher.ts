import { isClockSet } from "../clock.ts";
import { Refusal } from "../errors.ts";
import { STORED_DATA_PREFIX } from "../sparkplug/topic.ts";
import { DEFAULT_PRIORITY, type Qos, type StateEntry } from "../store/message.ts";
import type { CommitTime, Store } from "../store/store.ts";
import { quote } from "../text.ts";
import { fillTemplate, type Identity, topicFault } from "../uplink/topic.ts";
import { encodeKuraJson } from "./kura_json.ts";
import { type EncodePayload, metric, type TypedPayload } from "./payload.ts";

/** What the gateway says, as against how it is connected. */
export interface MessagingSettings {
  encoding: "json" | "kura" | "sparkplug";
  gzip: boolean;
  qos: Qos;
  topic: string;
  idMetric?: string;
  controlPrefix: string;
  displayName: string;
  /** Absent means on, unless the broker refuses it. */
  lifecycle?: boolean;
  commands?: boolean;
  remoteConfig?: boolean;
  maxCommandAgeMs: number;
  primaryHost?: string;
}

export interface PublishOptions {
  qos?: Qos;
  retain?: boolean;
  priority?: number;
  /** Saved in the same transaction as the message. */
  states?: readonly StateEntry[];
  commit?: CommitTime;
}

const MAX_CACHED_TOPICS = 10_000;
const CLOCK_UNSET = metric("clock_unset", "bool", true);

type Encode = (payload: TypedPayload, subtopic: string) => string | Uint8Array;

/** Gives what a device or an app has to say its topic and encoding, and stores it. */
export class Publisher {
  readonly #topics = new Map<string, string>();
  #encode: Encode = encodeKuraJson;

  constructor(public settings: MessagingSettings, readonly identity: Identity, readonly store: Store) {}

  /** Must come before the first message, and after a change of the identity. */
  async configure(settings: MessagingSettings): Promise<void> {
    this.#encode = await loadEncoder(settings);
    this.settings = settings;
    this.#topics.clear();
  }

  readonly encode: EncodePayload = (payload) => this.#encode(payload, "data");

  /** Resolves to the message's id once it is on disk, or rejects with a Refusal. */
  publish(source: string, subtopic: string, payload: TypedPayload, options: PublishOptions = {}): Promise<number> {
    const { encoding, idMetric } = this.settings;
    const { qos = this.settings.qos, retain = false, priority = DEFAULT_PRIORITY, states, commit = "grouped" } =
      options;
    const topic = this.#topicOf(source, subtopic);
    if (topic instanceof Refusal) return Promise.reject(topic);
    if (!isClockSet(payload.sentOn)) payload = { ...payload, metrics: [...payload.metrics, CLOCK_UNSET] };
    if (idMetric !== undefined) {
      payload = { ...payload, metrics: [...payload.metrics, metric(idMetric, "int64", this.store.nextId)] };
    }
    const flags = encoding === "sparkplug" ? { qos: 0 as const, retain: false } : { qos, retain };
    const message = { topic, payload: this.#encode(payload, subtopic), priority, ...flags };
    return this.store.append(message, commit, states);
  }

  #topicOf(device: string, subtopic: string): string | Refusal {
    const key = `${device}/${subtopic}`;
    let topic = this.#topics.get(key);
    if (topic !== undefined) return topic;
    topic = this.settings.encoding === "sparkplug"
      ? STORED_DATA_PREFIX + device
      : fillTemplate(this.settings.topic, { account: this.identity.account, id: this.identity.id, device, subtopic });
    const fault = topicFault(topic);
    if (fault !== undefined) return new Refusal("invalid", `The topic ${quote(topic)} is not valid: ${fault}.`);
    if (this.#topics.size === MAX_CACHED_TOPICS) this.#topics.clear();
    this.#topics.set(key, topic);
    return topic;
  }
}

/** Only the encoding that is in use. */
async function loadEncoder({ encoding, gzip }: MessagingSettings): Promise<Encode> {
  if (encoding === "json") return encodeKuraJson;
  if (encoding === "kura") {
    const { encodeKuraProtobuf } = await import("./kura_protobuf.ts");
    return (payload) => encodeKuraProtobuf(payload, gzip);
  }
  const { encodeData } = await import("../sparkplug/payload.ts");
  return (payload, subtopic) => encodeData(payload, subtopic === "data" ? "" : `${subtopic}/`);
}
