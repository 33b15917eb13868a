// The devices and their ports. These checks work on the unchecked values, so that a fault in one section does not hide
// those in another.

import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { quote, suggest } from "../../base/text.ts";
import { UTC } from "../../base/time_zone.ts";
import { choice } from "../../input/fields.ts";
import type { LoadContext } from "../../input/load_context.ts";
import { type KeyPath } from "../../input/problem.ts";
import { isRecord, mapAt } from "../../input/source.ts";
import { section } from "../../input/structure.ts";
import type { CommonDeviceKeys } from "../../pipeline/devices/device_entry.ts";
import type { DeviceConfig, Driver, DriverRegistry } from "../../pipeline/devices/driver.ts";
import { hostAddress, type LinkAddress, linkLabel } from "../../pipeline/link/address.ts";
import { isUsbSocket, type SerialSettings } from "../../pipeline/link/serial_settings.ts";
import { isCommUri } from "../../pipeline/link/comm_uri.ts";
import { portEntry } from "../../pipeline/link/port_entry.ts";
import type { PointSpec } from "../../pipeline/points/point.ts";
import { checkRules, type PointRules } from "../../pipeline/points/rules.ts";
import { checkReferences } from "./check_references.ts";
import { Checker } from "./checker.ts";
import { fingerprintOf } from "./fingerprint.ts";
import type { RunningCheck } from "./running_check.ts";
import { MAX_DEVICES, timeZoneField } from "./schema.ts";

type PortsAndDevices = { ports: Record<string, SerialSettings>; devices: DeviceConfig[] };
type CheckedDevice = Omit<DeviceConfig, "address" | "fingerprint"> & { keys: CommonDeviceKeys };

/** Resolves to the valid ports and devices. With `isRunning`, the gateway goes on polling meanwhile. */
export async function checkDevices(
  drivers: DriverRegistry,
  checker: Checker,
  isRunning: boolean,
): Promise<PortsAndDevices> {
  const whileRunning = isRunning ? new (await import("./running_check.ts")).RunningCheck() : undefined;
  try {
    return await checkAll(drivers, checker, whileRunning);
  } finally {
    whileRunning?.threads.stop();
  }
}

async function checkAll(
  drivers: DriverRegistry,
  checker: Checker,
  whileRunning: RunningCheck | undefined,
): Promise<PortsAndDevices> {
  const portEntries = mapAt(checker.source.value, "ports");
  const entries = mapAt(checker.source.value, "devices");
  const ports = readPorts(portEntries, checker);
  const devices: CheckedDevice[] = [];
  for (const [name, entry] of Object.entries(entries).slice(0, MAX_DEVICES)) {
    await whileRunning?.takeBreak();
    const device = await checker.part(`device ${name}`, () => checkDevice(name, entry, drivers, checker, whileRunning));
    if (device !== undefined) devices.push(device);
    if (isRecord(entry) && isCommUri(entry.port)) {
      const portName = addInlinePort(entry.port, ["devices", name, "port"], ports, checker);
      if (device !== undefined) device.keys.port = portName;
    } else {
      checkPortExists(name, entry, Object.keys(portEntries), checker);
    }
    const serial = device?.keys.port === undefined ? undefined : ports[device.keys.port];
    const fault = serial && device!.driver.portFault?.(serial);
    if (fault !== undefined) checker.report(["devices", name, "port"], fault);
  }
  checkSharedLinks(devices.filter(({ isDisabled }) => !isDisabled), ports, checker);
  const zone = v.safeParse(timeZoneField, mapAt(checker.source.value, "gateway").timeZone);
  const timeZone = zone.success && zone.output !== UTC ? zone.output : undefined;
  const complete = ({ keys, ...device }: CheckedDevice): DeviceConfig => {
    const { report, intervals, priority, attachPosition, topic, qos, retain, asset } = keys;
    const address = addressOf({ ...device, keys }, ports);
    const ownZone = timeZone && (intervals || report?.when === "window") ? [timeZone] : [];
    const fingerprint = fingerprintOf(
      entries[device.name],
      address,
      checker.stampsAt("devices", device.name),
      ...ownZone,
    );
    const delivery = { ...device.driver.delivery?.(device.settings) ?? { topic, qos, retain }, ...asset && { asset } };
    return { ...device, address, report, intervals, timeZone, priority, attachPosition, delivery, fingerprint };
  };
  return { ports, devices: await checkReferences(Object.keys(entries), devices.map(complete), checker) };
}

