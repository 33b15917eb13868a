import type { ConditionReport } from "./condition.ts";
import type { Config } from "./config/load.ts";
import { Device, type DeviceStatus } from "./devices/device.ts";
import { Refusal } from "./errors.ts";
import { Applications } from "./kura/applications.ts";
import { linkLabel } from "./link/address.ts";
import type { Link } from "./link/link.ts";
import type { Log } from "./log.ts";
import { Publisher } from "./payload/publisher.ts";
import { GatewayPosition } from "./position.ts";
import type { PortStatus } from "./serial/status.ts";
import type { RunningService } from "./services/service.ts";
import type { Store, StoreStatus } from "./store/store.ts";
import { quote, suggest } from "./text.ts";
import type { Dialect } from "./uplink/dialect.ts";
import type { Identity } from "./uplink/topic.ts";
import type { Uplink } from "./uplink/uplink.ts";
import { VERSION } from "./version.ts";

type GatewayConfig = Pick<Config, "gateway" | "uplink" | "messaging" | "ports" | "devices"> & Partial<Config>;
type LinkStatus = ConditionReport<string> & { path?: string; connections: number } & Partial<PortStatus>;

export interface GatewayStatus {
  version: string;
  gateway: Identity;
  uptimeMs: number;
  uplink: ConditionReport<string>;
  store: StoreStatus;
  ports: Record<string, LinkStatus>;
  hosts: Record<string, LinkStatus>;
  devices: Record<string, DeviceStatus>;
  services: Record<string, object>;
}

/** The running whole, as the admin API and the services see it. It owns the devices, the links and the uplink. */
export class Gateway {
  readonly identity: Identity;
  readonly applications: Applications = new Applications();
  readonly position: GatewayPosition = new GatewayPosition();
  /** By the key of their section. */
  readonly services: Map<string, RunningService> = new Map();
  /** Ports that services have open, for the status. */
  readonly serviceLinks: Set<Link> = new Set();
  readonly #devices = new Map<string, Device>();
  #dialect: Dialect | undefined;

  /** `links` are by `linkLabel`, one for every address that a device has. Nothing is opened until `start`. */
  static async create(
    config: GatewayConfig,
    store: Store,
    links: ReadonlyMap<string, Link>,
    log: Log,
  ): Promise<Gateway> {
    const { messaging, gateway: identity } = config;
    const publisher = new Publisher(messaging, identity, store, await Publisher.loadEncoder(messaging));
    const uplink = config.uplink &&
      await (await import("./uplink/uplink.ts")).Uplink.create(config.uplink, identity, store, log);
    const gateway = new Gateway(config, store, links, publisher, uplink, log);
    if (uplink === undefined) return gateway;
    gateway.#dialect = messaging.encoding === "sparkplug"
      ? new (await import("./sparkplug/edge_node.ts")).EdgeNode(messaging, gateway, uplink)
      : new (await import("./kura/dialect.ts")).KuraDialect(messaging, gateway, uplink, publisher.encode);
    return gateway;
  }

  private constructor(
    readonly config: GatewayConfig,
    readonly store: Store,
    readonly links: ReadonlyMap<string, Link>,
    readonly publisher: Publisher,
    /** Absent without an mqtt section. */
    readonly uplink: Uplink | undefined,
    log: Log,
  ) {
    this.identity = { account: config.gateway.account, id: config.gateway.id };
    for (const entry of config.devices) {
      const link = entry.address && links.get(linkLabel(entry.address));
      const device = new Device(entry, link, { publisher, position: this.position, log });
      this.#devices.set(entry.name, device);
      this.applications.register(entry.name, { receive: (subtopic, payload) => device.receive(subtopic, payload) });
    }
  }

  start(): void {
    this.uplink?.start(this.#dialect);
    for (const device of this.#devices.values()) device.start();
  }

  /** Stops from the field inwards, so that every reading already taken is stored. */
  async stop(): Promise<void> {
    const stopping = [...this.#devices.values()].map((device) => device.stop());
    for (const link of this.links.values()) link.stop();
    await Promise.all(stopping);
    await this.store.stopAccepting();
    await this.uplink?.stop();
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

  uplinkStatus(): ConditionReport<string> {
    return this.uplink?.status() ?? { state: "off", reason: "the configuration has no mqtt section" };
  }

  /** By name, those of devices and of services. */
  portLinks(): Map<string, Link> {
    // An app that asks for a port in vain must not hide the one that has it.
    const links = [...this.serviceLinks].reverse().concat([...this.links.values()]);
    return new Map(links.filter(({ address }) => address.kind === "port").map((link) => [link.address.name, link]));
  }

  portStatuses(): Record<string, LinkStatus> {
    const unused = Object.entries(this.config.ports).map(([name, { path }]) => {
      return [name, { state: "unused", reason: "no device names this port", path, connections: 0 }];
    });
    return Object.fromEntries([...unused, ...this.portLinks().values().map(describeLink)]);
  }

  status(): GatewayStatus {
    return {
      version: VERSION,
      gateway: this.identity,
      uptimeMs: Math.round(performance.now()),
      uplink: this.uplinkStatus(),
      store: this.store.status(),
      ports: this.portStatuses(),
      hosts: Object.fromEntries(this.links.values().filter(({ address }) => address.kind === "host").map(describeLink)),
      devices: this.deviceStatuses(),
      services: Object.fromEntries([...this.services].map(([key, service]) => [key, service.status()])),
    };
  }
}

function describeLink({ address, condition, connections, transport }: Link): [name: string, LinkStatus] {
  const port = address.kind === "port" && { path: address.serial.path, ...transport?.status?.() };
  return [address.name, { ...condition.report(), connections, ...port }];
}
