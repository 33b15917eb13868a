import type { ConditionReport } from "../base/condition.ts";
import { Emitter } from "../base/emitter.ts";
import type { Log } from "../base/log.ts";
import { type OpenProblem, OpenProblems } from "../base/open_problems.ts";
import { VERSION } from "../base/version.ts";
import type { Device, DeviceEvents, DeviceStatus } from "../pipeline/devices/device.ts";
import { type CreateLinks, DeviceSet } from "../pipeline/devices/device_set.ts";
import { type AlarmStatus, SEVERITIES } from "../pipeline/devices/driver.ts";
import { type DriverState, DriverStates } from "../pipeline/devices/driver_state.ts";
import type { Link } from "../pipeline/link/link.ts";
import type { PortStatus } from "../pipeline/link/port_status.ts";
import type { Payload } from "../pipeline/points/payload.ts";
import { GatewayPosition } from "../pipeline/points/position.ts";
import type { ClockEvidence } from "../pipeline/publish/clock_evidence.ts";
import { ClockWatch } from "../pipeline/publish/clock_watch.ts";
import { withFormerDeliveries } from "../pipeline/publish/former_deliveries.ts";
import type { MessagingSettings, PayloadEncoding } from "../pipeline/publish/messaging.ts";
import { Publisher } from "../pipeline/publish/publisher.ts";
import { RaisedFlags } from "../pipeline/publish/raised_flags.ts";
import { Shaper } from "../pipeline/publish/shaper.ts";
import type { Identity } from "../pipeline/publish/topic.ts";
import type { StoreStatus } from "../pipeline/store/contract.ts";
import { identityOf, type StateIdentity } from "../pipeline/store/identity.ts";
import type { Store } from "../pipeline/store/store.ts";
import { Applications } from "../pipeline/uplink/applications.ts";
import type { Dialect } from "../pipeline/uplink/dialect.ts";
import type { DialectRules } from "../pipeline/uplink/mqtt_entry.ts";
import type { UplinkSettings } from "../pipeline/uplink/settings.ts";
import type { Uplink } from "../pipeline/uplink/uplink.ts";
import type { Config } from "./config/config.ts";
import { warningsOf } from "./config/warnings.ts";
import { DiskNotice } from "./disk_notice.ts";
import { listProblems } from "./problem_list.ts";
import { ProblemNotice } from "./problem_notice.ts";
import { devicesOwingRecords, StateAdoption } from "./state_adoption.ts";

type GatewayConfig = Pick<Config, "gateway" | "uplink" | "messaging" | "ports" | "devices"> & Partial<Config>;
type LinkStatus = ConditionReport<string> & { path?: string; connections: number } & Partial<PortStatus>;

export type ConfigState = "ok" | "trial" | "fallback" | "rolledBack" | "refused";

export interface ConfigStatus extends ConditionReport<ConfigState> {
  /** Of what is running. */
  version: string;
  trialEndsInMs?: number;
}

/** A server or another part that has been started from its section of the configuration. */
export interface RunningService<Settings = unknown> {
  /** Shown under `services` in the gateway's status. */
  status(): object;
  /** The states of its parts, if they can fail alone, by names such as "app echo". */
  conditions?(): [part: string, report: ConditionReport<string>][];
  /** What is wrong with it while it runs, each with its cause and its fix. */
  problems?(): string[];
  /** A live service's way to take new settings. What has not changed is not disturbed. */
  update?(settings: Settings): Promise<void>;
  stop(): Promise<void>;
}

/** A dialect's line in the registry: its rules for the configuration, its encoding, and its side of a connection. */
export interface DialectEntry extends DialectRules {
  loadEncoding(settings: MessagingSettings): Promise<PayloadEncoding>;
  open(settings: MessagingSettings, gateway: Gateway, uplink: Uplink): Promise<Dialect>;
}

/** By the value of `mqtt.encoding`. */
export type DialectRegistry = Readonly<Record<string, DialectEntry>>;

export interface GatewayStatus {
  version: string;
  gateway: Identity;
  /** Absent if a release before 0.3.0 has made the state directory. */
  state?: Pick<StateIdentity, "id" | "origin" | "since">;
  uptimeMs: number;
  problems: OpenProblem[];
  /** The active ones. */
  alarms: AlarmStatus[];
  config?: ConfigStatus;
  uplink: ConditionReport<string>;
  store: StoreStatus;
  ports: Record<string, LinkStatus>;
  /** Every link that is not a serial port. */
  hosts: Record<string, LinkStatus>;
  devices: Record<string, DeviceStatus>;
  services: Record<string, object>;
}

const REVIEW_MS = 5000;

