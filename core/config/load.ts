import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import { setTimeout as delay } from "node:timers/promises";
import * as v from "valibot";
import { readAtMost } from "../bounded_read.ts";
import type { DeviceConfig, Driver, DriverRegistry } from "../devices/driver.ts";
import { messageOf, UserError } from "../errors.ts";
import { hostAddress, isUsbSocket, type LinkAddress, linkLabel, type SerialSettings } from "../link/address.ts";
import type { LogSettings } from "../log.ts";
import type { MessagingSettings } from "../payload/publisher.ts";
import { isCommUri } from "../serial/comm_uri.ts";
import type { ServiceConfig, ServiceRegistry } from "../services/service.ts";
import type { StoreSettings } from "../store/capacity.ts";
import { decodeText, EncodingError, quote, suggest } from "../text.ts";
import type { UplinkSettings } from "../uplink/settings.ts";
import { Checker } from "./checker.ts";
import type { CommonDeviceKeys } from "./device_entry.ts";
import { fingerprintOf } from "./fingerprint.ts";
import { choice } from "./fields.ts";
import { messagingSettings, uplinkSettings } from "./mqtt_entry.ts";
import { AUTO_BAUD_OBJECTION, portEntry } from "./port_entry.ts";
import { advice, ConfigError, type KeyPath } from "./problem.ts";
import { readQuickYaml } from "./quick_yaml.ts";
import { fileSchema, MAX_DEVICES } from "./schema.ts";
import { type SecuritySettings, securitySettings } from "./security_entries.ts";
import { type Environment, isRecord, type ParsedSource, substitute } from "./source.ts";
import { section } from "./structure.ts";

/** A checked configuration, with defaults filled in and paths made absolute. */
export interface Config {
  /** Where it is, or would be, and what it says. */
  file: string;
  text: string;
  registries: Registries;
  /** By part, such as "mqtt" or "devices.meter". A part whose fingerprint stays the same need not restart. */
  fingerprints: Map<string, string>;
  /** As typed, for each of LOCAL_KEYS. */
  localValues: unknown[];
  log: LogSettings;
  gateway: { account: string; id: string; stateDir: string };
  security: SecuritySettings;
  uplink?: UplinkSettings;
  messaging: MessagingSettings;
  store: StoreSettings;
  ports: Record<string, SerialSettings>;
  devices: DeviceConfig[];
  services: ServiceConfig[];
}

export interface Registries {
  drivers: DriverRegistry;
  services: ServiceRegistry;
}

type CheckedDevice = Omit<DeviceConfig, "address" | "fingerprint"> & { keys: CommonDeviceKeys };

export interface CheckOptions {
  /** Adds the services' checks for faults that would not stop the gateway from starting. */
  isThorough?: boolean;
  /** What the checked configuration would replace. */
  running?: Config;
  isRemote?: boolean;
}

export const MAX_FILE_BYTES: number = 4 * 1024 * 1024;
// These say what code may run.
const LOCAL_KEYS = [["apps", "directory"]];
const MAX_UNBROKEN_MS = 5;

/** Throws a ConfigError with all that is wrong. Reads only the file, those that it names, and the environment. */
export async function loadConfig(
  file: string,
  registries: Registries,
  environment: Environment = (name) => Deno.env.get(name),
  options?: CheckOptions,
): Promise<Config> {
  return await loadConfigText(file, await readConfigText(file), registries, environment, options);
}

/** The same, for a text that is to stand in `file`. */
export async function loadConfigText(
  file: string,
  text: string,
  registries: Registries,
  environment: Environment = (name) => Deno.env.get(name),
  options?: CheckOptions,
): Promise<Config> {
  let isResolved = true;
  const value = readQuickYaml(text, {
    substitute: (typed) => substitute(typed, environment, () => (isResolved = false, "")),
  });
  try {
    const source = { value, places: new Map(), unresolved: new Set<string>() };
    if (value && isResolved) return await checkConfig(file, text, { source, problems: [] }, registries, options);
  } catch (error) {
    // Only the library knows the place of each fault.
    if (!(error instanceof ConfigError)) throw error;
  }
  const { readSource } = await import("./read_source.ts");
  return await checkConfig(file, text, readSource(text, environment), registries, options);
}

