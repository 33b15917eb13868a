// The topics that a broker may be retaining for the gateway. They outlive the process, so that each can be cleared once
// its point or its device has gone, however many restarts and outages come between.

import { waitAtMost } from "../../base/timing.ts";
import { ERASED_STATE } from "../../pipeline/store/message.ts";
import type { Store } from "../../pipeline/store/store.ts";

export type TopicRole = "value" | "event" | "description" | "availability";

export interface RetainedTopic {
  readonly role: TopicRole;
  /** The subtopic of an event, or the point of a description or an availability. */
  readonly subject?: string;
  /** Whether an empty message is on its way to clear it. */
  isBeingCleared?: boolean;
}

/** These are stored as JSON, so their keys are a format. */
interface SavedTopics {
  format: 1;
  broker: string;
  device: string;
  topics: [topic: string, role: TopicRole, subject: string | null][];
}
interface SavedDevices {
  format: 1;
  /** The latest last. */
  names: string[];
}

/** Stands for the gateway in the place of a device. */
export const GATEWAY_ITSELF = "";
const [TOPICS_KEY_PREFIX, DEVICES_KEY] = ["retained/topics/", "retained/devices"];
// That is about 20 MB, and four topics for each of 50,000 points. Any more are not cleared.
const MAX_TOPICS = 200_000;
const MAX_FORMER_DEVICES = 1000;
const MAX_SAVE_WAIT_MS = 2000;

type TopicsByDevice = Map<string, Map<string, RetainedTopic>>;

export class RetainedTopics {
  readonly #byBroker = new Map<string, TopicsByDevice>();
  /** By key, the broker and the device of each record that has changed. */
  readonly #unsaved = new Map<string, [broker: string, device: string]>();
  #retainingDevices: Set<string>;
  #count = 0;
  #isLoaded = false;

  /** `brokers` are the configured ones, and `retainingDevices` those whose readings are retained now. */
  constructor(readonly store: Store, readonly brokers: readonly string[], retainingDevices: readonly string[]) {
    this.#retainingDevices = new Set(retainingDevices);
    this.load();
  }

  /** Takes in what earlier processes have saved, once the store has opened. */
  load(): void {
    if (this.#isLoaded || !this.store.isOpen) return;
    this.#isLoaded = true;
    this.#loadDevices();
    for (const [key, json] of this.store.statesUnder(TOPICS_KEY_PREFIX)) {
      const { broker, device, topics }: SavedTopics = JSON.parse(json);
      // A broker that is no longer configured may be the first one under a new address.
      const heir = this.brokers.includes(broker) ? broker : this.brokers[0];
      for (const [topic, role, subject] of topics) {
        this.#add(heir, device, topic, { role, subject: subject ?? undefined });
      }
      if (heir === broker) continue;
      this.store.saveState([key, ERASED_STATE]);
      this.#changed(heir, device);
    }
    this.#save();
  }

  /** Whether the name is or was that of a device with retained readings, and not of an app or the gateway. */
  hasRetained(device: string): boolean {
    return this.#retainingDevices.has(device);
  }

  devicesAt(broker: string): string[] {
    return [...this.#byBroker.get(broker)?.keys() ?? []];
  }

  topicsOf(broker: string, device: string): ReadonlyMap<string, RetainedTopic> {
    return this.#byBroker.get(broker)?.get(device) ?? new Map();
  }

  /** Notes a topic that is being sent. Returns whether the broker may have had nothing on it until now. */
  note(broker: string, device: string, topic: string, role: TopicRole, subject?: string): boolean {
    const known = this.#byBroker.get(broker)?.get(device)?.get(topic);
    if (known !== undefined) {
      const { isBeingCleared = false } = known;
      known.isBeingCleared = false;
      return isBeingCleared;
    }
    const isAdded = this.#add(broker, device, topic, { role, subject });
    if (isAdded) this.#changed(broker, device);
    return isAdded;
  }

  /** The broker has taken the message that clears the topic. It stays noted if it has been sent again since. */
  cleared(broker: string, device: string, topic: string): void {
    const topics = this.#byBroker.get(broker)?.get(device);
    if (!topics?.get(topic)?.isBeingCleared) return;
    topics.delete(topic);
    this.#count--;
    if (topics.size === 0) this.#byBroker.get(broker)!.delete(device);
    this.#changed(broker, device);
  }

  /** Resolves once all that has been noted is on the disk, or the disk has failed or is slow. */
  saved(): Promise<void> {
    this.#save();
    return waitAtMost(MAX_SAVE_WAIT_MS, this.store.flush());
  }

  /** A backlog may still have the readings of a device that has gone. */
  #loadDevices(): void {
    const savedJson = this.store.latestState(DEVICES_KEY);
    const present = this.#retainingDevices;
    const former = (savedJson ? (JSON.parse(savedJson) as SavedDevices).names : []).filter((name) =>
      !present.has(name)
    );
    const names = [...former.slice(-MAX_FORMER_DEVICES), ...present];
    this.#retainingDevices = new Set(names);
    const json = JSON.stringify({ format: 1, names } satisfies SavedDevices);
    if (names.length > 0 && json !== savedJson) this.store.saveState([DEVICES_KEY, json]);
  }

  #add(broker: string, device: string, topic: string, entry: RetainedTopic): boolean {
    if (this.#count >= MAX_TOPICS) return false;
    const devices: TopicsByDevice = this.#byBroker.get(broker) ?? this.#byBroker.set(broker, new Map()).get(broker)!;
    const topics = devices.get(device) ?? devices.set(device, new Map()).get(device)!;
    if (topics.has(topic)) return false;
    topics.set(topic, entry);
    this.#count++;
    return true;
  }

  #changed(broker: string, device: string): void {
    if (this.#unsaved.size === 0) queueMicrotask(() => this.#save());
    this.#unsaved.set(TOPICS_KEY_PREFIX + JSON.stringify([broker, device]), [broker, device]);
  }

  #save(): void {
    if (!this.#isLoaded) return;
    for (const [key, [broker, device]] of this.#unsaved) {
      const topics: SavedTopics["topics"] = Array.from(
        this.topicsOf(broker, device),
        ([topic, { role, subject }]) => [topic, role, subject ?? null],
      );
      const saved: SavedTopics = { format: 1, broker, device, topics };
      this.store.saveState([key, topics.length === 0 ? ERASED_STATE : JSON.stringify(saved)], "soon");
    }
    this.#unsaved.clear();
  }
}
