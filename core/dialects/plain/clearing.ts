import { Backoff } from "../../base/backoff.ts";
import type { Absences } from "./absences.ts";
import { type BrokerView, publishRetained } from "./broker_view.ts";
import { presentTopicsOf, retainsMessages } from "./present_topics.ts";
import { GATEWAY_ITSELF, type RetainedTopic } from "./retained_topics.ts";

const MAX_TOPICS_PER_ROUND = 500;
const [FIRST_PAUSE_MS, MAX_PAUSE_MS] = [2000, 3_600_000];

/** A broker may hang up on a topic that it no longer allows, so rounds that get no answer become rarer. */
export class ClearingPace {
  nextRoundMs = 0;
  readonly backoff: Backoff = new Backoff(FIRST_PAUSE_MS, MAX_PAUSE_MS);
}

/** Clears, on one connection, what the broker retains for points and devices that the gateway no longer has. */
export class Clearing implements Disposable {
  /** The devices that may have such topics, each with its present ones once those have been listed. */
  readonly #unsettled = new Map<string, Set<string> | undefined>();
  /** The availabilities of points that may return, which have been set to "offline". */
  readonly #markedOffline = new WeakSet<RetainedTopic>();
  readonly #listening: Disposable;
  #isAwaitingAnswer = false;

  /** `ownTopics` are the gateway's present ones. */
  constructor(
    readonly view: BrokerView,
    readonly absences: Absences,
    readonly pace: ClearingPace,
    readonly ownTopics: readonly string[],
    readonly topicsInFlight: () => Set<string>,
  ) {
    const { devices, events } = view.topics.gateway;
    for (const name of view.retained.devicesAt(view.broker)) this.suspect(name);
    for (const device of devices.values()) absences.observe(device, 0);
    this.#listening = events.on("pointsChanged", ({ device }) => {
      if (devices.has(device)) absences.observe(devices.get(device)!, 0);
      this.#unsettled.set(device, undefined);
    });
  }

  [Symbol.dispose](): void {
    this.#listening[Symbol.dispose]();
    if (this.#isAwaitingAnswer) this.pace.nextRoundMs = performance.now() + this.pace.backoff.nextDelayMs();
  }

  /** Has a device's topics looked through at the next round. */
  suspect(device: string): void {
    if (!this.#unsettled.has(device)) this.#unsettled.set(device, undefined);
  }

  /** `elapsedMs` is the time since the last round. The answer to a ping shows that the broker has read a round. */
  round(elapsedMs: number): void {
    const { broker, connection, retained } = this.view;
    const mustWait = this.#isAwaitingAnswer || connection.isCongested || performance.now() < this.pace.nextRoundMs;
    if (this.#unsettled.size === 0 || mustWait) return;
    const inFlight = new Set(this.topicsInFlight().values().map((topic) => this.view.topics.expanded(topic)));
    const sent: [device: string, topic: string][] = [];
    for (const device of this.#unsettled.keys()) {
      const outdated = this.#outdatedTopicsOf(device, elapsedMs);
      if (outdated.length === 0) this.#unsettled.delete(device);
      for (const [topic, entry] of outdated) {
        // At QoS 2 a broker may retain a message only at its PUBREL, which would come after the clearing.
        if (sent.length === MAX_TOPICS_PER_ROUND || inFlight.has(topic)) continue;
        if (this.#takeBack(device, topic, entry)) sent.push([device, topic]);
      }
    }
    if (sent.length === 0) return;
    this.#isAwaitingAnswer = true;
    connection.ping(() => {
      this.#isAwaitingAnswer = false;
      this.pace.backoff.reset();
      for (const [device, topic] of sent) retained.cleared(broker, device, topic);
    });
  }

  /** The descriptions come first, so that Home Assistant has dropped an entity before its value is emptied. */
  #outdatedTopicsOf(name: string, elapsedMs: number): [string, RetainedTopic][] {
    const { broker, retained, topics, settings } = this.view;
    const device = topics.gateway.devices.get(name);
    if (device !== undefined) this.absences.observe(device, elapsedMs);
    const present = this.#unsettled.get(name) ??
      (device ? presentTopicsOf(device, topics, settings) : new Set(name === GATEWAY_ITSELF ? this.ownTopics : []));
    this.#unsettled.set(name, present);
    const isPresent = (topic: string, { role, subject }: RetainedTopic): boolean =>
      present.has(topic) ||
      (role === "event" && device !== undefined && retainsMessages(device, topics) &&
        topic === topics.event(name, subject!));
    const outdated = [...retained.topicsOf(broker, name)].filter((each) => !isPresent(...each));
    return outdated.sort(([, a], [, b]) => Number(b.role === "description") - Number(a.role === "description"));
  }

  /** Clears a topic, unless its point may return. Returns whether anything was sent. */
  #takeBack(name: string, topic: string, entry: RetainedTopic): boolean {
    const { role, subject } = entry;
    const device = this.view.topics.gateway.devices.get(name);
    if (role === "value" && device !== undefined && this.absences.isSearching(device)) return false;
    if (this.#isTakenOver(name, topic, role)) return entry.isBeingCleared = true;
    const isOfEntity = name !== GATEWAY_ITSELF && (role === "description" || role === "availability");
    if (!isOfEntity || !this.absences.mayReturn(name, subject!)) {
      publishRetained(this.view, topic, "");
      return entry.isBeingCleared = true;
    }
    if (role === "description" || this.#markedOffline.has(entry)) return false;
    this.#markedOffline.add(entry);
    publishRetained(this.view, topic, "offline");
    return true;
  }

  /**
   * Whether a topic is another device's by now, as after a rename under a template with no {device}. It is then only
   * forgotten for this one.
   */
  #isTakenOver(name: string, topic: string, role: RetainedTopic["role"]): boolean {
    const { broker, retained, topics, settings } = this.view;
    return topics.gateway.devices.values().some((other) =>
      other.name !== name && retained.topicsOf(broker, other.name).has(topic) &&
      (role === "event" ? retainsMessages(other, topics) : presentTopicsOf(other, topics, settings).has(topic))
    );
  }
}
