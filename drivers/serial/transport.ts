import { messageOf } from "../../core/errors.ts";
import type { SerialSettings } from "../../core/link/address.ts";
import type { Transport, TransportEvents } from "../../core/link/link.ts";
import { close, lockExclusively, openTerminal, write } from "../../ffi/descriptor.ts";
import { Errno, SystemError } from "../../ffi/libc.ts";
import { discardBuffers } from "../../ffi/termios.ts";
import { applyLineSettings } from "./line_settings.ts";
import { readTerminal } from "./terminal_reader.ts";

export function openSerial(settings: SerialSettings, events: TransportEvents): Transport {
  let fd = -1;
  let stopReading: () => void;
  try {
    fd = openTerminal(settings.path);
    lockExclusively(fd);
    applyLineSettings(fd, settings);
    discardBuffers(fd);
    stopReading = readTerminal(fd, events);
  } catch (error) {
    if (fd >= 0) close(fd);
    throw new Error(explainOpenFailure(settings.path, error), { cause: error });
  }

  let isOpen = true;
  queueMicrotask(() => isOpen && events.opened());
  return {
    write(bytes: Uint8Array<ArrayBuffer>): void {
      // A frame is far smaller than the kernel's buffer, so a short write means that the line has stopped.
      try {
        if (write(fd, bytes) === bytes.length) return;
      } catch (error) {
        if (!(error instanceof SystemError && error.errno === Errno.EAGAIN)) throw error;
      }
      throw new Error("the port has stopped sending");
    },
    close(): void {
      isOpen = false;
      stopReading();
      try {
        // Otherwise close waits for unsent bytes, for up to 30 s.
        discardBuffers(fd);
      } catch {
        // An unplugged port has nothing left to send.
      }
      close(fd);
    },
  };
}

function explainOpenFailure(path: string, error: unknown): string {
  if (!(error instanceof SystemError)) return messageOf(error);
  switch (error.errno) {
    case Errno.ENOENT:
      return `${path} does not exist. Plug the adapter in, or look for its name in /dev/serial/by-id.`;
    case Errno.EACCES:
    case Errno.EPERM:
      return `no permission to open ${path}. Add this user to the group that owns it, usually dialout.`;
    case Errno.EAGAIN:
    case Errno.EBUSY:
      return `${path} is in use. Stop the other program, or give the devices that share it one entry under ports.`;
    case Errno.EISDIR:
    case Errno.ENOTTY:
      return `${path} is not a serial port. Correct the port's path.`;
    default:
      return `cannot open ${path}: ${error.message}`;
  }
}
