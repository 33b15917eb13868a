// Tries out a device that is not in the configuration yet, while the gateway runs on.

import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { epochNowMs } from "../base/clock.ts";
import { Emitter } from "../base/emitter.ts";
import { Refusal } from "../base/errors.ts";
import { Mutex } from "../base/mutex.ts";
import { OpenProblems } from "../base/open_problems.ts";
import { quote, suggest } from "../base/text.ts";
import { waitAtMost } from "../base/timing.ts";
import { checkDevices } from "../gateway/config/check_devices.ts";
import { Checker } from "../gateway/config/checker.ts";
import { isQuotableFromAfar } from "../gateway/config/conceal.ts";
import type { Config } from "../gateway/config/config.ts";
import type { StandIns } from "../gateway/config/named_files.ts";
import type { Gateway } from "../gateway/gateway.ts";
import { ConfigError, type Problem } from "../input/problem.ts";
import type { Source } from "../input/source.ts";
import { Device, type DeviceEvents } from "../pipeline/devices/device.ts";
import type { DeviceConfig, OtherDevices, WithDraft } from "../pipeline/devices/driver.ts";
import { DriverStates } from "../pipeline/devices/driver_state.ts";
import { linkLabel } from "../pipeline/link/address.ts";
import type { Link } from "../pipeline/link/link.ts";
import { GatewayPosition } from "../pipeline/points/position.ts";
import { ClockWatch } from "../pipeline/publish/clock_watch.ts";
import type { Publisher } from "../pipeline/publish/publisher.ts";
import type { KeptFiles } from "./kept_files.ts";
import { mirrorOf } from "./link_mirror.ts";

/** A device's entry, and that of its port if the port is not open yet. */
export interface Draft {
  device: Record<string, unknown>;
  port?: unknown;
  /** By absolute path, the point lists that are to be other than they are. */
  files?: ReadonlyMap<string, Uint8Array>;
}

export interface TestRead {
  read: Device;
  /** The running device whose readings have been used, because it has the link to itself. */
  through?: string;
}

const MAX_WAITING = 4;
const READ_TIMEOUT_MS = 8000;
const DRAFT_NAME = "draft";

export class Workbench {
  readonly #mutex = new Mutex(MAX_WAITING);

  constructor(readonly gateway: Gateway, readonly kept: KeptFiles) {}

  /** By driver, the names of its tools. */
  async tools(): Promise<Record<string, string[]>> {
    const drivers = Object.entries(this.#config.registries.drivers);
    return Object.fromEntries(
      await Promise.all(drivers.map(async ([name, load]) => [name, Object.keys((await load()).tools ?? {})])),
    );
  }

  async use(driverName: string, toolName: string, draft: Draft, input: unknown): Promise<unknown> {
    const all = await this.tools();
    const known = Object.hasOwn(all, driverName) ? all[driverName] : [];
    if (!known.includes(toolName)) {
      throw new Refusal("notFound", `There is no tool ${quote(toolName)}: ${suggest(toolName, known)}`);
    }
    const withDraft: WithDraft<unknown> = (changes, work) =>
      this.#with(
        { ...draft, device: { ...draft.device, driver: driverName, ...changes } },
        ({ settings }, link) => work(settings, link),
      );
    return await (await this.#config.registries.drivers[driverName]()).tools![toolName](input, withDraft);
  }

  /** Runs the draft until each point has been read once. Nothing is written to the device, stored or sent. */
  read(draft: Draft): Promise<TestRead> {
    return this.#with(draft, async (config, link) => ({ read: await readOnce(config, link) }), readBeside);
  }

  get #config(): Config {
    return this.gateway.config as Config;
  }

