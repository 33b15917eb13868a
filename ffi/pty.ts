import { close, openTerminal } from "./descriptor.ts";
import { checked, libc } from "./libc.ts";

export interface Pty {
  masterFd: number;
  /** The end that behaves as a serial port. */
  path: string;
}

export function openPty(): Pty {
  const masterFd = openTerminal("/dev/ptmx");
  try {
    checked("unlockpt", libc.unlockpt(masterFd));
    const name = new Uint8Array(64);
    checked("ptsname_r", -libc.ptsname_r(masterFd, name, BigInt(name.length)));
    return { masterFd, path: new TextDecoder().decode(name.subarray(0, name.indexOf(0))) };
  } catch (error) {
    close(masterFd);
    throw error;
  }
}
