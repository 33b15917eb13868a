// A SocketCAN interface as the transport of a link. It cannot send.

import { messageOf } from "../../../core/base/errors.ts";
import type { Transport, TransportEvents } from "../../../core/pipeline/link/transport.ts";
import { CanSocket } from "../../../ffi/can.ts";
import { Errno, SystemError } from "../../../ffi/libc.ts";
import { interfaceRemedies } from "../protocol/bus_health.ts";
import { SocketCanAbi } from "../protocol/socketcan.ts";

export interface InterfaceTransport extends Transport {
  /** How many frames the kernel has dropped since the last call. */
  takeDropped(): number;
}

// Reading many frames at a time costs a fraction of waking for each. With the kernel's usual limit, the socket holds
// 60 ms of a full bus.
const [BUSY_DELAY_MS, QUIET_DELAY_MS] = [10, 25];
const BUSY_FRAMES = 20;
// A virtual interface can be fed faster than it is read, and must not hold up the other devices.
const MAX_READS_PER_TURN = 8;

export function openInterface(name: string, events: TransportEvents): InterfaceTransport {
  const socket = openSocket(name, events.landing);
  const capacity = Math.floor(events.landing.length / SocketCanAbi.CANFD_MTU);
  let [isOpen, toldDropped] = [true, 0];
  const drain = (): void => {
    let [total, count] = [0, capacity];
    for (let reads = 0; isOpen && count === capacity && reads < MAX_READS_PER_TURN; reads++) {
      try {
        total += count = socket.read();
      } catch (error) {
        return events.lost(explain(name, error), error);
      }
      if (count > 0) events.received(count * SocketCanAbi.CANFD_MTU);
    }
    if (isOpen) {
      timer = setTimeout(drain, count === capacity ? 0 : total >= BUSY_FRAMES ? BUSY_DELAY_MS : QUIET_DELAY_MS);
    }
  };
  let timer = setTimeout(() => {
    events.opened();
    drain();
  }, 0);
  return {
    write(): never {
      throw new Error("a CAN interface is only read");
    },
    takeDropped(): number {
      const before = toldDropped;
      toldDropped = socket.droppedFrames();
      return toldDropped - before >>> 0;
    },
    close(): void {
      isOpen = false;
      clearTimeout(timer);
      socket.close();
    },
  };
}

function openSocket(name: string, landing: Uint8Array): CanSocket {
  let socket: CanSocket | undefined;
  try {
    socket = new CanSocket(name, landing, SocketCanAbi.CANFD_MTU);
    const state = socket.interfaceState();
    if (state === "running") return socket;
    if (state === "down") throw new SystemError("bind", Errno.ENETDOWN);
    throw new Error(`its controller is bus-off. ${interfaceRemedies(name).busOff}`);
  } catch (error) {
    socket?.close();
    throw new Error(explain(name, error), { cause: error });
  }
}

function explain(name: string, error: unknown): string {
  const causes: Record<number, string> = {
    [Errno.ENETDOWN]: `it is down. Run "ip link set ${name} up type can bitrate N restart-ms 100".`,
    [Errno.ENODEV]: 'there is no such CAN interface. "ip link show type can" lists them.',
    [Errno.EAFNOSUPPORT]: "there is no SocketCAN here. Load the module can_raw, and let the service use AF_CAN.",
  };
  return error instanceof SystemError && causes[error.errno] || messageOf(error);
}
