import type { Gateway } from "../../gateway/gateway.ts";
import type { Device } from "../../pipeline/devices/device.ts";

// An inverter has some of its points only by day.
const AWAITED_MS = 86_400_000;

/**
 * Tells a point that has gone from one that may yet come. Removing an entity can cost its user the name, the area and
 * the dashboards that it was given, so that waits until it is sure.
 */
export class Absences {
  /** For each device that finds its points: those that it has had since it started, and for how long it has answered. */
  readonly #finders = new WeakMap<Device, { seen: Set<string>; answeringMs: number }>();

  constructor(readonly gateway: Gateway) {}

  /** Takes note of a device's present points, and of `elapsedMs` in its present state. */
  observe(device: Device, elapsedMs: number): void {
    const { driver, settings } = device.config;
    if (!driver.findsPoints?.(settings)) return;
    const finder = this.#finders.get(device) ?? { seen: new Set<string>(), answeringMs: 0 };
    this.#finders.set(device, finder);
    for (const name of device.points.keys()) finder.seen.add(name);
    if (device.isAnswering) finder.answeringMs += elapsedMs;
  }

  mayReturn(deviceName: string, point: string): boolean {
    const { gateway } = this;
    if (gateway.isOnTrial()) return true;
    const device = gateway.devices.get(deviceName);
    if (device === undefined) {
      return gateway.config.leftOut?.some(({ name }) => name === `device ${deviceName}`) ?? false;
    }
    const finder = this.#finders.get(device);
    return finder !== undefined && !finder.seen.has(point) && finder.answeringMs < AWAITED_MS;
  }

  /** Whether it is too early to say which points the device has. */
  isSearching(device: Device): boolean {
    return this.#finders.has(device) && device.condition.state === "starting";
  }
}
