import type { ConditionReport } from "./condition.ts";
import type { Config } from "./config/load.ts";
import { Device, type DeviceStatus } from "./devices/device.ts";
import { Refusal } from "./errors.ts";
import { linkLabel } from "./link/address.ts";
import type { Link } from "./link/link.ts";
import type { Log } from "./log.ts";
import type { RunningService } from "./services/service.ts";
import { DEFAULT_PRIORITY, type Qos } from "./store/message.ts";
import type { Store, StoreStatus } from "./store/store.ts";
import { quote, suggest } from "./text.ts";
import type { Uplink } from "./uplink/uplink.ts";
import { VERSION } from "./version.ts";

type LinkStatus = ConditionReport<string> & { path?: string; connections: number };

export interface GatewayStatus {
  version: string;
  gateway: { account: string; id: string };
  uptimeMs: number;
  uplink: ConditionReport<string>;
  store: StoreStatus;
  ports: Record<string, LinkStatus>;
  hosts: Record<string, LinkStatus>;
  devices: Record<string, DeviceStatus>;
  services: Record<string, object>;
}

export interface GatewayParts {
  config: Config;
  store: Store;
  /** By `linkLabel`, one for every address that a device has. */
  links: ReadonlyMap<string, Link>;
  log: Log;
}

/** The running whole, as the admin API sees it. It owns the devices, the links and the uplink. */
export class Gateway {
  readonly store: Store;
  readonly defaultQos: Qos;
  /** By the key of their section. */
  readonly services = new Map<string, RunningService>();
  readonly #config: Config;
  readonly #links: ReadonlyMap<string, Link>;
  readonly #devices = new Map<string, Device>();
  #uplink: Uplink | undefined;

  constructor({ config, store, links, log }: GatewayParts) {
    this.store = store;
    this.#config = config;
    this.#links = links;
    const qos = this.defaultQos = config.qos;
    for (const device of config.devices) {
      const prefix = `${config.gateway.account}/${config.gateway.id}/${device.name}/`;
      const publish = (subtopic: string, payload: string): Promise<number> =>
        store.append({ topic: prefix + subtopic, payload, qos, retain: false, priority: DEFAULT_PRIORITY }, "grouped");
      this.#devices.set(
        device.name,
        new Device(device, device.address && links.get(linkLabel(device.address)), publish, log),
      );
    }
  }

  start(uplink: Uplink | undefined): void {
    this.#uplink = uplink;
    for (const device of this.#devices.values()) device.start();
  }

  /** Stops from the field inwards, so that every reading already taken is stored. */
  async stop(): Promise<void> {
    const stopping = [...this.#devices.values()].map((device) => device.stop());
    for (const link of this.#links.values()) link.stop();
    await Promise.all(stopping);
    await this.store.stopAccepting();
    await this.#uplink?.stop();
  }

  get devices(): ReadonlyMap<string, Device> {
    return this.#devices;
  }

  device(name: string): Device {
    const device = this.#devices.get(name);
    if (device !== undefined) return device;
    throw new Refusal("notFound", `There is no device ${quote(name)}: ${suggest(name, [...this.#devices.keys()])}`);
  }

  /** Whether any loop has stopped making progress. */
  get isStalled(): boolean {
    return this.store.isStalled || this.#devices.values().some((device) => device.isStalled);
  }

  deviceStatuses(): Record<string, DeviceStatus> {
    return Object.fromEntries([...this.#devices].map(([name, device]) => [name, device.status()]));
  }

  status(): GatewayStatus {
    const { gateway: { account, id }, ports } = this.#config;
    const status: GatewayStatus = {
      version: VERSION,
      gateway: { account, id },
      uptimeMs: Math.round(performance.now()),
      uplink: this.#uplink?.status() ?? { state: "off", reason: "the configuration has no mqtt section" },
      store: this.store.status(),
      ports: {},
      hosts: {},
      devices: this.deviceStatuses(),
      services: Object.fromEntries([...this.services].map(([key, service]) => [key, service.status()])),
    };
    for (const [name, { path }] of Object.entries(ports)) {
      status.ports[name] = { state: "unused", reason: "no device names this port", path, connections: 0 };
    }
    for (const { address, condition, connections } of this.#links.values()) {
      const group = address.kind === "port" ? status.ports : status.hosts;
      group[address.name] = { ...group[address.name], ...condition.report(), connections };
    }
    return status;
  }
}