function addressOf(
  { driver, settings, keys: { port, host, transport } }: CheckedDevice,
  ports: Record<string, SerialSettings>,
): LinkAddress | undefined {
  const own = driver.address?.(settings);
  if (own !== undefined) return own;
  return port === undefined ? host && hostAddress(host, transport) : { kind: "port", name: port, serial: ports[port] };
}

async function checkDevice(
  name: string,
  entry: unknown,
  drivers: DriverRegistry,
  checker: Checker,
  whileRunning: RunningCheck | undefined,
): Promise<CheckedDevice | undefined> {
  const path = ["devices", name];
  const driverOnly = isRecord(entry) ? ("driver" in entry ? { driver: entry.driver } : {}) : entry;
  const driverName = checker.parse(section({ driver: choice(Object.keys(drivers)) }), driverOnly, path)?.driver;
  if (driverName === undefined) return undefined;
  const driver = await drivers[driverName]() as Driver<unknown, CommonDeviceKeys>;
  const keys = checker.parse(driver.schema, entry, path);
  if (keys === undefined) return undefined;
  const settings = driver.load ? await driver.load(keys, { ...checker.contextAt(path), whileRunning }) : keys;
  if (settings === undefined) return undefined;
  const pointRules = driver.pointRules?.(settings) ??
    checkedRules(
      isRecord(keys.points) ? keys.points : {},
      () => driver.points(settings),
      checker.contextAt([...path, "points"]),
    );
  return { name, driverName, driver, settings, keys, pointRules, isDisabled: keys.enabled === false };
}

function checkedRules(
  rules: Record<string, PointRules>,
  specsOf: () => readonly PointSpec[],
  { report }: LoadContext,
): Record<string, PointRules> {
  if (Object.keys(rules).length === 0) return rules;
  const types = new Map(specsOf().map(({ name, type }) => [name, type]));
  for (const [name, own] of Object.entries(rules)) {
    if (types.has(name)) checkRules(own, types.get(name)!, (key, cause, fix) => report([name, key], cause, fix));
    else report([name], "the device has no such point", suggest(name, [...types.keys()]));
  }
  return rules;
}

function checkPortExists(name: string, entry: unknown, portNames: string[], checker: Checker): void {
  if (!isRecord(entry) || typeof entry.port !== "string" || "host" in entry || portNames.includes(entry.port)) return;
  const fix = portNames.length === 0 || entry.port.startsWith("/")
    ? "add an entry with the path and the baud rate under ports, and give its name here"
    : suggest(entry.port, portNames);
  checker.report(["devices", name, "port"], { cause: `ports has no entry ${quote(entry.port)}`, fix });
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
    const advice = { cause: `port ${first} has this path too`, fix: "let the devices share it" };
    if (first === undefined) namesByPath.set(path, name);
    else checker.report(["ports", name, "path"], advice);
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
    checker.report(place, {
      cause: `port ${name} has this path with other settings`,
      fix: "let the devices share one entry",
    });
  }
  return name;
}

function portPath(typed: string, checker: Checker): string {
  return isUsbSocket(typed) ? typed : checker.resolvePath(typed);
}

function checkSharedLinks(devices: CheckedDevice[], ports: Record<string, SerialSettings>, checker: Checker): void {
  const firstOnLink = new Map<string, { name: string; protocol: string }>();
  for (const device of devices) {
    const { name, driver, settings } = device;
    const address = addressOf(device, ports);
    if (address === undefined) continue;
    const label = linkLabel(address);
    const protocol = driver.protocol(settings);
    const first = firstOnLink.get(label) ?? { name, protocol };
    firstOnLink.set(label, first);
    if (driver.isExclusive && first.name !== name) {
      checker.report(
        ["devices", name],
        { cause: `${first.name} is on ${label} too, so all would count twice`, fix: "correct one address" },
      );
    }
    if (first.protocol === protocol) continue;
    const cause = `it speaks ${protocol}, but shares ${label} with ${first.name}, which speaks ${first.protocol}`;
    checker.report(["devices", name], { cause, fix: "make them alike, or move one" });
  }
}
