import { isUsbSocket } from "../../core/pipeline/link/serial_settings.ts";
import { SerialError } from "../../core/pipeline/link/serial_error.ts";
import { findPorts, isNameOf, type PortInfo, realPath, type UsbIdentity } from "./discovery.ts";
import { absent } from "./failures.ts";

const SERIAL_KEYS = ["vendorId", "productId", "serialNumber", "channel"] as const;

/** Whether the kernel hands this name to whichever adapter comes first. */
export function isNumberedUsbName(path: string): boolean {
  return /\/tty(USB|ACM)\d+$/.test(path);
}

/** Finds the port behind a name at each opening. A numbered name stays with the adapter that it first led to. */
export class PortLocator {
  #adapter: UsbIdentity | undefined;
  #isUnique = false;

  constructor(readonly name: string) {}

  locate(): PortInfo {
    const { name } = this;
    if (this.#adapter !== undefined) return this.#findAgain(this.#adapter);
    if (isUsbSocket(name)) return this.#findInSocket();
    const ports = realPath(name) === undefined ? [] : findPorts();
    const port = ports.find((port) => isNameOf(port, name)) ?? { path: name, isConsole: false };
    return isNumberedUsbName(name) ? this.#follow(port, ports) : port;
  }

  #findInSocket(): PortInfo {
    const ports = findPorts().filter(({ usb }) => usb?.socket === this.name);
    if (ports.length === 0) throw absent(`the adapter in USB socket ${this.name}`);
    if (ports.length === 1) return ports[0];
    const message =
      `the adapter in USB socket ${this.name} has ${ports.length} ports. Take a path from "sluice ports".`;
    throw new SerialError("invalid", message);
  }

  // Opening whatever has the old number now would pass another device's data off as this one's.
  #findAgain(adapter: UsbIdentity): PortInfo {
    const ports = findPorts();
    const itself = this.#isUnique ? ports.filter(sharing(adapter, SERIAL_KEYS)) : [];
    // A broken adapter is replaced where it sat.
    const port = itself.length === 1 ? itself[0] : ports.find(sharing(adapter, ["socket", "channel"]));
    if (port !== undefined) return this.#follow(port, ports);
    const fix = `Plug ${this.#isUnique ? "it in, or another" : "it"} into USB socket ${adapter.socket}.`;
    throw new SerialError("notFound", `the adapter that was ${this.name} is unplugged. ${fix}`);
  }

  #follow(port: PortInfo, ports: PortInfo[]): PortInfo {
    this.#adapter = port.usb;
    // Cheap adapters have no serial number, or all the same one.
    this.#isUnique = port.usb !== undefined && ports.filter(sharing(port.usb, SERIAL_KEYS)).length === 1;
    return port;
  }
}

function sharing(adapter: UsbIdentity, keys: readonly (keyof UsbIdentity)[]): (port: PortInfo) => boolean {
  return ({ usb }) => keys.every((key) => adapter[key] !== undefined && usb?.[key] === adapter[key]);
}
