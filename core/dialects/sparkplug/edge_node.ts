import { attempt } from "../../base/attempt.ts";
import { Backoff } from "../../base/backoff.ts";
import { messageOf } from "../../base/errors.ts";
import { NamedTimers } from "../../base/named_timers.ts";
import type { Gateway } from "../../gateway/gateway.ts";
import type { Device } from "../../pipeline/devices/device.ts";
import { type Metric, metric } from "../../pipeline/points/metrics.ts";
import type { MessagingSettings, NamedPayload } from "../../pipeline/publish/messaging.ts";
import type { Publication } from "../../pipeline/publish/shaper.ts";
import { STORED_DATA_PREFIX } from "../../pipeline/publish/topic.ts";
import { idAt, type Qos, type StoredMessage } from "../../pipeline/store/message.ts";
import type { Conversation, Dialect, UplinkHandle } from "../../pipeline/uplink/dialect.ts";
import type { ArrivedMessage } from "../../pipeline/uplink/events.ts";
import { Freshness } from "../../pipeline/uplink/freshness.ts";
import type { Connection } from "../../pipeline/uplink/mqtt/connection.ts";
import { describeReason, FIRST_FAILURE_CODE } from "../../pipeline/uplink/mqtt/reasons.ts";
import type { Uplink } from "../../pipeline/uplink/uplink.ts";
import { RemoteWrites, type Write } from "../remote_writes.ts";
import { Births } from "./births.ts";
import { dataMetrics, decodeSparkplug, encodeCertificate, encodeData, encodeStamped } from "./payload.ts";
import { sparkplugTopic } from "./topic.ts";

const BD_SEQ_KEY = "sparkplug/bdSeq";
/** The gateway's own notices come under this name, which is no configured device. */
const NOTICE_SENDER = "gateway";
const REBIRTH = "Node Control/Rebirth";
const MIN_REBIRTH_INTERVAL_MS = 1000;
const HOST_WAIT_MS = 10_000;
// A broker in a cluster may answer a ping before it passes a message on.
const ECHO_WAIT_MS = 500;
const [FIRST_RETRY_MS, MAX_RETRY_MS] = [1000, 30_000];
// tck-id-payloads-ndeath-will-message-publisher-disconnect-mqtt50
const DISCONNECT_WITH_WILL = 4;
// RabbitMQ takes a dot for the separator of levels, unless it is told that the topics are Sparkplug's.
const REWRITTEN_NAMESPACE = "spBv1/0/";
const REWRITTEN_TROUBLE =
  `the broker delivers spBv1.0/ as ${REWRITTEN_NAMESPACE}, which neither a host nor a node can read. ` +
  'In RabbitMQ, set "mqtt.sparkplug = true".';

/** Sparkplug B: the account is the group, the gateway the edge node, and each device a device. */
export class EdgeNode implements Dialect {
  readonly isOptional = false;
  readonly choosesBroker: boolean;
  readonly births: Births;
  readonly writes: RemoteWrites = new RemoteWrites();
  /** By broker, the time of the newest STATE. An older one is not believed, on any connection. */
  readonly hostTimes: Map<string, number> = new Map();
  /** That of the last CONNECT. */
  bdSeq: number;

  constructor(readonly settings: MessagingSettings, readonly gateway: Gateway, readonly uplink: Uplink) {
    this.choosesBroker = settings.primaryHost !== undefined;
    this.births = new Births(gateway, settings.aliases ?? false, settings.idMetric);
    this.bdSeq = Number(gateway.store.state(BD_SEQ_KEY) ?? -1);
  }

  converse(handle: UplinkHandle): Conversation {
    return new Session(this, (this.bdSeq + 1) % 256, handle);
  }
}

/** Data goes at QoS 0, which a broker discards in silence. So it flows only once the birth is known to have been taken. */
type Stage = "awaitingHost" | "awaitingEcho" | "refused" | "online";

