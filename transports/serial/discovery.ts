// The machine's serial ports, from sysfs alone: opening a port raises DTR, which resets some devices. These files
// live in the kernel's memory, so reading them does not wait.

import { basename, dirname, join, resolve } from "node:path";
import { attempt } from "../../core/base/attempt.ts";

export interface UsbIdentity {
  /** Four hexadecimal digits each. */
  vendorId: string;
  productId: string;
  manufacturer?: string;
  product?: string;
  serialNumber?: string;
  /** Where it is plugged in, such as 1-1.2. */
  socket: string;
  /** Tells the ports of one adapter apart: the interface, a point, and the port on that. */
  channel: string;
}

export interface PortInfo {
  path: string;
  /** The name to configure, which survives replugging and rebooting, if udev has made one. */
  stablePath?: string;
  byId?: string;
  byPath?: string;
  driver?: string;
  usb?: UsbIdentity;
  /** Whether the kernel writes its messages here. */
  isConsole: boolean;
}

const NO_UART = "0";

/** Where the machine's /sys and /dev are. A container may have them below another directory. */
function systemPath(path: string): string {
  return join(Deno.env.get("SLUICE_SYSTEM_ROOT") ?? "/", path);
}

export function realPath(path: string): string | undefined {
  return attempt(() => Deno.realPathSync(path));
}

function attribute(directory: string, name: string): string | undefined {
  return attempt(() => Deno.readTextFileSync(join(directory, name)).trim()) || undefined;
}

function namesIn(directory: string): string[] {
  return attempt(() => Array.from(Deno.readDirSync(directory), ({ name }) => name)) ?? [];
}

/** In the order of their names. */
export function findPorts(): PortInfo[] {
  const consoles = attribute(systemPath("sys/class/tty/console"), "active")?.split(" ") ?? [];
  const [byIds, byPaths] = ["by-id", "by-path"].map((kind) => linksByTarget(systemPath(`dev/serial/${kind}`)));
  // Virtual consoles and the like are most of the entries, so they are passed over by name.
  const names = namesIn(systemPath("sys/class/tty")).filter((name) =>
    !/^(tty\d*|[pt]ty[a-ep-z][\da-f]|console|ptmx)$/.test(name)
  );
  return names.sort(byNumber).flatMap((name) => {
    const directory = systemPath(`sys/class/tty/${name}`);
    const device = realPath(join(directory, "device"));
    // The kernel lists a fixed number of ttyS ports, whether or not a UART is behind them.
    if ((device === undefined && !name.startsWith("rfcomm")) || attribute(directory, "type") === NO_UART) return [];
    const path = systemPath(`dev/${name}`);
    const [byId, byPath] = [byIds.get(path), byPaths.get(path)];
    const usb = device === undefined ? undefined : usbIdentity(device);
    return {
      path,
      // Alike adapters with no serial number all claim the same by-id name.
      stablePath: usb?.serialNumber === undefined ? byPath : byId ?? byPath,
      byId,
      byPath,
      driver: device && driverOf(device),
      usb,
      isConsole: consoles.includes(name),
    };
  });
}

function byNumber(first: string, second: string): number {
  const [a, b] = [first, second].map((name) => name.replace(/\d+$/, (digits) => digits.padStart(6, "0")));
  return a < b ? -1 : 1;
}

function linksByTarget(directory: string): Map<string, string> {
  return new Map(
    namesIn(directory).sort().reverse().map((name) => {
      const link = join(directory, name);
      return [resolve(directory, attempt(() => Deno.readLinkSync(link)) ?? name), link];
    }),
  );
}

function* upwardsFrom(device: string): Generator<string> {
  for (let directory = device; !["devices", ""].includes(basename(directory)); directory = dirname(directory)) {
    yield directory;
  }
}

function driverOf(device: string): string | undefined {
  // Since Linux 6.5 two generic devices stand between a UART and its driver.
  return upwardsFrom(device).map((directory) => attempt(() => basename(Deno.readLinkSync(join(directory, "driver")))))
    .find((driver) => driver !== "port" && driver !== "ctrl");
}

function usbIdentity(device: string): UsbIdentity | undefined {
  const usbInterface = upwardsFrom(device).find((directory) => /^\d+-[\d.]+:\d+\.\d+$/.test(basename(directory)));
  if (usbInterface === undefined) return undefined;
  const adapter = dirname(usbInterface);
  const [vendorId, productId] = [attribute(adapter, "idVendor"), attribute(adapter, "idProduct")];
  if (vendorId === undefined || productId === undefined) return undefined;
  return {
    vendorId,
    productId,
    manufacturer: attribute(adapter, "manufacturer"),
    product: attribute(adapter, "product"),
    serialNumber: attribute(adapter, "serial"),
    socket: basename(adapter),
    channel: `${usbInterface.split(".").at(-1)}.${attribute(device, "port_number") ?? 0}`,
  };
}

/** Whether `name`, which may be a link or a USB socket, leads to this port. */
export function isNameOf(port: Pick<PortInfo, "path" | "byId" | "byPath" | "usb">, name: string): boolean {
  if ([port.path, port.byId, port.byPath, port.usb?.socket].includes(name)) return true;
  const device = realPath(name);
  return device !== undefined && device === realPath(port.path);
}