  /** `beside` takes the place of `work` where a running device of the same kind has the link to itself. */
  #with<Result>(
    draft: Draft,
    work: (config: DeviceConfig, link: Link) => Promise<Result>,
    beside?: (config: DeviceConfig, link: Link, owner: Device) => Promise<Result>,
  ): Promise<Result> {
    return this.#mutex.run(async () => {
      const files = draft.files ?? new Map();
      const config = await this.kept.withDrafts("test", files, (standIns) => this.#check(draft, standIns));
      const { address, driver, settings } = config;
      if (address === undefined) {
        throw new Refusal("invalid", "Only a device with a port or a host can be tried. Give it one.");
      }
      const label = linkLabel(address);
      const running = this.gateway.links.get(label);
      if (running === undefined) {
        const link = (await this.gateway.createLinks([address])).get(label)!;
        return await work(config, link).finally(() => link.close());
      }
      const owner = this.#config.devices.find((other) =>
        !other.isDisabled && other.address && linkLabel(other.address) === label
      )!;
      if (address.kind === "port" && !isDeepStrictEqual(address, running.address)) {
        throw new Refusal(
          "conflict",
          `${owner.name} is using ${label} with its present settings. Apply the new ones on trial to try them.`,
        );
      }
      const protocol = owner.driver.protocol(owner.settings);
      const isAlike = driver.protocol(settings) === protocol;
      if (driver.sharesLinks && isAlike) return await work(config, running);
      if (isAlike && beside) return await beside(config, running, this.gateway.device(owner.name));
      if (isAlike) {
        throw new Refusal(
          "conflict",
          `${owner.name} is using ${label}. Look at its points, or disable it to try this.`,
        );
      }
      throw new Refusal(
        "conflict",
        `${owner.name} is using ${label}, and speaks ${protocol}. Make them alike, or disable it.`,
      );
    });
  }

  async #check({ device, port }: Draft, standIns: StandIns): Promise<DeviceConfig> {
    const { file, registries, ports: running } = this.#config;
    const name = `${device.port}`;
    const known = port === undefined && Object.hasOwn(running, name) ? running[name] : undefined;
    const ports = port === undefined && known === undefined
      ? {}
      : { [name]: port ?? { path: known!.path, baud: known!.baud || 9600 } };
    // Every value of a configuration is text. Variables are not expanded, so a draft cannot be used to read them.
    const asText = (_key: string, value: unknown): unknown => typeof value === "object" ? value : `${value}`;
    const value = JSON.parse(JSON.stringify({ ports, devices: { [DRAFT_NAME]: device } }), asText);
    const source: Source = { value, places: new Map(), unresolved: new Set(), typedAs: new Map() };
    const problems: Problem[] = [];
    const mayQuote = (path: string): boolean => isQuotableFromAfar(path, file, this.#config);
    const checker = new Checker(source, problems, (path) => resolve(dirname(file), path), mayQuote, { standIns });
    const { devices: [config] } = await checkDevices(registries.drivers, checker, true);
    if (problems.length > 0) throw new ConfigError("the draft", problems);
    return known === undefined ? config : { ...config, address: { kind: "port", name, serial: known } };
  }
}

async function readOnce(config: DeviceConfig, link: Link, givenUp?: Promise<void>): Promise<Device> {
  const events = new Emitter<DeviceEvents>(() => {});
  const publisher = draftPublisher();
  const surroundings = {
    publisher,
    position: new GatewayPosition(),
    events,
    driverStates: new DriverStates(publisher, new OpenProblems(() => {}), false),
    shared: new Map(),
    log: () => {},
    isReadOnly: true,
  };
  const device = new Device({ ...config, report: undefined, isDisabled: false }, link, surroundings, NO_OTHERS);
  const [unread, { promise, resolve }] = [new Set(device.points.values()), Promise.withResolvers<void>()];
  events.on("acquired", ({ points }) => {
    for (const point of points) unread.delete(point);
    if (unread.size === 0) resolve();
  });
  givenUp?.then(resolve);
  device.start();
  await waitAtMost(READ_TIMEOUT_MS, promise);
  await device.stop();
  return device;
}

/** A second client would disturb `owner`, so the draft is given what that one receives. */
async function readBeside(config: DeviceConfig, link: Link, owner: Device): Promise<TestRead> {
  // Only one device of such a driver can be on a link, so the draft is of this one.
  if (config.driver.isExclusive) return { read: owner, through: owner.name };
  const unknownRequest = Promise.withResolvers<void>();
  let isRequestUnknown = false;
  const mirror = mirrorOf(link, () => {
    isRequestUnknown = true;
    unknownRequest.resolve();
  });
  const read = await readOnce(config, mirror, unknownRequest.promise).finally(() => mirror.stop());
  if (!isRequestUnknown) return { read, through: owner.name };
  const cause = `${owner.name} is using ${
    linkLabel(link.address)
  }, and would take the answer to a new request for its own`;
  throw new Refusal("conflict", `${cause}. Apply the change on trial to try it.`);
}

const NO_OTHERS: OtherDevices = {
  onAcquired: () => ({ [Symbol.dispose]: () => {} }),
  settled: () => ({ value: null, reason: "a draft sees no other device", timeMs: epochNowMs() }),
  named: () => undefined,
};

/** A draft has no past, and leaves none. */
function draftPublisher(): Publisher {
  const store = { isOpen: false, state: () => undefined, saveState: () => Promise.resolve() };
  const publisher = {
    publish: () => Promise.resolve(0),
    pollPublisher: () => () => {},
    endPolls: () => {},
    budgetIntervalMs: () => 0,
    shaper: { settings: {} },
    clock: new ClockWatch(store),
    store,
  };
  return publisher as unknown as Publisher;
}
