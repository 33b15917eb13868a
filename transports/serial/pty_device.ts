import type { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { close, openTerminal, write } from "../../ffi/descriptor.ts";
import { openPty } from "../../ffi/pty.ts";
import { setTermios, TermiosFlag } from "../../ffi/termios.ts";
import { readTerminal } from "./terminal_reader.ts";

/** The device's end of a serial port that exists only in the kernel. */
export interface PtyDevice {
  /** The port for the gateway to open. */
  path: string;
  /** Returns how many of the bytes the kernel took. */
  write(bytes: Uint8Array<ArrayBuffer>): number;
  /** As unplugging does. */
  close(): void;
}

/** Calls `received` whenever bytes sent to the port have arrived in `ring`. */
export function servePty(ring: RingBuffer, received: () => void): PtyDevice {
  const { masterFd, path } = openPty();
  // While nobody has the port open, reading the master fails. Until it is raw, it echoes.
  const portFd = openTerminal(path);
  setTermios(portFd, { inputFlags: 0, controlFlags: TermiosFlag.CREAD | TermiosFlag.CS8, baud: 9600 });
  const reader = readTerminal(masterFd, {
    landing: ring.landing,
    received(count: number): void {
      ring.commit(count);
      received();
    },
    lost(reason: string): void {
      throw new Error(`The simulated port ${path} failed: ${reason}`);
    },
  });
  return {
    path,
    write: (bytes) => write(masterFd, bytes),
    close(): void {
      reader.stop();
      close(portFd);
      close(masterFd);
    },
  };
}
