// Saved state outlives the devices that made it, so each configuration is fitted to it as a whole.

import { epochNowMs } from "../base/clock.ts";
import type { Emitter } from "../base/emitter.ts";
import { NamedTimers } from "../base/named_timers.ts";
import type { OpenProblem } from "../base/open_problems.ts";
import type { Device, DeviceEvents } from "../pipeline/devices/device.ts";
import type { Driver } from "../pipeline/devices/driver.ts";
import { type DriverStates, statesOfDriver } from "../pipeline/devices/driver_state.ts";
import { INTERVALS_OWNER } from "../pipeline/devices/intervals_entry.ts";
import { devicesWithSavedWindows, WindowRecord } from "../pipeline/devices/saved_windows.ts";
import type { IntervalBook } from "../pipeline/intervals/interval_book.ts";
import type { Store } from "../pipeline/store/store.ts";
import type { Config } from "./config/config.ts";

type Devices = Pick<Config, "devices"> & Partial<Pick<Config, "registries">>;

export class StateAdoption {
  /** By name, all that have had a device or a saved state in this process. */
  readonly #drivers = new Map<string, Driver>();
  readonly #windowTimers = new NamedTimers();
  /** Its code is loaded only if a device has intervals, or has had them. */
  #IntervalBook: typeof IntervalBook | undefined;
  intervals: IntervalBook | undefined;

  constructor(
    readonly states: DriverStates,
    readonly events: Emitter<DeviceEvents>,
  ) {}

  /** Must come before `adopt`, since the last device of a driver may be gone. */
  async loadDrivers(config: Devices): Promise<void> {
    const saved = this.states.publisher.store.statesUnder("");
    for (const [name, driver] of await driversOf(config, saved)) this.#drivers.set(name, driver);
    if (
      config.devices.some(({ intervals }) => intervals) || devicesWithIntervals(this.states.publisher.store).length > 0
    ) {
      this.#IntervalBook ??= (await import("../pipeline/intervals/interval_book.ts")).IntervalBook;
    }
  }

  /** Is called when the devices that have gone are stopped, and before the new ones start. */
  adopt(running: ReadonlyMap<string, Device>, isOnTrial = false): void {
    const devices = Array.from(running.values(), ({ config }) => config);
    if (this.#IntervalBook !== undefined && this.states.isKnown) {
      (this.intervals ??= new this.#IntervalBook(this.states.of(INTERVALS_OWNER), this.events)).adopt(
        running,
      );
    }
    for (const [name, driver] of this.#drivers) {
      driver.adoptState?.(devices.filter(({ driverName }) => driverName === name), this.states.of(name));
    }
    const windowed = devices.filter(({ report, isDisabled }) => report?.when === "window" && !isDisabled);
    const saved = new Set(devicesWithSavedWindows(this.states.publisher.store));
    this.#windowTimers.cancelAll();
    for (const device of saved.difference(new Set(windowed.map(({ name }) => name)))) {
      this.#sendWindowsOf(device, isOnTrial);
    }
  }

  /** The windows that have not been sent stay saved. */
  stop(): void {
    this.#windowTimers.cancelAll();
  }

  /** On a trial, the open window of a device that has gone waits for its end, since a rollback brings the device back. */
  #sendWindowsOf(device: string, isOnTrial: boolean): void {
    const { publisher } = this.states;
    // If the store refuses the window, it stays saved for the next change or start.
    const record = new WindowRecord(device, publisher.store, (payload, options) => {
      publisher.publish(device, "data", payload, options).catch(() => {});
    });
    const windows = record.load();
    const waitMs = Math.max(0, ...windows.map(({ endMs, everyMs }) => Math.min(endMs - epochNowMs(), everyMs)));
    if (!isOnTrial || waitMs === 0) record.sendAll(windows);
    else this.#windowTimers.start(device, waitMs, () => record.sendAll(windows));
  }
}

/** The devices that may still have a message made in their name, from what they have saved. */
export function devicesOwingRecords(store: Store): string[] {
  return [...devicesWithSavedWindows(store), ...devicesWithIntervals(store)];
}

function devicesWithIntervals(store: Store): string[] {
  return Array.from(store.statesUnder(`${INTERVALS_OWNER}/`).values(), (json) => JSON.parse(json).device);
}

/** What a configuration would take out of use, of the store's states. They are given as JSON by key. */
export async function stateWarningsOf(config: Devices, saved: ReadonlyMap<string, string>): Promise<OpenProblem[]> {
  return [...await driversOf(config, saved)].flatMap(([name, driver]) => {
    const devices = config.devices.filter(({ driverName }) => driverName === name);
    return driver.stateWarnings?.(devices, statesOfDriver(saved, `${name}/`)) ?? [];
  });
}

/** By name, the drivers that have a device or a saved state. */
async function driversOf(
  { devices, registries }: Devices,
  saved: ReadonlyMap<string, string>,
): Promise<Map<string, Driver>> {
  const drivers = new Map(devices.map(({ driverName, driver }) => [driverName, driver]));
  const owners = new Set(saved.keys().map((key) => key.split("/", 1)[0]));
  for (const [name, load] of Object.entries(registries?.drivers ?? {})) {
    if (owners.has(name) && !drivers.has(name)) drivers.set(name, await load());
  }
  return drivers;
}
