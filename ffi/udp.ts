// A UDP socket with the options that the runtime does not offer, and sending and receiving that allocate nothing.

import { DescriptorFlag } from "./descriptor.ts";
import { checked, libc } from "./libc.ts";

const [AF_INET, SOCK_DGRAM] = [2, 2];
const [SOL_SOCKET, SO_REUSEPORT] = [1, 15];
const [IPPROTO_IP, IP_TOS] = [0, 1];
const [MSG_TRUNC, MSG_DONTWAIT] = [0x20, 0x40];
const SOCKADDR_BYTES = 16;
const [sender, senderLength] = [new Uint8Array(new ArrayBuffer(SOCKADDR_BYTES)), new Uint32Array(new ArrayBuffer(4))];

export interface UdpOptions {
  typeOfService: number;
  /** Lets the other programs of this user that ask for the same have the port too. */
  reusesPort: boolean;
}

/** Returns the descriptor of a socket that is bound to an IPv4 address. Throws a SystemError. */
export function bindUdp(address: string, port: number, { typeOfService, reusesPort }: UdpOptions): number {
  const fd = checked(
    "socket",
    libc.socket(AF_INET, SOCK_DGRAM | DescriptorFlag.O_NONBLOCK | DescriptorFlag.O_CLOEXEC, 0),
  );
  const set = (level: number, option: number, value: number): number =>
    checked("setsockopt", libc.setsockopt(fd, level, option, Int32Array.of(value), 4));
  try {
    set(IPPROTO_IP, IP_TOS, typeOfService);
    set(SOL_SOCKET, SO_REUSEPORT, Number(reusesPort));
    checked("bind", libc.bind(fd, sockaddrOf(address, port), SOCKADDR_BYTES));
    return fd;
  } catch (error) {
    libc.close(fd);
    throw error;
  }
}

/** Of an IPv4 address. */
export function sockaddrOf(address: string, port: number): Uint8Array<ArrayBuffer> {
  const sockaddr = new Uint8Array(SOCKADDR_BYTES);
  sockaddr.set([AF_INET, 0, port >> 8, port & 0xff, ...address.split(".").map(Number)]);
  return sockaddr;
}

/** A datagram that the system cannot take at once is lost, as it could be on its way. */
export function sendDatagram(fd: number, bytes: Uint8Array<ArrayBuffer>, sockaddr: Uint8Array<ArrayBuffer>): void {
  libc.sendto(fd, bytes, bytes.length, MSG_DONTWAIT, sockaddr, SOCKADDR_BYTES);
}

/** Takes a datagram that is waiting at an IPv4 socket, if one is. Its `count` may exceed `landing`. */
export function receiveDatagram(
  fd: number,
  landing: Uint8Array<ArrayBuffer>,
): { count: number; hostname: string; port: number } | undefined {
  senderLength[0] = SOCKADDR_BYTES;
  const count = libc.recvfrom(fd, landing, landing.length, MSG_DONTWAIT | MSG_TRUNC, sender, senderLength);
  if (count < 0) return undefined;
  return { count, hostname: `${sender[4]}.${sender[5]}.${sender[6]}.${sender[7]}`, port: sender[2] << 8 | sender[3] };
}
