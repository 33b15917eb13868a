// One owner for each port, by every convention that other programs follow.

import { attempt } from "../../core/base/attempt.ts";
import { close, lockExclusively, openTerminal, unlock } from "../../ffi/descriptor.ts";
import { isExclusive } from "../../ffi/uart.ts";
import { explainOpenFailure, PortInUse } from "./failures.ts";
import { describeHolder, flockHolder, lockFileHolder } from "./holders.ts";

export interface Claim extends Disposable {
  fd: number;
  /** The path with its links resolved. */
  device: string;
}

/** Those in this process, by device. */
const owners = new Map<string, string>();

/** Opens the port at `path` without changing it. `name` is the port as the user knows it. */
export function claimPort(path: string, name: string, owner: string): Claim {
  using resources = new DisposableStack();
  const device = attempt(() => Deno.realPathSync(path)) ?? path;
  try {
    const lockFileOwner = lockFileHolder(device);
    if (lockFileOwner !== undefined) throw new PortInUse(name, describeHolder(lockFileOwner));
    const fd = resources.adopt(openTerminal(device), close);
    lockExclusively(fd);
    resources.defer(() => unlock(fd));
    // The kernel lets root past another program's exclusive mode.
    if (isExclusive(fd)) throw new PortInUse(name);
    owners.set(device, owner);
    resources.defer(() => owners.delete(device));
    const claimed = resources.move();
    return { fd, device, [Symbol.dispose]: () => claimed.dispose() };
  } catch (error) {
    resources.dispose();
    const failure = explainOpenFailure(name, error);
    if (failure.kind !== "inUse") throw failure;
    const locker = flockHolder(device);
    const holder = owners.has(device) ? `${owners.get(device)} of this process` : locker && describeHolder(locker);
    throw holder === undefined ? failure : new PortInUse(name, holder);
  }
}
