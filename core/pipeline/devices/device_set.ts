import { epochNowMs } from "../../base/clock.ts";
import { Refusal } from "../../base/errors.ts";
import { quote, suggest } from "../../base/text.ts";
import { type LinkAddress, linkLabel } from "../link/address.ts";
import type { Link } from "../link/link.ts";
import { Device, type DeviceSurroundings } from "./device.ts";
import type { DeviceConfig, OtherDevices } from "./driver.ts";

/** One link, not yet started, for each distinct address. The keys are their labels. */
export type CreateLinks = (addresses: readonly LinkAddress[]) => Promise<Map<string, Link>>;

/** The devices and their links. A change touches only the devices that it is about. */
export class DeviceSet {
  readonly devices: Map<string, Device> = new Map();
  /** By `linkLabel`. */
  readonly links: Map<string, Link> = new Map();
  readonly #others: OtherDevices = {
    onAcquired: (listener) => this.surroundings.events.on("acquired", ({ device, points }) => listener(device, points)),
    settled: (device, point) =>
      this.devices.has(device)
        ? this.devices.get(device)!.settled(point)
        : { value: null, reason: "the device is not running", timeMs: epochNowMs() },
    named: (device) => this.devices.get(device),
  };

  constructor(
    readonly surroundings: DeviceSurroundings,
    readonly createLinks: CreateLinks,
  ) {}

  named(name: string): Device {
    const device = this.devices.get(name);
    if (device !== undefined) return device;
    throw new Refusal("notFound", `There is no device ${quote(name)}: ${suggest(name, [...this.devices.keys()])}`);
  }

  /** Stops the devices that `configs` lacks or changes, and closes the links that no other device is using. */
  async removeOutdated(configs: readonly DeviceConfig[]): Promise<void> {
    const wanted = new Map(configs.map(({ name, fingerprint }) => [name, fingerprint]));
    const { outdated = [], kept = [] } = Object.groupBy(
      this.devices.values(),
      ({ name, config }) => wanted.has(name) && wanted.get(name) === config.fingerprint ? "kept" : "outdated",
    );
    const stopping = outdated.map((device) => device.stop());
    const used = new Set(
      kept.map(({ config: { address, isDisabled } }) => address && !isDisabled && linkLabel(address)),
    );
    for (const [label, link] of this.links) {
      if (used.has(label)) continue;
      this.links.delete(label);
      stopping.push(link.close());
    }
    await Promise.all(stopping);
    // A state that goes with a count is known to a device's successor only once it has been written.
    if (outdated.length > 0) await this.surroundings.publisher.store.flush();
    for (const { name } of outdated) this.devices.delete(name);
  }

  /** Nothing is opened until `start`. */
  async addMissing(configs: readonly DeviceConfig[]): Promise<void> {
    const addresses = configs.flatMap(({ address, isDisabled }) =>
      address && !isDisabled && !this.links.has(linkLabel(address)) ? address : []
    );
    for (const [label, link] of await this.createLinks(addresses)) this.links.set(label, link);
    for (const config of configs) {
      const { name, address } = config;
      const device = this.devices.get(name) ??
        new Device(config, address && this.links.get(linkLabel(address)), this.surroundings, this.#others);
      // In the order of the file.
      this.devices.delete(name);
      this.devices.set(name, device);
    }
  }

  /** Starts the devices that are not running yet. */
  start(): void {
    for (const device of this.devices.values()) device.start();
  }

  /** Stops every device and link. They stay listed, for the status. */
  async stop(): Promise<void> {
    const stopping = [...this.devices.values()].map((device) => device.stop());
    await Promise.all([...stopping, ...this.links.values().map((link) => link.close())]);
  }
}
