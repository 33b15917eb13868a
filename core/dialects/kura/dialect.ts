import type { Gateway } from "../../gateway/gateway.ts";
import type { EncodePayload, TypedPayload } from "../../pipeline/points/payload.ts";
import type { MessagingSettings } from "../../pipeline/publish/messaging.ts";
import type { Conversation, Dialect } from "../../pipeline/uplink/dialect.ts";
import type { Answered, Connection } from "../../pipeline/uplink/mqtt/connection.ts";
import { describeReason, FIRST_FAILURE_CODE, subjectOf } from "../../pipeline/uplink/mqtt/reasons.ts";
import type { Uplink } from "../../pipeline/uplink/uplink.ts";
import { ASSET_APPLICATION_ID, assetApplication } from "./assets.ts";
import { birthCertificate, disconnectCertificate } from "./certificates.ts";
import { Control } from "./control.ts";
import { INVENTORY_APPLICATION_ID, inventoryApplication } from "./inventory.ts";

const APPS_DELAY_MS = 1000;
// Some brokers hang up after such a refusal, and no reading would ever get through.
// A broker that is only busy or out of quota is asked again sooner than one that forbids the topic.
const [REFUSED_BIRTH_PAUSE_MS, BUSY_BIRTH_PAUSE_MS] = [600_000, 30_000];
const MIN_APPS_INTERVAL_MS = 30_000;

/** Kura's life cycle and control topics. None of their messages is stored: each is about one connection. */
export class KuraDialect implements Dialect {
  readonly isOptional: boolean;
  readonly #gatewayTopic: string;
  readonly #control: Control;
  #connection: Connection | undefined;
  #announcedIds = "";
  #nextAppsMs = 0;
  #refusedUntilMs = 0;
  #birthTimer: ReturnType<typeof setTimeout> | undefined;
  #appsTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(
    readonly settings: MessagingSettings,
    readonly gateway: Gateway,
    readonly uplink: Uplink,
    readonly encode: EncodePayload,
  ) {
    const { applications, devices, identity } = gateway;
    const accountTopic = `${settings.controlPrefix}/${identity.account}`;
    this.isOptional = settings.lifecycle !== true && settings.commands !== true;
    this.#gatewayTopic = `${accountTopic}/${identity.id}/`;
    this.#control = new Control({
      applications,
      accountTopic,
      maxCommandAgeMs: settings.maxCommandAgeMs,
      reply: (topic, payload) => this.#publish(topic, payload, 0),
      discard: (reason) => uplink.discard(reason),
    });
    if (settings.commands !== false) {
      applications.register(ASSET_APPLICATION_ID, assetApplication(devices));
      applications.register(INVENTORY_APPLICATION_ID, inventoryApplication);
    }
    applications.onChange = () => this.#announceApplicationsSoon();
  }

  get isManaging(): boolean {
    return this.settings.remoteConfig === true || this.gateway.config.upgrade !== undefined;
  }

  converse(): Conversation {
    const { lifecycle = true, commands = true, displayName } = this.settings;
    const prefix = this.#gatewayTopic;
    return {
      will: lifecycle ? { topic: `${prefix}MQTT/LWT`, payload: "", qos: 0, retain: false } : undefined,
      // At QoS 0 a persistent session neither collects commands while the gateway is away, nor repeats one.
      subscriptions: commands ? [[`${prefix}#`, this.uplink.settings.cleanSession ? 1 : 0]] : [],
      begin: (connection) => {
        this.#connection = connection;
        if (lifecycle) this.#announce("BIRTH");
      },
      arrived: (message) => {
        if (!commands || !message.topic.startsWith(prefix)) return;
        this.#control.arrived(message, message.topic.slice(prefix.length).split("/"));
      },
      announceDisconnect: () => lifecycle && this.#publish(`${prefix}MQTT/DC`, disconnectCertificate(displayName), 0),
      end: () => {
        this.#connection = undefined;
        clearTimeout(this.#birthTimer);
        clearTimeout(this.#appsTimer);
        this.#appsTimer = undefined;
      },
    };
  }

  #announce(kind: "BIRTH" | "APPS"): void {
    if (performance.now() < this.#refusedUntilMs) return this.#announceBirthAfterPause();
    const { applications, devices, position, store } = this.gateway;
    this.#announcedIds = applications.ids.toSorted().join();
    const certificate = birthCertificate({
      displayName: this.settings.displayName,
      applicationIds: applications.ids,
      isDevice: (id) => devices.has(id),
      isProtobuf: this.settings.encoding === "kura",
      position: position.current(),
      storeAlarm: store.status().alarm,
      configAlarm: this.gateway.configStatus?.().reason ?? null,
    });
    const topic = `${this.#gatewayTopic}MQTT/${kind}`;
    this.#publish(topic, certificate, 1, (code, text) => {
      const refusal = `the broker refuses ${topic}: ${
        describeReason(code, text)
      }. Allow it, or set mqtt.lifecycle to false.`;
      this.gateway.problems.set("birth", ...code >= FIRST_FAILURE_CODE ? [refusal] : []);
      if (code < FIRST_FAILURE_CODE) return;
      this.#refusedUntilMs = performance.now() +
        (subjectOf(code) === "load" ? BUSY_BIRTH_PAUSE_MS : REFUSED_BIRTH_PAUSE_MS);
      this.#announceBirthAfterPause();
    });
  }

  /** A connection may last for months, and the back office knows nothing of the gateway without a birth. */
  #announceBirthAfterPause(): void {
    clearTimeout(this.#birthTimer);
    if (this.#connection === undefined) return;
    this.#birthTimer = setTimeout(() => this.#announce("BIRTH"), Math.ceil(this.#refusedUntilMs - performance.now()));
  }

  #announceApplicationsSoon(): void {
    if (this.#connection === undefined || this.settings.lifecycle === false) return;
    this.#appsTimer ??= setTimeout(() => {
      this.#appsTimer = undefined;
      if (this.gateway.applications.ids.toSorted().join() === this.#announcedIds) return;
      this.#nextAppsMs = performance.now() + MIN_APPS_INTERVAL_MS;
      this.#announce("APPS");
    }, Math.max(APPS_DELAY_MS, this.#nextAppsMs - performance.now()));
  }

  /** Returns false only if it is too large. */
  #publish(topic: string, payload: TypedPayload, qos: 0 | 1, answered?: Answered): boolean {
    return this.#connection?.publishOnce({ topic, payload: this.encode(payload), qos, retain: false }, answered) ??
      true;
  }
}