class Session implements Conversation {
  readonly will: Publication;
  readonly subscriptions: (readonly [string, Qos])[];
  readonly disconnectCode = DISCONNECT_WITH_WILL;
  #trouble: string | undefined;
  #hasRewrittenTopics = false;
  #stage: Stage = "awaitingHost";
  /** By device: the first message id that is newer than its birth. */
  readonly #born = new Map<string, number>();
  /** The devices whose birth the broker's limit does not let through. */
  readonly #oversized = new Set<string>();
  /** Those of Sparkplug 3.0 and of 2.2. */
  readonly #stateTopics: string[];
  readonly #timers = new NamedTimers();
  readonly #retries = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
  #connection: Connection | undefined;
  #seq = 0;
  #firstLiveId = 0;
  #nextRebirthMs = 0;

  constructor(readonly node: EdgeNode, readonly bdSeq: number, readonly handle: UplinkHandle) {
    const { primaryHost, commands } = node.settings;
    this.will = this.#death(bdSeq);
    this.#stateTopics = primaryHost ? [`spBv1.0/STATE/${primaryHost}`, `STATE/${primaryHost}`] : [];
    const filters = [this.#topic("NCMD"), ...commands === false ? [] : [this.#topic("DCMD", "+")]];
    this.subscriptions = [...filters, ...this.#stateTopics.slice(0, 1)].map((filter) => [filter, 1]);
  }

  get isPaused(): boolean {
    return this.#stage !== "online";
  }

  get trouble(): string | undefined {
    return this.#hasRewrittenTopics ? REWRITTEN_TROUBLE : this.#trouble;
  }

  connectSent(): void {
    this.node.gateway.store.saveState([BD_SEQ_KEY, `${this.node.bdSeq = this.bdSeq}`]);
  }

  begin(connection: Connection): void {
    this.#connection = connection;
    // These are extras, so a refusal is worth no warning. Some brokers of MQTT 3.1.1 would hang up instead.
    if (connection.version === 5) connection.subscribe(this.#topic("NBIRTH"), 0, () => {});
    if (this.#stateTopics.length === 0) return this.#publishBirths();
    if (connection.version === 5) connection.subscribe(this.#stateTopics[1], 1, () => {});
    this.#trouble = `it is waiting for the primary host to say on ${this.#stateTopics[0]} that it is online. ` +
      "Start the host, or correct mqtt.primaryHost.";
    this.#timers.start("host", HOST_WAIT_MS, () => {
      if (this.node.uplink.settings.brokers.length > 1) this.handle.leaveBroker("the primary host is not online there");
      else if (connection.version === 4) connection.subscribe(this.#stateTopics[1], 1, () => {});
    });
  }

  arrived(message: ArrivedMessage): void {
    const commandPrefix = this.#topic("DCMD", "");
    try {
      if (message.topic.startsWith(REWRITTEN_NAMESPACE)) {
        this.#hasRewrittenTopics = true;
        throw new Error("the broker has rewritten its topic");
      }
      if (this.#stateTopics.includes(message.topic)) this.#followHost(message);
      else if (message.topic === this.#topic("NBIRTH")) this.#goOnline();
      else if (message.topic === this.#topic("NCMD")) this.#commandNode(message);
      else if (message.topic.startsWith(commandPrefix) && this.node.settings.commands !== false) {
        this.#commandDevice(this.node.gateway.device(message.topic.slice(commandPrefix.length)), message);
      }
    } catch (error) {
      this.node.uplink.discard(`${message.topic}: ${messageOf(error)}`);
    }
  }

  send(message: StoredMessage, reading: NamedPayload | undefined): string | undefined {
    const { position, topic: storedTopic, payload } = message;
    const { births, gateway } = this.node;
    const name = reading?.device ?? storedTopic.slice(STORED_DATA_PREFIX.length);
    const topic = this.#topic("DDATA", name);
    const tooLarge = `over the broker's limit of ${this.#connection!.limits.packetBytes} bytes`;
    const typed = reading && dataMetrics(reading);
    const stored = reading ? undefined : attempt(() => decodeSparkplug(payload as Uint8Array).metrics);
    if ((typed ?? stored) === undefined) {
      return this.#publish(topic, payload as Uint8Array) ? undefined : `it is ${tooLarge}`;
    }
    const isLive = idAt(position) >= (this.#born.get(name) ?? this.#firstLiveId);
    const isDead = !this.#born.has(name) && isLive && gateway.devices.get(name)?.isOffline;
    const values = message.reading?.metrics.values ?? stored!.map(({ value }) => value);
    // Its death has said as much.
    if (isDead && values.every((value) => value === null)) return undefined;
    if (births.learn(name, typed?.specs ?? stored!) || !this.#born.has(name)) {
      this.#publishDeviceBirth(name);
    }
    // tck-id-payloads-ddata-order
    if (!this.#born.has(name)) return `the birth of ${name} is ${tooLarge}. Give the device fewer points`;
    const isHistorical = idAt(position) < this.#born.get(name)! || message.isOvertaken === true;
    const encode = (seq: number): Uint8Array =>
      typed
        ? encodeData(typed, reading!.sentOn, { seq, isHistorical, aliasOf: births.aliasesOf(name) })
        : encodeStamped(stored!, seq, isHistorical);
    return this.#publishNext(topic, encode) ? undefined : `it is ${tooLarge}`;
  }

  // Not sooner, because a host takes no data from a dead device, and some may still be waiting.
  drained(): void {
    for (const name of this.#born.keys()) {
      // A device that has been removed or renamed is born only for its backlog.
      if (this.node.gateway.devices.get(name)?.isOffline ?? name !== NOTICE_SENDER) this.#publishDeviceDeath(name);
    }
  }

  announceDisconnect(): void {
    // tck-id-operational-behavior-edge-node-intentional-disconnect-ndeath
    if (this.#stage !== "awaitingHost") this.#connection?.publishOnce({ ...this.will, qos: 1 });
  }

  end(): void {
    if (this.#stage === "awaitingEcho") {
      this.#trouble ??= "the birth was not taken. The broker's rules may forbid its topic.";
    }
    this.#connection = undefined;
    this.#timers.cancelAll();
  }

  #topic(type: string, device?: string): string {
    return sparkplugTopic(this.node.gateway.identity, type, device);
  }

  #death(bdSeq: number): Publication & { qos: 1 } {
    return { topic: this.#topic("NDEATH"), payload: encodeCertificate([bdSeqMetric(bdSeq)]), qos: 1, retain: false };
  }

  #publishBirths(): void {
    const { devices, store } = this.node.gateway;
    const connection = this.#connection!;
    this.#timers.cancelAll();
    this.#seq = 0;
    this.#firstLiveId = store.nextId;
    this.#born.clear();
    const metrics = [bdSeqMetric(this.bdSeq), metric(REBIRTH, "bool", false)];
    this.#publishNext(this.#topic("NBIRTH"), (seq) => encodeCertificate(metrics, seq));
    if (this.#stage === "awaitingHost") this.#trouble = undefined;
    if (connection.version === 4) this.#stage = "online";
    if (this.#stage !== "online") {
      this.#stage = "awaitingEcho";
      connection.ping(() =>
        this.#stage === "awaitingEcho" && this.#timers.start("echo", ECHO_WAIT_MS, () => this.#askIfAllowed())
      );
    }
    for (const [name, device] of devices) {
      const hasMetrics = device.config.report?.when !== "never" || device.alarms().length > 0;
      if (!device.isOffline && hasMetrics) this.#publishDeviceBirth(name);
    }
  }

  /**
   * The node may be allowed to write its topics and not to read them. A death is the one message at QoS 1, so the one that
   * is answered, and a host ignores that of an earlier session (section 5.4).
   */
  #askIfAllowed(): void {
    const connection = this.#connection!;
    if (connection.limits.qos === 0) return this.#goOnline();
    connection.publishOnce(this.#death((this.bdSeq + 255) % 256), (code, text) => {
      if (code < FIRST_FAILURE_CODE || this.#stage !== "awaitingEcho") return this.#goOnline();
      this.#stage = "refused";
      this.#trouble = `the broker refuses the topics under ${this.#topic("+")}, so the queue is kept: ${
        describeReason(code, text)
      }`;
      if (this.node.uplink.settings.brokers.length > 1) return this.handle.leaveBroker(this.#trouble);
      this.#timers.start("retry", this.#retries.nextDelayMs(), () => this.#publishBirths());
    });
  }

  #goOnline(): void {
    if (this.#stage !== "awaitingEcho") return;
    this.#timers.cancel("echo");
    [this.#stage, this.#trouble] = ["online", undefined];
    this.handle.resume();
  }

  /** A device that is born already dies first, as its metrics change (section 5.6). */
  #publishDeviceBirth(name: string): void {
    const { births, gateway } = this.node;
    const liveId = this.#born.get(name) ?? (gateway.devices.has(name) ? gateway.store.nextId : this.#firstLiveId);
    if (this.#born.has(name)) this.#publishDeviceDeath(name);
    if (this.#oversized.has(name)) return;
    const encode = (seq: number): Uint8Array => encodeCertificate(births.metricsOf(name), seq, births.aliasesOf(name));
    if (this.#publishNext(this.#topic("DBIRTH", name), encode)) this.#born.set(name, liveId);
    else this.#oversized.add(name);
  }

  #publishDeviceDeath(name: string): void {
    this.#born.delete(name);
    this.node.births.retireAliases(name);
    this.#publishNext(this.#topic("DDEATH", name), (seq) => encodeCertificate([], seq));
  }

  /** A number is used up only by a message that was sent. */
  #publishNext(topic: string, encode: (seq: number) => Uint8Array): boolean {
    const isSent = this.#publish(topic, encode(this.#seq));
    if (isSent) this.#seq = (this.#seq + 1) % 256;
    return isSent;
  }

  #publish(topic: string, payload: Uint8Array): boolean {
    return this.#connection!.publishOnce({ topic, payload, qos: 0, retain: false });
  }

  #followHost({ topic, payload }: ArrivedMessage): void {
    const text = new TextDecoder().decode(payload);
    const { hostTimes, uplink } = this.node;
    const { broker } = uplink.status();
    const newestMs = hostTimes.get(broker) ?? -Infinity;
    const { online, timestamp } = topic === this.#stateTopics[0]
      ? JSON.parse(text)
      : { online: text === "ONLINE", timestamp: -Infinity };
    if (typeof online !== "boolean" || typeof timestamp !== "number") throw new Error("it lacks online or timestamp");
    if (timestamp < newestMs) return;
    hostTimes.set(broker, timestamp);
    if (online && this.#stage === "awaitingHost") {
      this.#publishBirths();
      this.handle.resume();
    } else if (!online && this.#stage !== "awaitingHost") this.handle.leaveBroker("the primary host has gone offline");
  }

  // A rebirth changes nothing in the field, and a host cannot do without it, so clocks that differ do not stop one.
  #commandNode(message: ArrivedMessage): void {
    const isAsked = decodeSparkplug(message.payload).metrics.some(({ name, value }) =>
      name === REBIRTH && value === true
    );
    if (!isAsked || message.retain || this.#stage === "awaitingHost") return;
    this.#timers.start("rebirth", Math.max(0, this.#nextRebirthMs - performance.now()), () => {
      this.#nextRebirthMs = performance.now() + MIN_REBIRTH_INTERVAL_MS;
      this.#publishBirths();
    });
  }

  #commandDevice(device: Device, message: ArrivedMessage): void {
    const { births, settings, uplink, writes } = this.node;
    const { timestampMs, metrics } = decodeSparkplug(message.payload, (key) => births.specOf(device.name, key));
    const asked = metrics.map(({ name = "", value, isNull }): Write => [name, ({ isReleasable }) => {
      if (isNull && isReleasable) return null;
      if (value === null || value instanceof Uint8Array) throw new Error("it has no value that a point can take");
      return value;
    }]);
    writes.run(device, asked, new Freshness(message, timestampMs, settings.maxCommandAgeMs)).then((failures) => {
      for (const [name, failure] of failures) uplink.discard(`${message.topic}: ${name}: ${failure}`);
    });
  }
}

function bdSeqMetric(bdSeq: number): Metric {
  return metric("bdSeq", "int64", BigInt(bdSeq));
}
