// The load profiles of all devices. They outlive the devices, so a reload costs them nothing.

import type { Emitter } from "../../base/emitter.ts";
import type { Device, DeviceEvents } from "../devices/device.ts";
import type { DeviceEvent, DriverState } from "../devices/driver_state.ts";
import { type IntervalRecord, SAVE_SAMPLES_MS } from "../devices/intervals_entry.ts";
import { lengthMsOf } from "../points/grid.ts";
import { LoadProfile, type ProfileSurroundings } from "./load_profile.ts";
import { matchByIdentity, placeDigestOf, type SavedProfile } from "./saved_profile.ts";

const MAX_FORMER_PROFILES = 1000;

export class IntervalBook implements ProfileSurroundings {
  #profiles: LoadProfile[];
  #devices: ReadonlyMap<string, Device> = new Map();
  /** By device, for those that run. */
  #running = new Map<string, LoadProfile>();
  #savedMs = performance.now();
  readonly #listening = new DisposableStack();

  /** `state` must be known. */
  constructor(readonly state: DriverState, readonly events: Emitter<DeviceEvents>) {
    const saved = [...state.allSaved() as Map<string, SavedProfile>].filter(([, { format }]) => format === 1);
    this.#profiles = saved.sort(([a], [b]) => Number(a) - Number(b)).map(([key, each]) =>
      new LoadProfile(key, each, this)
    );
    this.#listening.use(events.on("acquired", ({ device, points }) => this.#running.get(device)?.take(points)));
    this.#listening.use(events.on("written", ({ target = "", outcome }) => {
      const [device, point] = target.split("/");
      const register = this.#running.get(device)?.registers.active.get(point);
      // A counter that has been set has not been used.
      if (register !== undefined && outcome === "done") register.wasWritten = true;
    }));
  }

  /** Gives each of these devices that has intervals the profile that it goes on with. */
  adopt(devices: ReadonlyMap<string, Device>): void {
    const configs = [...devices.values()].map(({ config }) => config).filter(({ intervals }) => intervals);
    const wanted = new Map(configs.map((config) => {
      return [config, {
        name: config.name,
        places: config.intervals!.points.map((name) => placeDigestOf(config, name)),
      }];
    }));
    const known = new Map(this.#profiles.map((profile) => {
      return [profile, { name: profile.saved.device, places: profile.registers.all.map(({ saved }) => saved.place) }];
    }));
    const matches = matchByIdentity(wanted, known);
    const enabled = configs.filter(({ isDisabled }) => !isDisabled);
    this.#devices = devices;
    this.#running = new Map(enabled.map((config) => {
      return [config.name, matches.get(config) ?? this.#addProfile(config.name, lengthMsOf(config.intervals!))];
    }));
    const former = [...new Set(this.#profiles).difference(new Set(this.#running.values()))];
    for (const profile of former) profile.assign(undefined);
    for (const config of enabled) this.#running.get(config.name)!.assign(config);
    const forgotten = former.slice(0, -MAX_FORMER_PROFILES);
    for (const { key } of forgotten) this.state.save(key, null);
    this.#profiles = this.#profiles.filter((profile) => !forgotten.includes(profile));
  }

  /** Is called every few seconds. */
  review(): void {
    const isSaveDue = performance.now() - this.#savedMs >= SAVE_SAMPLES_MS;
    if (isSaveDue) this.#savedMs = performance.now();
    for (const profile of this.#profiles) {
      profile.review();
      if (isSaveDue) profile.save();
    }
  }

  async publish(name: string, event: DeviceEvent): Promise<void> {
    const device = this.#devices.get(name);
    // A counter that is a computed total must not be behind its record after a crash.
    const order = { priority: device?.config.priority, isRecord: true, followsStates: device?.saveAhead() };
    const payload = await this.state.publish(name, { ...event, ...order });
    this.events.emit("published", { device: name, subtopic: event.subtopic, payload });
  }

  lackOf(device: string, point: string): string | undefined {
    return this.#devices.get(device)?.lackOf(point);
  }

  async offerCopy(record: IntervalRecord): Promise<void> {
    const copies: Promise<void>[] = [];
    this.events.emit("intervalStored", { record, waitFor: (copying) => copies.push(copying) });
    await Promise.all(copies);
  }

  async stop(): Promise<void> {
    this.#listening.dispose();
    await Promise.all(this.#profiles.map((profile) => profile.stop()));
  }

  #addProfile(device: string, lengthMs: number): LoadProfile {
    const key = `${Number(this.#profiles.at(-1)?.key ?? 0) + 1}`;
    const profile = new LoadProfile(key, { format: 1, device, lengthMs, registers: [] }, this);
    this.#profiles.push(profile);
    return profile;
  }
}