/** The running whole, as the admin API and the services see it. It owns the devices, the links and the uplink. */
export class Gateway {
  /** Changed in place, for all who hold it. */
  readonly identity: Identity = { account: "", id: "" };
  readonly applications: Applications = new Applications();
  readonly position: GatewayPosition = new GatewayPosition();
  readonly events: Emitter<DeviceEvents>;
  readonly publisher: Publisher;
  /** By the key of their section. */
  readonly services: Map<string, RunningService> = new Map();
  /** Ports that services have open, for the status. */
  readonly serviceLinks: Set<Link> = new Set();
  /** Absent in the library. */
  configStatus: (() => ConfigStatus) | undefined;
  /** Whether the configuration may yet be rolled back, or is being rolled back. */
  isOnTrial = (): boolean => false;
  readonly #deviceSet: DeviceSet;
  readonly #savedStates: StateAdoption;
  readonly #diskNotice: DiskNotice;
  #problemNotice: ProblemNotice | undefined;
  #warnedParts: string[] = [];
  #reviewTimer: ReturnType<typeof setInterval> | undefined;
  #isStopped = false;
  readonly #registrations = new Map<Device, Disposable>();
  /** Kept while the mqtt section is absent, with what it has in flight. */
  #uplink: Uplink | undefined;
  #uplinkFingerprint: string | undefined;
  /** That of an uplink which is waiting to be started. */
  #nextDialect: Dialect | undefined;

  /** Nothing is opened until `start`. */
  static async create(
    config: GatewayConfig,
    store: Store,
    dialects: DialectRegistry,
    createLinks: CreateLinks,
    log: Log,
    { clockEvidence, problems = new OpenProblems(log) }: { clockEvidence?: ClockEvidence; problems?: OpenProblems } =
      {},
  ): Promise<Gateway> {
    const gateway = new Gateway(config, store, dialects, createLinks, log, problems, clockEvidence);
    await gateway.reconfigure(config);
    return gateway;
  }

  private constructor(
    public config: GatewayConfig,
    readonly store: Store,
    readonly dialects: DialectRegistry,
    readonly createLinks: CreateLinks,
    readonly log: Log,
    readonly problems: OpenProblems,
    clockEvidence: ClockEvidence | undefined,
  ) {
    const events = this.events = new Emitter((message) => log("warn", "gateway", message));
    const clock = new ClockWatch(store, clockEvidence);
    if (config.devices.some(({ driver, isDisabled }) => driver.offersTime && !isDisabled)) clock.expectReceiver();
    const shaper = new Shaper(config.messaging, this.identity, clock, new RaisedFlags(store));
    const publisher = this.publisher = new Publisher(shaper, clock, store);
    publisher.budgetIntervalMs = () => this.uplink?.traffic.budget?.minIntervalMs ?? 0;
    store.topicOf = (device, subtopic) => shaper.topicOf(device, subtopic);
    this.#diskNotice = new DiskNotice(publisher);
    const driverStates = new DriverStates(publisher, problems, store.isOpen, () => this.isOnTrial());
    this.#savedStates = new StateAdoption(driverStates, events);
    const surroundings = { publisher, position: this.position, events, driverStates, shared: new Map(), log };
    this.#deviceSet = new DeviceSet(surroundings, createLinks);
    store.events.on("opened", () => this.#takeUpSavedStates());
    store.events.on("gap", () => this.#reportAllAgain());
  }

  /** Until the store has opened, the gateway has run without what it holds. */
  async #takeUpSavedStates(): Promise<void> {
    this.publisher.clock.save();
    this.#setDeliveries();
    await this.#savedStates.loadDrivers(this.config);
    if (this.#isStopped) return;
    this.#savedStates.states.becomeKnown();
    this.#savedStates.adopt(this.devices);
    for (const device of this.devices.values()) device.takeUpSavedStates();
  }

  #setDeliveries(): void {
    const deliveries = withFormerDeliveries(this.config.devices, this.store, devicesOwingRecords(this.store));
    if (this.publisher.shaper.setDeliveries(deliveries)) this.#uplink?.reshape();
  }

  /** A device that is to send no more readings cannot say how things are once its backlog has gone, so it does so now. */
  #restateEndingDevices({ devices }: GatewayConfig): void {
    const reporting = devices.filter(({ isDisabled, report }) =>
      !isDisabled && report?.when !== "never" && report?.when !== "window"
    );
    const names = new Set(reporting.map(({ name }) => name));
    for (const [name, device] of this.devices) {
      if (!names.has(name) && this.#uplink?.overtaking.isAhead(name)) device.restate();
    }
  }

  #reportAllAgain(isAffected: (device: Device) => boolean = () => true): void {
    for (const device of this.devices.values().filter(isAffected)) device.reportAllAgain();
  }

  /** Absent without an mqtt section. */
  get uplink(): Uplink | undefined {
    return this.config.uplink && this.#uplink;
  }

