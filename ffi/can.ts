// A raw SocketCAN socket that is only read. The runtime's own sockets refuse its descriptor.

import { DescriptorFlag } from "./descriptor.ts";
import { checked, checkedCount, libc } from "./libc.ts";

export const CanSocketAbi = {
  AF_CAN: 29,
  SOCK_RAW: 3,
  CAN_RAW: 1,
  SOL_CAN_RAW: 101,
  CAN_RAW_ERR_FILTER: 2,
  CAN_RAW_FD_FRAMES: 5,
  CAN_ERR_MASK: 0x1fff_ffff,
  SOL_SOCKET: 1,
  SO_RCVBUF: 8,
  SO_RCVBUFFORCE: 33,
  SO_MEMINFO: 55,
  SK_MEMINFO_DROPS: 8,
  SIOCGIFFLAGS: 0x8913,
  SIOCGIFINDEX: 0x8933,
  IFF_UP: 0x01,
  IFF_RUNNING: 0x40,
  interfaceRequestBytes: 40,
  interfaceAnswerOffset: 16,
  canAddressBytes: 24,
  messageHeaderWords: 8,
  messageVectorWord: 2,
} as const;
const abi = CanSocketAbi;

// This holds a second of a full bus. Without CAP_NET_ADMIN, the kernel grants no more than net.core.rmem_max.
const RECEIVE_BUFFER_BYTES = 4 * 1024 * 1024;

/** Every call throws a SystemError. */
export class CanSocket {
  readonly #fd: number;
  /** A struct mmsghdr for each frame that fits into `landing`, and the struct iovec that each points to. */
  readonly #headers: BigUint64Array<ArrayBuffer>;
  readonly #vectors: BigUint64Array<ArrayBuffer>;

  /** Frames are read into `landing`, `frameBytes` apart. They include CAN FD frames and error frames. */
  constructor(readonly name: string, readonly landing: Uint8Array, frameBytes: number) {
    const count = Math.floor(landing.length / frameBytes);
    this.#headers = new BigUint64Array(new ArrayBuffer(8 * abi.messageHeaderWords * count));
    this.#vectors = new BigUint64Array(new ArrayBuffer(16 * count));
    for (let index = 0; index < count; index++) {
      this.#vectors.set([addressOf(landing) + BigInt(index * frameBytes), BigInt(frameBytes)], 2 * index);
      const vector = addressOf(this.#vectors) + BigInt(16 * index);
      this.#headers.set([vector, 1n], abi.messageHeaderWords * index + abi.messageVectorWord);
    }
    const type = abi.SOCK_RAW | DescriptorFlag.O_NONBLOCK | DescriptorFlag.O_CLOEXEC;
    this.#fd = checked("socket", libc.socket(abi.AF_CAN, type, abi.CAN_RAW));
    try {
      this.#set(abi.SOL_SOCKET, abi.SO_RCVBUF, RECEIVE_BUFFER_BYTES);
      // This fails for want of that capability, and then changes nothing.
      libc.setsockopt(this.#fd, abi.SOL_SOCKET, abi.SO_RCVBUFFORCE, Int32Array.of(RECEIVE_BUFFER_BYTES), 4);
      this.#set(abi.SOL_CAN_RAW, abi.CAN_RAW_FD_FRAMES, 1);
      this.#set(abi.SOL_CAN_RAW, abi.CAN_RAW_ERR_FILTER, abi.CAN_ERR_MASK);
      const address = new Int32Array(abi.canAddressBytes / 4);
      address.set([abi.AF_CAN, this.#askInterface(abi.SIOCGIFINDEX)]);
      checked("bind", libc.bind(this.#fd, address, address.byteLength));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** A controller that is bus-off has no carrier. */
  interfaceState(): "down" | "noCarrier" | "running" {
    const flags = this.#askInterface(abi.SIOCGIFFLAGS);
    return flags & abi.IFF_RUNNING ? "running" : flags & abi.IFF_UP ? "noCarrier" : "down";
  }

  /** Reads the frames that are waiting, as many as fit, and returns their number. */
  read(): number {
    return checkedCount("recvmmsg", libc.recvmmsg(this.#fd, this.#headers, this.#vectors.length / 2, 0, null));
  }

  /** How many frames have found the socket full since it was opened. Kernels before 4.12 do not say. */
  droppedFrames(): number {
    const counts = new Uint32Array(abi.SK_MEMINFO_DROPS + 1);
    libc.getsockopt(this.#fd, abi.SOL_SOCKET, abi.SO_MEMINFO, counts, Uint32Array.of(counts.byteLength));
    return counts[abi.SK_MEMINFO_DROPS];
  }

  close(): void {
    libc.close(this.#fd);
  }

  #set(level: number, option: number, value: number): void {
    checked("setsockopt", libc.setsockopt(this.#fd, level, option, Int32Array.of(value), 4));
  }

  #askInterface(request: number): number {
    const bytes = new Uint8Array(abi.interfaceRequestBytes);
    new TextEncoder().encodeInto(this.name, bytes.subarray(0, abi.interfaceAnswerOffset - 1));
    checked("ioctl", libc.ioctl(this.#fd, BigInt(request), bytes));
    return new DataView(bytes.buffer).getInt32(abi.interfaceAnswerOffset, true);
  }
}

function addressOf(view: ArrayBufferView): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(view as Uint8Array<ArrayBuffer>));
}
