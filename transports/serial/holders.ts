// Who has a port open. Only root can see into other users' processes, but everyone can see their locks.

import { basename } from "node:path";
import { setImmediate } from "node:timers/promises";
import { attempt } from "../../core/base/attempt.ts";
import { escapeControls } from "../../core/base/text.ts";
import { findPorts, type PortInfo, realPath } from "./discovery.ts";

export interface Holder {
  pid: number;
  program: string;
}

export interface ListedPort extends PortInfo {
  holders: Holder[];
}

export function describeHolder({ pid, program }: Holder): string {
  return `${escapeControls(program)} (process ${pid})`;
}

function holder(pid: number): Holder | undefined {
  return attempt(() => ({ pid, program: Deno.readTextFileSync(`/proc/${pid}/comm`).trim() }));
}

/** The living process that has left a lock file for the device, as minicom and pppd do. */
export function lockFileHolder(device: string): Holder | undefined {
  const name = `LCK..${basename(device)}`;
  return ["/run/lock", "/var/lock"].values()
    .map((directory) => attempt(() => readLockFile(`${directory}/${name}`, device)))
    .find((found) => found !== undefined);
}

function readLockFile(path: string, device: string): Holder | undefined {
  const { isFile, size } = Deno.lstatSync(path);
  const found = isFile && size < 256 ? holder(parseInt(Deno.readTextFileSync(path))) : undefined;
  // After a crash the number may have passed to another program.
  const isStale = found && attempt(() => openFiles(found.pid).includes(device)) === false;
  return isStale ? undefined : found;
}

function openFiles(pid: number): (string | undefined)[] {
  return Array.from(
    Deno.readDirSync(`/proc/${pid}/fd`),
    ({ name }) => attempt(() => Deno.readLinkSync(`/proc/${pid}/fd/${name}`)),
  );
}

export function flockHolder(device: string): Holder | undefined {
  return attempt(() => {
    const { dev, ino } = Deno.statSync(device);
    const [major, minor] = [(dev >> 8) & 0xfff, (dev & 0xff) | ((dev >>> 12) & 0xfff00)]
      .map((number) => number.toString(16).padStart(2, "0"));
    const lock = new RegExp(`^\\d+: FLOCK +\\S+ +\\S+ +(\\d+) ${major}:${minor}:${ino} `, "m");
    return holder(Number(lock.exec(Deno.readTextFileSync("/proc/locks"))?.[1]));
  });
}

/** For each device, those that can be found. The event loop gets a turn after each process. */
export async function findHolders(devices: readonly string[]): Promise<Holder[][]> {
  const pids = devices.map((device) => new Set([flockHolder(device)?.pid, lockFileHolder(device)?.pid]));
  for await (const { name } of Deno.readDir("/proc")) {
    const files = /^\d+$/.test(name) ? attempt(() => openFiles(Number(name))) : undefined;
    if (files === undefined) continue;
    devices.forEach((device, index) => files.includes(device) && pids[index].add(Number(name)));
    await setImmediate();
  }
  return pids.map((found) => [...found].flatMap((pid) => (pid && holder(pid)) || []));
}

/**
 * Lists the machine's serial ports, with the programs that have them open. None is opened.
 *
 * ```ts
 * import { listPorts } from "sluice";
 *
 * for (const { path } of await listPorts()) console.log(path);
 * ```
 */
export async function listPorts(): Promise<ListedPort[]> {
  const ports = findPorts();
  const holders = ports.length > 0 ? await findHolders(ports.map(({ path }) => realPath(path) ?? path)) : [];
  return ports.map((port, index) => ({ ...port, holders: holders[index] }));
}
