// What happens to the ports of this machine, for any listener in this process.

import { attempt } from "../../core/base/attempt.ts";
import { Emitter } from "../../core/base/emitter.ts";
import { portNameIn } from "../../core/pipeline/link/comm_uri.ts";
import { findPorts, isNameOf, type PortInfo, realPath } from "./discovery.ts";

/**
 * Says that a port has come, has gone or has data.
 *
 * ```ts
 * import type { SerialEvent } from "sluice";
 *
 * const isArrival = ({ type }: SerialEvent): boolean => type === "attach";
 * ```
 */
export interface SerialEvent {
  /** `data` is for ports that this process has open, and leaves the bytes to whoever reads the port. */
  type: "attach" | "detach" | "data";
  port: PortInfo;
}

export interface SerialEventOptions {
  /** Limits the events to one port: a path, a link, a USB socket or a comm: URI. It need not exist yet. */
  port?: string;
}

// Watching /dev instead would wake the process for every byte that is written to any terminal.
const SCAN_MS = 500;

const emitter = new Emitter<{ event: SerialEvent }>((message) => console.error(`serial events: ${message}`));
/** Paths that sysfs may not know, such as links to ptys, each with an owner. */
const extraPaths = new Map<object, string>();
/** By path and inode, because a quick replug keeps the path. */
let present = new Map<string, PortInfo>();
let unsettled = new Set<string>();
let scanTimer: ReturnType<typeof setInterval> | undefined;

/**
 * Reports ports that come, go and have data. Calls the listener until the result is disposed of. Ports that are there
 * already cause no `attach`.
 *
 * ```ts
 * import { onSerialEvent } from "sluice";
 *
 * using _listener = onSerialEvent(({ type, port }) => console.log(type, port.path));
 * ```
 */
export function onSerialEvent(listener: (event: SerialEvent) => unknown, options: SerialEventOptions = {}): Disposable {
  const name = options.port && portNameIn(options.port);
  const resources = new DisposableStack();
  resources.defer(() => {
    if (emitter.has("event")) return;
    clearInterval(scanTimer);
    scanTimer = undefined;
  });
  announceOpened();
  if (name) resources.use(watchPath(name));
  present = scan();
  scanTimer ??= setInterval(announceChanges, SCAN_MS);

  // A link is gone by the time that its port is detached, so the verdict from before then is kept.
  const verdicts = new WeakMap<PortInfo, boolean>();
  const isWanted = (port: PortInfo): boolean => {
    if (name && !verdicts.has(port)) verdicts.set(port, isNameOf(port, name));
    return !name || verdicts.get(port)!;
  };
  present.forEach(isWanted);
  resources.use(emitter.on("event", (event) => isWanted(event.port) ? listener(event) : undefined));
  return resources;
}

/** Has a path that sysfs may not know attached and detached like any port. */
export function watchPath(path: string): Disposable {
  const owner = {};
  extraPaths.set(owner, path);
  return { [Symbol.dispose]: () => extraPaths.delete(owner) };
}

export function announceData(port: PortInfo): void {
  if (emitter.has("event")) emitter.emit("event", { type: "data", port });
}

/** Whoever opens a port learns of its return, and of its loss, before the next scan would. */
export function announceOpened(): void {
  if (scanTimer !== undefined) announceChanges(true);
}

export function announceLoss({ path }: PortInfo): void {
  for (const [key, port] of present) {
    if (port.path === path && present.delete(key)) emitter.emit("event", { type: "detach", port });
  }
}

function scan(): Map<string, PortInfo> {
  const ports = findPorts();
  const watched = [...extraPaths.values(), ...present.values().map(({ path }) => path)];
  for (const path of watched) {
    const isDevice = attempt(() => Deno.statSync(path).isCharDevice);
    if (isDevice && !ports.some((port) => realPath(port.path) === realPath(path))) {
      ports.push({ path, isConsole: false });
    }
  }
  return new Map(ports.map((port) => {
    const key = `${port.path} ${attempt(() => Deno.statSync(port.path).ino)}`;
    return [key, Object.assign(present.get(key) ?? {}, port)];
  }));
}

/** `isSettled` is for when a port has just been opened, which shows that udev has finished with it. */
function announceChanges(isSettled = false): void {
  const before = present;
  const after = present = scan();
  // An adapter is announced at its second sighting, by when udev has given it its links and its group.
  const seenBefore = unsettled;
  unsettled = new Set(after.keys().filter((key) => !isSettled && !before.has(key) && !seenBefore.has(key)));
  for (const key of unsettled) after.delete(key);
  for (const [key, port] of before) if (!after.has(key)) emitter.emit("event", { type: "detach", port });
  for (const [key, port] of after) if (!before.has(key)) emitter.emit("event", { type: "attach", port });
}
