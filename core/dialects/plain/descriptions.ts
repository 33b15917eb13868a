import type { Device } from "../../pipeline/devices/device.ts";
import type { Point } from "../../pipeline/points/point.ts";
import { crc32 } from "../../pipeline/store/codec/checksum.ts";
import { type BrokerView, publishRetained } from "./broker_view.ts";
import { entitiesOf, type Entity, isWriteOnly } from "./discovery.ts";

/** Keeps the descriptions of the points, and whether each is available, up to date on one connection. */
export class Descriptions implements Disposable {
  /** The devices whose entities have still to be compared with what has been sent. */
  readonly #due: Set<Device>;
  #sending: Iterator<[Device, Entity]> | undefined;
  #isSaving = false;
  #isEnded = false;
  /** By device and then by topic, the checksums of the descriptions that have been sent. */
  readonly #sent = new Map<Device, Map<string, number>>();
  /** What each described point's availability says at the broker. */
  readonly #wasAvailable = new WeakMap<Point, boolean>();
  /** The write-only points, which have no readings, and so follow their device's state. */
  readonly #writeOnly = new Map<Point, Device>();
  readonly #listeners: Disposable[];

  constructor(readonly view: BrokerView) {
    const { devices, events } = view.topics.gateway;
    this.#due = new Set(devices.values());
    this.#listeners = [
      events.on("pointsChanged", ({ device }) => {
        if (devices.has(device)) this.#due.add(devices.get(device)!);
        queueMicrotask(() => this.sendDue());
      }),
      events.on("acquired", ({ device: name, points }) => {
        const device = devices.get(name);
        for (const point of device ? points : []) {
          if (this.#wasAvailable.has(point)) this.#tellAvailability(device!, point);
        }
      }),
    ];
  }

  [Symbol.dispose](): void {
    this.#isEnded = true;
    for (const listener of this.#listeners) listener[Symbol.dispose]();
  }

  /** The descriptions go out as the link takes them, since there may be very many. */
  sendDue(): void {
    while (!this.#isSaving && !this.#isEnded && !this.view.connection.isCongested) {
      const next = this.#sending?.next();
      if (next?.done === false) this.#send(...next.value);
      else if (this.#due.size > 0) this.#takeDue();
      else return void (this.#sending = undefined);
    }
  }

  followDevices(): void {
    for (const [point, device] of this.#writeOnly) {
      if (device.points.get(point.spec.name) === point) this.#tellAvailability(device, point);
      else this.#writeOnly.delete(point);
    }
  }

  /** A topic is on the disk before it is at the broker, so that no crash leaves an entity that nothing removes. */
  #takeDue(): void {
    const { broker, retained, topics, settings } = this.view;
    const due: [Device, Entity][] = [];
    let hasNewTopic = false;
    for (const device of this.#due) {
      const [before, sent] = [this.#sent.get(device), new Map<string, number>()];
      this.#sent.set(device, sent);
      for (const entity of entitiesOf(device, topics, settings)) {
        const { configTopic, config, availabilityTopic, point, point: { spec: { name } } } = entity;
        const checksum = crc32(new TextEncoder().encode(config));
        sent.set(configTopic, checksum);
        const isNew = retained.note(broker, device.name, configTopic, "description", name);
        if (availabilityTopic && retained.note(broker, device.name, availabilityTopic, "availability", name)) {
          this.#wasAvailable.delete(point);
        }
        const isUntold = availabilityTopic !== undefined && !this.#wasAvailable.has(point);
        if (isNew || isUntold || before?.get(configTopic) !== checksum) due.push([device, entity]);
        hasNewTopic ||= isNew;
      }
    }
    this.#due.clear();
    this.#sending = due.values();
    this.#isSaving = hasNewTopic;
    if (!hasNewTopic) return;
    retained.saved().then(() => {
      this.#isSaving = false;
      this.sendDue();
    });
  }

  #send(device: Device, { configTopic, config, availabilityTopic, point }: Entity): void {
    if (device.points.get(point.spec.name) !== point) return;
    // The availability goes first, so that an old "online" never meets the new entity.
    if (availabilityTopic !== undefined) {
      if (isWriteOnly(device, point)) this.#writeOnly.set(point, device);
      this.#tellAvailability(device, point);
    }
    publishRetained(this.view, configTopic, config);
  }

  #tellAvailability(device: Device, point: Point): void {
    const isAvailable = this.#writeOnly.has(point)
      ? !device.isOffline && !device.config.isDisabled
      : point.reason === null;
    if (this.#wasAvailable.get(point) === isAvailable) return;
    this.#wasAvailable.set(point, isAvailable);
    const topic = this.view.topics.availability(device.name, point.spec.name);
    publishRetained(this.view, topic, isAvailable ? "online" : "offline");
  }
}