  get devices(): ReadonlyMap<string, Device> {
    return this.#deviceSet.devices;
  }

  /** By `linkLabel`. */
  get links(): ReadonlyMap<string, Link> {
    return this.#deviceSet.links;
  }

  /** Stops what `config` changes, and makes what takes its place ready for `start`. The rest runs on. */
  async reconfigure(config: GatewayConfig): Promise<void> {
    const { uplink: settings, messaging } = config;
    const fingerprint = settings && (config.fingerprints?.get("mqtt") ?? "");
    const isUplinkNew = fingerprint !== this.#uplinkFingerprint;
    this.#restateEndingDevices(config);
    await this.#deviceSet.removeOutdated(config.devices);
    this.#registerDevices();
    if (isUplinkNew) {
      this.#uplinkFingerprint = this.#nextDialect = undefined;
      await this.#uplink?.stop();
      this.problems.set("birth");
    }
    if (config.store !== this.config.store) await this.store.configure(config.store!);
    this.store.expectsOnlyPolls = config.devices.every(({ driver, intervals }) => driver.hasOnlyPolls && !intervals);
    this.#listWarnings(config);
    this.config = config;
    Object.assign(this.identity, { account: config.gateway.account, id: config.gateway.id });
    const dialect = this.dialects[messaging.encoding];
    await this.publisher.shaper.configure(messaging, await dialect.loadEncoding(messaging));
    this.#setDeliveries();
    await this.#savedStates.loadDrivers(config);
    await this.#deviceSet.addMissing(config.devices);
    this.#registerDevices();
    if (!isUplinkNew || settings === undefined) return;

    const uplink = this.#uplink ??= await this.#createUplink(settings);
    await uplink.configure(settings);
    this.#nextDialect = await dialect.open(messaging, this, uplink);
    this.#uplinkFingerprint = fingerprint;
  }

  async #createUplink(settings: UplinkSettings): Promise<Uplink> {
    const { Uplink } = await import("../pipeline/uplink/uplink.ts");
    const uplink = new Uplink(
      settings,
      this.publisher.shaper,
      this.store,
      this.log,
      this.publisher.clock,
    );
    uplink.overtaking.onOutdated = (devices) => devices.forEach((name) => this.devices.get(name)?.restate());
    // What went at QoS 0 may have been lost with the connection before.
    const isAtMostOnce = ({ config: { delivery } }: Device): boolean =>
      (delivery?.qos ?? this.config.messaging.qos) === 0 || this.config.uplink?.maxQos === 0;
    for (const end of ["lost", "disconnected"] as const) {
      uplink.events.on(end, () => this.#reportAllAgain(isAtMostOnce));
    }
    return uplink;
  }

