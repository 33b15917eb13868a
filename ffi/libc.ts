// The libc calls that Sluice makes, and errno. Every constant in ffi/ is the same on x86-64 and ARM64 Linux.

export const libc = Deno.dlopen("libc.so.6", {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
  open: { parameters: ["buffer", "i32"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  fcntl: { parameters: ["i32", "i32", "i32"], result: "i32" },
  flock: { parameters: ["i32", "i32"], result: "i32" },
  ioctl: { parameters: ["i32", "usize", "buffer"], result: "i32" },
  tcflush: { parameters: ["i32", "i32"], result: "i32" },
  // The count is a size_t and the result an ssize_t, but either would need a BigInt for every write. Given a number for a
  // "usize", optimised code is thrown away and compiled again without end.
  write: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  execv: { parameters: ["buffer", "buffer"], result: "i32" },
  prctl: { parameters: ["i32", "usize"], result: "i32" },
  unlockpt: { parameters: ["i32"], result: "i32" },
  ptsname_r: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "u32", "i32", "buffer", "u32"], result: "i32" },
  recvfrom: { parameters: ["i32", "buffer", "u32", "i32", "buffer", "buffer"], result: "i32" },
  setsockopt: { parameters: ["i32", "i32", "i32", "buffer", "u32"], result: "i32" },
  getsockopt: { parameters: ["i32", "i32", "i32", "buffer", "buffer"], result: "i32" },
  recvmmsg: { parameters: ["i32", "buffer", "u32", "i32", "pointer"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
}).symbols;

export const Errno = {
  EPERM: 1,
  ENOENT: 2,
  EIO: 5,
  ENXIO: 6,
  EAGAIN: 11,
  EACCES: 13,
  EBUSY: 16,
  ENODEV: 19,
  EISDIR: 21,
  EINVAL: 22,
  ENOTTY: 25,
  EOPNOTSUPP: 95,
  EAFNOSUPPORT: 97,
  EADDRINUSE: 98,
  EADDRNOTAVAIL: 99,
  ENETDOWN: 100,
} as const;

// A view, because a second foreign call to fetch errno could overwrite it.
const errnoCell = new Int32Array(Deno.UnsafePointerView.getArrayBuffer(libc.__errno_location()!, 4));

/** A failed libc call. The message is the system's own text for `errno`. */
export class SystemError extends Error {
  override name = "SystemError";
  constructor(readonly call: string, readonly errno: number) {
    super(`${Deno.UnsafePointerView.getCString(libc.strerror(errno)!)} (${call})`);
  }
}

/** Passes on the result of a libc call, or throws its errno. Nothing may run between that call and this one. */
export function checked(call: string, result: number): number {
  if (result < 0) throw new SystemError(call, errnoCell[0]);
  return result;
}

/** As `checked`, for a read that does not block. It gives 0 if there was nothing to read. */
export function checkedCount(call: string, result: number): number {
  return result < 0 && errnoCell[0] === Errno.EAGAIN ? 0 : checked(call, result);
}
