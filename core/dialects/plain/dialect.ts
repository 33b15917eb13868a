import type { Gateway } from "../../gateway/gateway.ts";
import { ACKNOWLEDGE, type Device } from "../../pipeline/devices/device.ts";
import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import type { Publication } from "../../pipeline/publish/shaper.ts";
import { filterMatches } from "../../pipeline/publish/topic.ts";
import type { Qos, StoredMessage } from "../../pipeline/store/message.ts";
import type { Conversation, Dialect, UplinkHandle } from "../../pipeline/uplink/dialect.ts";
import type { ArrivedMessage } from "../../pipeline/uplink/events.ts";
import { Freshness } from "../../pipeline/uplink/freshness.ts";
import { brokerName } from "../../pipeline/uplink/mqtt/broker_url.ts";
import type { Connection } from "../../pipeline/uplink/mqtt/connection.ts";
import type { Uplink } from "../../pipeline/uplink/uplink.ts";
import { RemoteWrites, valueInText } from "../remote_writes.ts";
import { Absences } from "./absences.ts";
import { type BrokerView, publishRetained } from "./broker_view.ts";
import { Clearing, ClearingPace } from "./clearing.ts";
import { Descriptions } from "./descriptions.ts";
import { GATEWAY_ITSELF, RetainedTopics } from "./retained_topics.ts";
import { PlainTopics } from "./topics.ts";

// Stands for any point while a device's topics are made into one filter.
const ANY_POINT = "$any";
const MAX_VALUE_BYTES = 4096;
const REVIEW_MS = 400;

/** Bare values: writes on /set, whether the gateway is there, and what Home Assistant needs to find the points. */
export class PlainDialect implements Dialect {
  readonly isOptional = false;
  readonly writes: RemoteWrites = new RemoteWrites();
  readonly clearingPace: ClearingPace = new ClearingPace();
  readonly topics: PlainTopics;
  readonly retained: RetainedTopics;
  readonly absences: Absences;

  constructor(readonly settings: MessagingSettings, readonly gateway: Gateway, readonly uplink: Uplink) {
    this.topics = new PlainTopics(gateway);
    this.absences = new Absences(gateway);
    const retaining = [...gateway.devices.keys()].filter((name) => gateway.publisher.shaper.retainsReadingsOf(name));
    this.retained = new RetainedTopics(gateway.store, uplink.settings.brokers.map(brokerName), retaining);
  }

  converse(handle: UplinkHandle): Conversation {
    this.retained.load();
    return new Session(this, handle);
  }
}

class Session implements Conversation {
  readonly will: Publication | undefined;
  readonly subscriptions: (readonly [string, Qos])[];
  /** By the topic that writes it. It is made when it is needed, and anew once points have come or gone. */
  #targets: Map<string, [Device, string]> | undefined;
  #view: BrokerView | undefined;
  #descriptions: Descriptions | undefined;
  #clearing: Clearing | undefined;
  #listening: Disposable | undefined;
  #reviewedMs: number | undefined;
  #isBrokerRejecting = false;