  /** Notices what no event tells of, even if nobody asks for the status. */
  #review(): void {
    this.publisher.recordPriority.review();
    this.#savedStates.intervals?.review();
    this.#reviewBudget();
  }

  #reviewBudget(): void {
    const problem = this.uplink?.traffic.budget?.problem;
    this.problems.set("budget", ...problem === undefined ? [] : [problem]);
  }

  #listWarnings(next: GatewayConfig): void {
    const leftOut = (next.leftOut ?? []).map(({ message }) => ({ part: "configuration", message }));
    const byPart = Map.groupBy([...leftOut, ...warningsOf(next)], ({ part }) => part);
    for (const part of new Set([...this.#warnedParts, ...byPart.keys()])) {
      this.problems.set(part, ...(byPart.get(part) ?? []).map(({ message }) => message));
    }
    this.#warnedParts = [...byPart.keys()];
  }

  /** Makes the devices, and no others, answer on their control topics. */
  #registerDevices(): void {
    for (const [device, registration] of this.#registrations) {
      if (this.devices.get(device.name) === device) continue;
      registration[Symbol.dispose]();
      this.#registrations.delete(device);
    }
    for (const device of this.devices.values().filter((device) => !this.#registrations.has(device))) {
      const receive = (subtopic: string, payload: Payload): unknown => device.receive(subtopic, payload);
      this.#registrations.set(device, this.applications.register(device.name, { receive }));
    }
  }

  /** Starts whatever is not running yet. */
  start(isOnTrial = false): void {
    if (this.#nextDialect !== undefined) this.uplink!.start(this.#nextDialect);
    this.#nextDialect = undefined;
    this.#diskNotice.start();
    this.#problemNotice?.[Symbol.dispose]();
    const list = (): OpenProblem[] | undefined => this.uplink?.isConnected ? this.openProblems() : undefined;
    this.#problemNotice = this.config.messaging.problems ? new ProblemNotice(this.publisher, list) : undefined;
    this.publisher.clock.save();
    this.#savedStates.adopt(this.devices, isOnTrial);
    this.#review();
    this.#reviewTimer ??= setInterval(() => this.#review(), REVIEW_MS);
    this.#deviceSet.start();
  }

  /** Stops from the field inwards, so that every reading already taken is stored. */
  async stop(): Promise<void> {
    this.#isStopped = true;
    clearInterval(this.#reviewTimer);
    this.#diskNotice.stop();
    this.#savedStates.stop();
    this.#problemNotice?.[Symbol.dispose]();
    await this.#deviceSet.stop();
    await this.#savedStates.intervals?.stop();
    await this.store.stopAccepting();
    await this.uplink?.stop();
    this.publisher.clock.stop();
  }

  /** The saved state of a part that is no driver, under a name that no driver has. */
  savedStateOf(owner: string): DriverState {
    return this.#savedStates.states.of(owner);
  }

  device(name: string): Device {
    return this.#deviceSet.named(name);
  }

  /** Whether any loop has stopped in a way that only a restart mends. */
  get isHung(): boolean {
    return this.store.isStalled || this.devices.values().some((device) => device.isHung);
  }

  /** The state of each part, by a name such as "device meter". */
  *conditions(): Generator<[part: string, report: ConditionReport<string>]> {
    yield ["store", this.store.status()];
    yield ["uplink", this.uplinkStatus()];
    if (this.configStatus) yield ["configuration", this.configStatus()];
    for (const [label, { condition }] of this.links) yield [label, condition.report()];
    for (const [name, { condition }] of this.devices) yield [`device ${name}`, condition];
    for (const service of this.services.values()) yield* service.conditions?.() ?? [];
  }

  /** Whether any loop has stopped making progress. */
  get isStalled(): boolean {
    return this.store.isStalled || this.devices.values().some((device) => device.isStalled);
  }

  deviceStatuses(): Record<string, DeviceStatus> {
    return Object.fromEntries([...this.devices].map(([name, device]) => [name, device.status()]));
  }

  uplinkStatus(): ConditionReport<string> {
    return this.uplink?.status() ??
      {
        state: "off",
        severity: "idle",
        reason: this.config.leftOut?.find(({ name }) => name === "mqtt")?.message ??
          "the configuration has no mqtt section",
      };
  }

  /** By name, those of devices and of services. */
  portLinks(): Map<string, Link> {
    // An app that asks for a port in vain must not hide the one that has it.
    const links = [...this.serviceLinks].reverse().concat([...this.links.values()]);
    return new Map(links.filter(({ address }) => address.kind === "port").map((link) => [link.address.name, link]));
  }

  portStatuses(): Record<string, LinkStatus> {
    const unused = Object.entries(this.config.ports).map(([name, { path }]) => {
      return [name, { state: "unused", severity: "idle", reason: "no device names this port", path, connections: 0 }];
    });
    return Object.fromEntries([...unused, ...this.portLinks().values().map(describeLink)]);
  }

  openProblems(): OpenProblem[] {
    this.#reviewBudget();
    return listProblems({
      conditions: [...this.conditions()],
      storeAlarm: this.store.status().alarm,
      noted: [
        ...this.problems.list(),
        ...[...this.services].flatMap(([part, service]) =>
          service.problems?.().map((message) => ({ part, message })) ?? []
        ),
      ],
      clockProblem: this.publisher.clock.problem,
      certExpiresMs: this.config.uplink?.certExpiresMs,
    });
  }

  /** The active ones come first, and among them the most severe. */
  alarms(): AlarmStatus[] {
    const weightOf = ({ active, severity }: AlarmStatus): number => active ? SEVERITIES.indexOf(severity) : -1;
    return [...this.devices.values()].flatMap((device) => device.alarms()).sort((a, b) => weightOf(b) - weightOf(a));
  }

  status(): GatewayStatus {
    const identity = identityOf(this.store);
    return {
      problems: this.openProblems(),
      version: VERSION,
      gateway: this.identity,
      state: identity && { id: identity.id, origin: identity.origin, since: identity.since },
      uptimeMs: Math.round(performance.now()),
      alarms: this.alarms().filter(({ active }) => active),
      config: this.configStatus?.(),
      uplink: this.uplinkStatus(),
      store: this.store.status(),
      ports: this.portStatuses(),
      hosts: Object.fromEntries(this.links.values().filter(({ address }) => address.kind !== "port").map(describeLink)),
      devices: this.deviceStatuses(),
      services: Object.fromEntries([...this.services].map(([key, service]) => [key, service.status()])),
    };
  }
}

function describeLink({ address, condition, connections, transport }: Link): [name: string, LinkStatus] {
  const port = address.kind === "port" && { path: address.serial.path, ...transport?.status?.() };
  return [address.name, { ...condition.report(), connections, ...port }];
}
