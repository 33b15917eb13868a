import { dirname, resolve } from "node:path";
import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { readAtMost } from "../bounded_read.ts";
import type { DeviceConfig, Driver, DriverRegistry } from "../devices/driver.ts";
import { messageOf, UserError } from "../errors.ts";
import { hostAddress, isUsbSocket, type LinkAddress, linkLabel, type SerialSettings } from "../link/address.ts";
import type { MessagingSettings } from "../payload/publisher.ts";
import { isCommUri } from "../serial/comm_uri.ts";
import type { ServiceConfig, ServiceRegistry } from "../services/service.ts";
import type { StoreSettings } from "../store/capacity.ts";
import { decodeText, EncodingError, quote, suggest } from "../text.ts";
import type { UplinkSettings } from "../uplink/settings.ts";
import type { CommonDeviceKeys } from "./device_entry.ts";
import { choice, type Field } from "./fields.ts";
import type { LoadContext } from "./load_context.ts";
import { messagingSettings, uplinkSettings } from "./mqtt_entry.ts";
import { AUTO_BAUD_OBJECTION, portEntry } from "./port_entry.ts";
import { advice, ConfigError, type KeyPath, type Problem } from "./problem.ts";
import { fileSchema, MAX_DEVICES } from "./schema.ts";
import { type SecuritySettings, securitySettings } from "./security_entries.ts";
import { type Environment, isRecord, readSource, type Source } from "./source.ts";
import { section } from "./structure.ts";

/** A checked configuration, with defaults filled in and paths made absolute. */
export interface Config {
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

type CheckedDevice = Omit<DeviceConfig, "address"> & { keys: CommonDeviceKeys };

const MAX_FILE_BYTES = 4 * 1024 * 1024;

/**
 * Throws a ConfigError with all that is wrong. Reads only the file, those that it names, and the environment.
 * `isThorough` adds the services' checks for faults that would not stop the gateway from starting.
 */
export async function loadConfig(
  file: string,
  { drivers, services }: Registries,
  environment: Environment = (name) => Deno.env.get(name),
  { isThorough = false } = {},
): Promise<Config> {
  const { source, problems } = readSource(await readText(file), environment);
  if (source === undefined) throw new ConfigError(file, problems);
  const absolute = (path: string): string => resolve(dirname(file), path);
  const checker = new Checker(source, problems, absolute);
  const sections = checker.parse(fileSchema(Object.keys(services)), source.value, []);

  // These work on the unchecked values, so that a fault in one section does not hide those in another.
  const portEntries = mapAt(source.value, "ports");
  const ports = readPorts(portEntries, checker);
  const devices: CheckedDevice[] = [];
  for (const [name, entry] of Object.entries(mapAt(source.value, "devices")).slice(0, MAX_DEVICES)) {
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

  const { gateway, mqtt, store } = sections;
  const addressOf = ({ port, host, transport }: CommonDeviceKeys): LinkAddress | undefined =>
    port === undefined ? host && hostAddress(host, transport) : { kind: "port", name: port, serial: ports[port] };
  const deviceConfigs = devices.map(({ keys, ...device }) => ({
    ...device,
    address: addressOf(keys),
    report: keys.report,
    attachPosition: keys.attachPosition,
  }));
  for (const config of typedServices) {
    const { key, service, settings } = config;
    const context = checker.contextAt([key]);
    if (service.load) config.settings = await service.load(settings, context, deviceConfigs, ports);
    if (isThorough && config.settings !== undefined) await service.check?.(config.settings, context);
  }
  const security = await securitySettings(sections, checker.contextAt([]));
  const uplink = mqtt && await uplinkSettings(mqtt, gateway, checker.contextAt(["mqtt"]));
  if (problems.length > 0) throw new ConfigError(file, problems);
  return {
    gateway: { ...gateway, stateDir: absolute(gateway.stateDir) },
    security,
    uplink,
    messaging: messagingSettings(mqtt, gateway),
    store,
    ports,
    devices: deviceConfigs,
    services: typedServices,
  };
}

class Checker {
  constructor(readonly source: Source, readonly problems: Problem[], readonly resolvePath: (path: string) => string) {}

  contextAt(path: KeyPath): LoadContext {
    return {
      resolvePath: this.resolvePath,
      report: (keys, cause, fix) => this.report([...path, ...keys], advice(cause, fix)),
      reportInFile: (problem) => this.problems.push(problem),
    };
  }

  parse<Value>(schema: Field<Value>, input: unknown, path: KeyPath): Value | undefined {
    const result = v.safeParse(schema, input);
    if (result.success) return result.output;
    for (const issue of result.issues) {
      this.report([...path, ...(issue.path ?? []).map(({ key }) => String(key))], issue.message);
    }
    return undefined;
  }

  report(path: KeyPath, message: string): void {
    if (!this.source.isUnresolved(path)) this.problems.push({ ...this.source.placeOf(path), path, message });
  }
}

async function readText(file: string): Promise<string> {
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
    if (first.protocol === protocol) continue;
    const cause = `it speaks ${protocol}, but shares ${label} with ${first.name}, which speaks ${first.protocol}`;
    checker.report(["devices", name], advice(cause, "make them alike, or move one"));
  }
}