/** The same, for a text that has been parsed. */
export async function checkConfig(
  file: string,
  text: string,
  { source, problems }: ParsedSource,
  registries: Registries,
  { isThorough, running, isRemote }: CheckOptions = {},
): Promise<Config> {
  const { drivers, services } = registries;
  if (source === undefined) throw new ConfigError(file, problems);
  const absolute = (path: string): string => resolve(dirname(file), path);
  const checker = new Checker(source, problems, absolute);
  const sections = checker.parse(fileSchema(Object.keys(services)), source.value, []);

  // These work on the unchecked values, so that a fault in one section does not hide those in another.
  const portEntries = mapAt(source.value, "ports");
  const ports = readPorts(portEntries, checker);
  const devices: CheckedDevice[] = [];
  let breakMs = 0;
  for (const [name, entry] of Object.entries(mapAt(source.value, "devices")).slice(0, MAX_DEVICES)) {
    // A running gateway goes on polling meanwhile.
    if (running && performance.now() > breakMs) {
      breakMs = await delay(1).then(() => performance.now() + MAX_UNBROKEN_MS);
    }
    const device = await checkDevice(name, entry, drivers, checker);
    if (device !== undefined) devices.push(device);
    if (isRecord(entry) && isCommUri(entry.port)) {
      const portName = addInlinePort(entry.port, ["devices", name, "port"], ports, checker);
      if (device !== undefined) device.keys.port = portName;
    } else {
      checkPortExists(name, entry, Object.keys(portEntries), checker);
    }
    if (device?.driverName === "modbus" && ports[device.keys.port!]?.keepsBaud) {
      checker.report(["devices", name, "port"], AUTO_BAUD_OBJECTION);
    }
  }
  checkSharedLinks(devices, checker);
  const typedServices = await parseServices(services, checker);
  if (sections === undefined || problems.length > 0) throw new ConfigError(file, problems);

  const { gateway, mqtt, store, log } = sections;
  const typed = source.value as Record<string, Record<string, unknown>>;
  const stateDir = absolute(gateway.stateDir);
  const addressOf = ({ port, host, transport }: CommonDeviceKeys): LinkAddress | undefined =>
    port === undefined ? host && hostAddress(host, transport) : { kind: "port", name: port, serial: ports[port] };
  const deviceConfigs = devices.map(({ keys, ...device }) => ({
    ...device,
    address: addressOf(keys),
    report: keys.report,
    attachPosition: keys.attachPosition,
    fingerprint: fingerprintOf(typed.devices[device.name], addressOf(keys), checker.stampsAt("devices", device.name)),
  }));
  for (const config of typedServices) {
    const { key, service, settings } = config;
    const context = checker.contextAt([key]);
    if (service.load) config.settings = await service.load(settings, context, deviceConfigs, ports);
    if (isThorough && config.settings !== undefined) await service.check?.(config.settings, context);
  }
  const security = await securitySettings(sections, checker.contextAt([]));
  const uplink = mqtt && await uplinkSettings(mqtt, gateway, checker.contextAt(["mqtt"]));
  const localValues = LOCAL_KEYS.map(([section, key]) => typed[section]?.[key]);
  if (running && stateDir !== running.gateway.stateDir) {
    checker.report(
      ["gateway", "stateDir"],
      advice("it cannot change while the gateway runs", "stop it, and move the directory"),
    );
  }
  for (const [index, keys] of LOCAL_KEYS.entries()) {
    if (!isRemote || localValues[index] === running?.localValues[index]) continue;
    checker.report(keys, advice("it cannot be changed from afar", "edit the file on the gateway"));
  }
  if (problems.length > 0) throw new ConfigError(file, problems);

  const identity = fingerprintOf(gateway.account, gateway.id);
  const allDevices = fingerprintOf(...deviceConfigs.map(({ name, fingerprint }) => name + fingerprint));
  for (const config of typedServices) {
    config.fingerprint = fingerprintOf(
      typed[config.key],
      identity,
      ...config.service.isLive ? [ports] : [allDevices, typed.pki],
    );
  }
  const fingerprints = new Map([
    ["gateway", identity],
    ["http", fingerprintOf(sections.http, security.tls && fingerprintOf(typed.pki, identity))],
    ["store", fingerprintOf(store)],
    ["log", fingerprintOf(log)],
    ...deviceConfigs.map(({ name, fingerprint }) => [`devices.${name}`, fingerprint] as const),
    ...typedServices.map(({ key, fingerprint }) => [key, fingerprint!] as const),
  ]);
  // Sparkplug's births name the devices.
  if (mqtt) {
    fingerprints.set(
      "mqtt",
      fingerprintOf(typed.mqtt, identity, checker.stampsAt("mqtt"), mqtt.encoding === "sparkplug" && allDevices),
    );
  }
  return {
    file,
    text,
    registries,
    fingerprints,
    localValues,
    log,
    gateway: { ...gateway, stateDir },
    security,
    uplink,
    messaging: messagingSettings(mqtt, gateway),
    store,
    ports,
    devices: deviceConfigs,
    services: typedServices,
  };
}

export async function readConfigText(file: string): Promise<string> {
  try {
    // As a stream, because a pipe or a device has no size to ask for.
    const bytes = await readAtMost((await Deno.open(file)).readable, MAX_FILE_BYTES);
    if (bytes === undefined) throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    return decodeText(bytes);
  } catch (error) {
    if (error instanceof EncodingError) {
      const message = advice(error.message, "save the file as UTF-8");
      throw new ConfigError(file, [{ line: error.line, column: 1, path: [], message }]);
    }
    const cause = error instanceof Deno.errors.NotFound ? "there is no such file" : messageOf(error);
    throw new UserError(`${file}: ${advice(cause, "give the path of a readable YAML configuration")}`);
  }
}

