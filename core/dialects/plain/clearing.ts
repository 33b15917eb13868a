import { Backoff } from "../../base/backoff.ts";
import { FIRST_FAILURE_CODE } from "../../pipeline/uplink/mqtt/reasons.ts";
import type { Absences } from "./absences.ts";
import type { BrokerView } from "./broker_view.ts";
import { presentTopicsOf, retainsMessages } from "./present_topics.ts";
import { GATEWAY_ITSELF, type RetainedTopic } from "./retained_topics.ts";

const MAX_TOPICS_PER_ROUND = 100;
const [FIRST_PAUSE_MS, MAX_PAUSE_MS] = [2000, 3_600_000];

/** A broker may refuse a topic that it no longer allows, or hang up on it, so rounds that fail become rarer. */
export class ClearingPace {
  nextRoundMs = 0;
  readonly backoff: Backoff = new Backoff(FIRST_PAUSE_MS, MAX_PAUSE_MS);

  pause(): void {
    this.nextRoundMs = performance.now() + this.backoff.nextDelayMs();
  }
}

/** One retained message, and what to note once the broker has taken it. */
interface Step {
  topic: string;
  /** Absent where nothing need be sent. */
  payload?: string;
  done(): void;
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
    if (this.#isAwaitingAnswer) this.pace.pause();
  }

  /** Has a device's topics looked through at the next round. */
  suspect(device: string): void {
    if (!this.#unsettled.has(device)) this.#unsettled.set(device, undefined);
  }

  /** `elapsedMs` is the time since the last round. */
  round(elapsedMs: number): void {
    const { connection, topics } = this.view;
    const mustWait = this.#isAwaitingAnswer || connection.isCongested || performance.now() < this.pace.nextRoundMs;
    if (this.#unsettled.size === 0 || mustWait) return;
    const inFlight = new Set(this.topicsInFlight().values().map((topic) => topics.expanded(topic)));
    // Half of the broker's window is left to the readings.
    const maxSteps = Math.min(MAX_TOPICS_PER_ROUND, Math.ceil(connection.limits.inFlight / 2));
    const steps: Step[] = [];
    for (const device of this.#unsettled.keys()) {
      const outdated = this.#outdatedTopicsOf(device, elapsedMs);
      if (outdated.length === 0) this.#unsettled.delete(device);
      for (const [topic, entry] of outdated) {
        // At QoS 2 a broker may retain a message only at its PUBREL, which would come after the clearing.
        const step = inFlight.has(topic) ? undefined : this.#stepFor(device, topic, entry);
        if (step !== undefined && steps.push(step) === maxSteps) return this.#take(steps);
      }
    }
    if (steps.length > 0) this.#take(steps);
  }

  /** A step counts once it is confirmed. A broker that has only QoS 0 confirms by its answer to a later ping. */
  #take(steps: readonly Step[]): void {
    const { connection } = this.view;
    const open = new Set(steps);
    const finish = (step: Step): void => {
      open.delete(step);
      step.done();
    };
    for (const step of steps) {
      const { topic, payload } = step;
      if (payload === undefined) finish(step);
      else {connection.publishOnce({ topic, payload, qos: 1, retain: true }, (code) =>
          code < FIRST_FAILURE_CODE && finish(step));}
    }
    this.#isAwaitingAnswer = true;
    connection.ping(() => {
      this.#isAwaitingAnswer = false;
      if (connection.limits.qos === 0) open.forEach(finish);
      if (open.size === steps.length) return this.pace.pause();
      this.pace.backoff.reset();
      if (open.size === 0) this.round(0);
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

  /** Clears a topic, unless its point may return. Gives nothing if there is nothing to do just now. */
  #stepFor(name: string, topic: string, entry: RetainedTopic): Step | undefined {
    const [{ broker, retained, topics }, { role, subject }] = [this.view, entry];
    const device = topics.gateway.devices.get(name);
    if (role === "value" && device !== undefined && this.absences.isSearching(device)) return undefined;
    const isTakenOver = this.#isTakenOver(name, topic, role);
    const isOfEntity = name !== GATEWAY_ITSELF && (role === "description" || role === "availability");
    if (isTakenOver || !isOfEntity || !this.absences.mayReturn(name, subject!)) {
      entry.isBeingCleared = true;
      return { topic, payload: isTakenOver ? undefined : "", done: () => retained.cleared(broker, name, topic) };
    }
    if (role === "description" || this.#markedOffline.has(entry)) return undefined;
    return { topic, payload: "offline", done: () => this.#markedOffline.add(entry) };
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
