import { checked, libc } from "./libc.ts";

export const DescriptorFlag = {
  O_RDWR: 0o2,
  O_NOCTTY: 0o400,
  O_NONBLOCK: 0o4000,
  O_CLOEXEC: 0o2000000,
  F_DUPFD_CLOEXEC: 1030,
  LOCK_EX: 2,
  LOCK_NB: 4,
  LOCK_UN: 8,
} as const;
const { O_RDWR, O_NOCTTY, O_NONBLOCK, O_CLOEXEC, F_DUPFD_CLOEXEC, LOCK_EX, LOCK_NB, LOCK_UN } = DescriptorFlag;

/** Opens a terminal for non-blocking reads and writes, without waiting for a carrier. */
export function openTerminal(path: string): number {
  const pathBytes = new TextEncoder().encode(`${path}\0`);
  return checked("open", libc.open(pathBytes, O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
}

export function duplicate(fd: number): number {
  return checked("fcntl", libc.fcntl(fd, F_DUPFD_CLOEXEC, 3));
}

/** Takes the advisory lock that other serial programs honour. Throws EAGAIN if one of them holds it. */
export function lockExclusively(fd: number): void {
  checked("flock", libc.flock(fd, LOCK_EX | LOCK_NB));
}

/** Closing is not enough while a copy of the descriptor is still open. */
export function unlock(fd: number): void {
  libc.flock(fd, LOCK_UN);
}

/** Returns how many of the bytes the kernel took. */
export function write(fd: number, bytes: Uint8Array<ArrayBuffer>): number {
  return checked("write", libc.write(fd, bytes, bytes.length));
}

/** Linux frees the descriptor even when close reports an error, so there is nothing to handle. */
export function close(fd: number): void {
  libc.close(fd);
}
