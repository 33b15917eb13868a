import type { Gateway } from "../../core/gateway/gateway.ts";
import type { Device } from "../../core/pipeline/devices/device.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { DeviceLayout, NodeQuality, NodeReading } from "./messages.ts";

const BATCH_DELAY_MS = 10;
const MAX_WAITING_READINGS = 50_000;

interface Place {
  index: number;
  device: Device;
  /** Whether it has been read, or has failed to be. */
  isAcquired: boolean;
}

type Send = (readings: NodeReading[], devices?: DeviceLayout[]) => Promise<void>;

/** Hands readings to the server in batches, one at a time. A server that falls behind gets the latest of each point. */
export class ReadingFeed implements Disposable {
  readonly #layouts = new Map<Device, DeviceLayout>();
  readonly #places = new Map<Point, Place>();
  readonly #listeners = new DisposableStack();
  #nextIndex = 0;
  #waiting: [place: Place, value: PointValue | null, timeMs: number][] = [];
  #needsAll = true;
  #needsLayouts = false;
  #send: Send | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly gateway: Pick<Gateway, "devices" | "events">) {
    this.followDevices();
    this.#listeners.use(gateway.events.on("acquired", ({ points }) => this.#add(points)));
    this.#listeners.use(gateway.events.on("pointsChanged", ({ device }) => this.followDevices(device)));
  }

  get layouts(): DeviceLayout[] {
    return [...this.#layouts.values()];
  }

  /** The first batch has every point. `send` deals with its own failures. */
  start(send: Send): Promise<void> {
    this.#send = send;
    return this.#flush();
  }

  /** Takes up the devices that the gateway has now. `changed` names one whose points have come or gone. */
  followDevices(changed?: string): void {
    const present = new Set(this.gateway.devices.values());
    const outdated = new Set(this.#layouts.keys().filter((device) => !present.has(device) || device.name === changed));
    for (const device of outdated) this.#layouts.delete(device);
    if (outdated.size > 0) {
      for (const [point, { device }] of this.#places) if (outdated.has(device)) this.#places.delete(point);
      this.#needsLayouts = true;
    }
    for (const device of present.values().filter((device) => !this.#layouts.has(device))) {
      const [points, firstIndex] = [[...device.points.values()], this.#nextIndex];
      this.#layouts.set(device, { name: device.name, points: points.map(({ spec }) => spec), firstIndex });
      const isAcquired = device.status().state !== "starting";
      for (const point of points) {
        const place = { index: this.#nextIndex++, device, isAcquired };
        this.#places.set(point, place);
        // A node that stays must not keep the value of the device that was there before.
        if (!this.#needsAll) this.#waiting.push([place, point.value, point.timeMs]);
      }
      this.#needsLayouts = true;
    }
    if (this.#needsLayouts) this.#schedule();
  }

  [Symbol.dispose](): void {
    this.#listeners.dispose();
    this.#send = undefined;
    clearTimeout(this.#timer);
  }

  #add(points: readonly Point[]): void {
    this.#needsAll ||= this.#waiting.length + points.length > MAX_WAITING_READINGS;
    for (const point of points) {
      const place = this.#places.get(point);
      if (place === undefined) continue;
      place.isAcquired = true;
      if (!this.#needsAll) this.#waiting.push([place, point.value, point.timeMs]);
    }
    this.#schedule();
  }

  #schedule(): void {
    if (this.#send !== undefined) this.#timer ??= setTimeout(() => this.#flush(), BATCH_DELAY_MS);
  }

  async #flush(): Promise<void> {
    const batch = this.#needsAll
      ? [...this.#places].map(([point, place]) => [place, point.value, point.timeMs] as const)
      : this.#waiting;
    const [send, layouts] = [this.#send!, this.#needsLayouts ? this.layouts : undefined];
    // Without it, nothing is scheduled until this batch has been taken.
    this.#send = this.#timer = undefined;
    this.#waiting = [];
    this.#needsAll = this.#needsLayouts = false;
    await send(batch.map(([place, value, timeMs]) => [place.index, value, timeMs, qualityOf(place, value)]), layouts);
    if (this.#listeners.disposed) return;
    this.#send = send;
    if (this.#needsAll || this.#needsLayouts || this.#waiting.length > 0) this.#schedule();
  }
}

function qualityOf({ device, isAcquired }: Place, value: PointValue | null): NodeQuality {
  if (value !== null) return "Good";
  if (device.isOffline) return "BadNoCommunication";
  return isAcquired ? "BadDeviceFailure" : "BadWaitingForInitialData";
}
