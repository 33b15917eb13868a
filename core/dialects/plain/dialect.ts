import type { Gateway } from "../../gateway/gateway.ts";
import { ACKNOWLEDGE, type Device } from "../../pipeline/devices/device.ts";
import type { MetricSpec } from "../../pipeline/points/metrics.ts";
import type { Point, PointSpec } from "../../pipeline/points/point.ts";
import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import type { Publication } from "../../pipeline/publish/shaper.ts";
import { expandTokens, filterMatches } from "../../pipeline/publish/topic.ts";
import type { Qos } from "../../pipeline/store/message.ts";
import type { Conversation, Dialect } from "../../pipeline/uplink/dialect.ts";
import type { ArrivedMessage } from "../../pipeline/uplink/events.ts";
import { Freshness } from "../../pipeline/uplink/freshness.ts";
import type { Connection } from "../../pipeline/uplink/mqtt/connection.ts";
import type { Uplink } from "../../pipeline/uplink/uplink.ts";
import { RemoteWrites, valueInText } from "../remote_writes.ts";
import { reportedMetrics } from "../reported.ts";
import { describePoint } from "./discovery.ts";
import { pointTopic } from "./payload.ts";

// No device or point can have this name.
const STATE_LEVEL = "$state";
const SET_SUFFIX = "/set";
// Stands for any point while a device's topics are made into one filter.
const ANY_POINT = "$any";
const MAX_VALUE_BYTES = 4096;

/** Bare values: writes on /set, whether the gateway is there, and what Home Assistant needs to find the points. */
export class PlainDialect implements Dialect {
  readonly isOptional = false;
  readonly writes: RemoteWrites = new RemoteWrites();

  constructor(readonly settings: MessagingSettings, readonly gateway: Gateway, readonly uplink: Uplink) {}

  converse(): Conversation {
    return new Session(this);
  }

  topicOf({ name: device }: Device, point: string): string {
    const { publisher: { shaper }, identity } = this.gateway;
    return expandTokens(pointTopic((subtopic) => shaper.topicOf(device, subtopic), point), identity);
  }
}

class Session implements Conversation {
  readonly will: Publication | undefined;
  readonly subscriptions: (readonly [string, Qos])[];
  readonly #stateTopic: string;
  /** By the topic that writes it. */
  readonly #targets = new Map<string, [Device, string]>();
  /** What each point's availability says at the broker, once it has been described. */
  readonly #wasGood = new Map<Point, boolean>();
  #connection: Connection | undefined;
  #undescribed: Iterator<[Device, MetricSpec, Point]> | undefined;
  #listening: Disposable | undefined;

  constructor(readonly dialect: PlainDialect) {
    const { gateway: { identity, devices }, settings, uplink } = dialect;
    this.#stateTopic = `${identity.account}/${identity.id}/${STATE_LEVEL}`;
    if (settings.lifecycle !== false && uplink.settings.will === undefined) {
      this.will = { topic: this.#stateTopic, payload: "offline", qos: 1, retain: true };
    }
    const filters = new Set<string>();
    for (const device of settings.commands === false ? [] : devices.values()) {
      // Read-only points too, so that a write to one is refused and audited, and does not vanish.
      for (const name of [ACKNOWLEDGE, ...device.points.keys()]) {
        this.#targets.set(dialect.topicOf(device, name) + SET_SUFFIX, [device, name]);
      }
      const levels = dialect.topicOf(device, ANY_POINT).split("/").map((level) =>
        level.includes(ANY_POINT) ? "+" : level
      );
      filters.add(levels.join("/") + SET_SUFFIX);
    }
    // At QoS 0 a persistent session neither collects commands while the gateway is away, nor repeats one.
    this.subscriptions = [...filters].map((filter) => [filter, uplink.settings.cleanSession ? 1 : 0]);
  }

  begin(connection: Connection): void {
    const { gateway, settings } = this.dialect;
    this.#connection = connection;
    if (this.will !== undefined) this.#retain(this.#stateTopic, "online");
    if (!settings.discovery) return;
    this.#undescribed = gateway.devices.values()
      .flatMap((device) => reportedMetrics(device).map((each): [Device, ...typeof each] => [device, ...each]));
    this.#listening = gateway.events.on("acquired", ({ device, points }) => {
      for (const point of points) {
        if (this.#wasGood.get(point) === (point.reason !== null)) this.#tellQuality(gateway.device(device), point);
      }
    });
    this.writable();
  }

  /** The descriptions go out as the link takes them, since there may be very many. */
  writable(): void {
    const { gateway, settings: { discoveryPrefix = "homeassistant", commands } } = this.dialect;
    while (this.#undescribed !== undefined && !this.#connection!.isCongested) {
      const { done, value } = this.#undescribed.next();
      if (done) return void (this.#undescribed = undefined);
      const [device, spec, point] = value;
      const topic = this.dialect.topicOf(device, spec.name);
      const { topic: configTopic, payload } = describePoint(discoveryPrefix, gateway.identity, {
        device: device.name,
        spec: { writable: false, ...spec } as PointSpec,
        topic,
        availability: [this.#stateTopic, `${this.dialect.topicOf(device, point.spec.name)}/${STATE_LEVEL}`],
        isWritable: spec === point.spec && point.spec.writable && commands !== false,
      });
      this.#retain(configTopic, payload);
      this.#tellQuality(device, point);
    }
  }

  async arrived(message: ArrivedMessage): Promise<void> {
    const { settings, uplink, writes } = this.dialect;
    const [device, name] = this.#targets.get(message.topic) ?? [];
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
    if (this.will !== undefined) this.#retain(this.#stateTopic, "offline");
  }

  end(): void {
    this.#connection = this.#undescribed = undefined;
    this.#listening?.[Symbol.dispose]();
  }

  #tellQuality(device: Device, point: Point): void {
    const isGood = point.reason === null;
    this.#wasGood.set(point, isGood);
    this.#retain(`${this.dialect.topicOf(device, point.spec.name)}/${STATE_LEVEL}`, isGood ? "online" : "offline");
  }

  #retain(topic: string, payload: string): void {
    this.#connection?.publishOnce({ topic, payload, qos: 0, retain: true });
  }
}