  constructor(readonly dialect: PlainDialect, readonly handle: UplinkHandle) {
    const { settings, topics, uplink } = dialect;
    if (settings.lifecycle !== false && uplink.settings.will === undefined) {
      this.will = { topic: topics.gatewayState, payload: "offline", qos: 1, retain: true };
    }
    const filters = this.#commandedDevices.map(({ name }) =>
      topics.command(name, ANY_POINT).split("/").map((level) => level.includes(ANY_POINT) ? "+" : level).join("/")
    );
    // At QoS 0 a persistent session neither collects commands while the gateway is away, nor repeats one.
    this.subscriptions = [...new Set(filters)].map((filter) => [filter, uplink.settings.cleanSession ? 1 : 0]);
  }

  begin(connection: Connection): void {
    const { gateway, settings, topics, retained, absences, clearingPace, uplink } = this.dialect;
    const view = this.#view = { broker: uplink.status().broker, connection, settings, topics, retained };
    if (this.will !== undefined) retained.note(view.broker, GATEWAY_ITSELF, this.will.topic, "availability");
    const willTopic = (this.will ?? uplink.settings.will)?.topic;
    const ownTopics = willTopic === undefined ? [] : [topics.expanded(willTopic)];
    this.#clearing = new Clearing(view, absences, clearingPace, ownTopics, this.handle.topicsInFlight);
    this.#listening = gateway.events.on("pointsChanged", () => this.#targets = undefined);
    this.#announce(view);
  }

  writable(): void {
    this.#descriptions?.sendDue();
    const nowMs = performance.now();
    const elapsedMs = nowMs - (this.#reviewedMs ?? nowMs);
    if (this.#reviewedMs !== undefined && elapsedMs < REVIEW_MS) return;
    this.#reviewedMs = nowMs;
    const wasRejecting = this.#isBrokerRejecting;
    this.#isBrokerRejecting = this.handle.isBrokerRejecting();
    if (wasRejecting && !this.#isBrokerRejecting && this.#view !== undefined) this.#announce(this.#view);
    this.#descriptions?.followDevices();
    this.#clearing?.round(elapsedMs);
  }

  publishing({ topic, payload, retain }: Publication, [{ reading }]: readonly StoredMessage[]): void {
    if (!retain || reading === undefined || payload.length === 0) return;
    const { gateway, retained, topics } = this.dialect;
    const { device, subtopic } = reading.origin;
    // An app looks after what it retains itself.
    const isOfDevice = gateway.devices.has(device) ||
      (retained.hasRetained(device) && gateway.applications.get(device) === undefined);
    if (!isOfDevice || reading.origin.retain !== undefined) return;
    const [broker, sentTopic] = [this.#view!.broker, topics.expanded(topic)];
    const isNew = subtopic === "data"
      ? retained.note(broker, device, sentTopic, "value")
      : retained.note(broker, device, sentTopic, "event", subtopic);
    if (isNew) this.#clearing!.suspect(device);
  }

  async arrived(message: ArrivedMessage): Promise<void> {
    const { settings, uplink, writes } = this.dialect;
    const [device, name] = (this.#targets ??= this.#listTargets()).get(message.topic) ?? [];
    if (device === undefined) {
      if (this.subscriptions.some(([filter]) => filterMatches(filter, message.topic))) {
        uplink.discard(`${message.topic}: there is no such point`);
      }
      return;
    }
    if (message.payload.length > MAX_VALUE_BYTES) {
      return uplink.discard(`${message.topic}: it is over ${MAX_VALUE_BYTES} bytes`);
    }
    const text = new TextDecoder().decode(message.payload);
    const freshness = new Freshness(message, undefined, settings.maxCommandAgeMs);
    const failures = await writes.run(device, [[name!, (spec) => valueInText(spec, text)]], freshness);
    for (const failure of failures.values()) uplink.discard(`${message.topic}: ${failure}`);
  }

  announceDisconnect(): void {
    if (this.will !== undefined && this.#view !== undefined) publishRetained(this.#view, this.will.topic, "offline");
  }

  end(): void {
    for (const part of [this.#listening, this.#descriptions, this.#clearing]) part?.[Symbol.dispose]();
    this.#view =
      this.#listening =
      this.#descriptions =
      this.#clearing =
        undefined;
  }

  /** Says that the gateway is there, and describes every point, whatever has been sent before. */
  #announce(view: BrokerView): void {
    if (this.will !== undefined) publishRetained(view, this.will.topic, "online");
    if (!view.settings.discovery) return;
    this.#descriptions?.[Symbol.dispose]();
    this.#descriptions = new Descriptions(view);
    this.#descriptions.sendDue();
  }

  get #commandedDevices(): Device[] {
    return this.dialect.settings.commands === false ? [] : [...this.dialect.gateway.devices.values()];
  }

  /** Read-only points too, so that a write to one is refused and audited, and does not vanish. */
  #listTargets(): Map<string, [Device, string]> {
    return new Map(
      this.#commandedDevices.flatMap((device) =>
        [ACKNOWLEDGE, ...device.points.keys()].map((name): [string, [Device, string]] => [
          this.dialect.topics.command(device.name, name),
          [device, name],
        ])
      ),
    );
  }
}