function mapAt(parent: unknown, key: string): Record<string, unknown> {
  return isRecord(parent) && isRecord(parent[key]) ? parent[key] : {};
}

async function checkDevice(
  name: string,
  entry: unknown,
  drivers: DriverRegistry,
  checker: Checker,
): Promise<CheckedDevice | undefined> {
  const path = ["devices", name];
  const driverOnly = isRecord(entry) ? ("driver" in entry ? { driver: entry.driver } : {}) : entry;
  const driverName = checker.parse(section({ driver: choice(Object.keys(drivers)) }), driverOnly, path)?.driver;
  if (driverName === undefined) return undefined;
  const driver = await drivers[driverName]() as Driver<unknown, CommonDeviceKeys>;
  const keys = checker.parse(driver.schema, entry, path);
  if (keys === undefined) return undefined;
  const settings = driver.load ? await driver.load(keys, checker.contextAt(path)) : keys;
  return settings === undefined ? undefined : { name, driverName, driver, settings, keys };
}

async function parseServices(services: ServiceRegistry, checker: Checker): Promise<ServiceConfig[]> {
  const file = checker.source.value;
  const configs: ServiceConfig[] = [];
  for (const [key, load] of Object.entries(services)) {
    if (!isRecord(file) || !(key in file)) continue;
    const service = await load();
    configs.push({ key, service, settings: checker.parse(service.schema, file[key], [key]) });
  }
  return configs;
}

function checkPortExists(name: string, entry: unknown, portNames: string[], checker: Checker): void {
  if (!isRecord(entry) || typeof entry.port !== "string" || "host" in entry || portNames.includes(entry.port)) return;
  const fix = portNames.length === 0 || entry.port.startsWith("/")
    ? "add an entry with the path and the baud rate under ports, and give its name here"
    : suggest(entry.port, portNames);
  checker.report(["devices", name, "port"], advice(`ports has no entry ${quote(entry.port)}`, fix));
}

/** The valid entries. The faults inside the others are reported with the rest of the file's. */
function readPorts(entries: Record<string, unknown>, checker: Checker): Record<string, SerialSettings> {
  const ports: Record<string, SerialSettings> = {};
  const namesByPath = new Map<string, string>();
  for (const [name, entry] of Object.entries(entries)) {
    const { success, output } = v.safeParse(portEntry, entry);
    const typedPath = success ? output.path : isRecord(entry) && entry.path;
    if (typeof typedPath !== "string" || typedPath === "") continue;
    const path = portPath(typedPath, checker);
    if (success) ports[name] = { ...output, path };
    const first = namesByPath.get(path);
    if (first === undefined) namesByPath.set(path, name);
    else checker.report(["ports", name, "path"], advice(`port ${first} has this path too`, "let the devices share it"));
  }
  return ports;
}

/** Returns the name of the port that a device's comm: URI stands for. A new one is named by its path. */
function addInlinePort(
  uri: string,
  place: KeyPath,
  ports: Record<string, SerialSettings>,
  checker: Checker,
): string | undefined {
  const typed = checker.parse(portEntry, uri, place);
  if (typed === undefined) return undefined;
  const port = { ...typed, path: portPath(typed.path, checker) };
  const name = Object.keys(ports).find((name) => ports[name].path === port.path) ?? port.path;
  if (!isDeepStrictEqual(ports[name] ??= port, port)) {
    checker.report(place, advice(`port ${name} has this path with other settings`, "let the devices share one entry"));
  }
  return name;
}

function portPath(typed: string, checker: Checker): string {
  return isUsbSocket(typed) ? typed : checker.resolvePath(typed);
}

function checkSharedLinks(devices: CheckedDevice[], checker: Checker): void {
  const firstOnLink = new Map<string, { name: string; protocol: string }>();
  for (const { name, driver, settings, keys: { port, host, transport } } of devices) {
    if (port === undefined && host === undefined) continue;
    const label = host ? linkLabel(hostAddress(host, transport)) : `port ${port}`;
    const protocol = driver.protocol(settings);
    const first = firstOnLink.get(label) ?? { name, protocol };
    firstOnLink.set(label, first);
    if (driver.isExclusive && first.name !== name) {
      checker.report(
        ["devices", name],
        advice(`${first.name} is on ${label} too, so all would count twice`, "correct one address"),
      );
    }
    if (first.protocol === protocol) continue;
    const cause = `it speaks ${protocol}, but shares ${label} with ${first.name}, which speaks ${first.protocol}`;
    checker.report(["devices", name], advice(cause, "make them alike, or move one"));
  }
}
