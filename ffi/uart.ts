// The ioctls of a serial port beyond termios. Each of their structs is read as an array of 32-bit words.

import { checked, libc } from "./libc.ts";

export const UartRequest = {
  TIOCEXCL: 0x540c,
  TIOCNXCL: 0x540d,
  TIOCGEXCL: 0x80045440,
  TIOCOUTQ: 0x5411,
  TIOCMGET: 0x5415,
  TIOCMBIS: 0x5416,
  TIOCMBIC: 0x5417,
  TIOCGSERIAL: 0x541e,
  TIOCSSERIAL: 0x541f,
  TIOCSBRK: 0x5427,
  TIOCCBRK: 0x5428,
  TIOCGRS485: 0x542e,
  TIOCSRS485: 0x542f,
  TIOCSERGETLSR: 0x5459,
  TIOCGICOUNT: 0x545d,
} as const;

export const UartFlag = {
  TIOCM_DTR: 0x2,
  TIOCM_RTS: 0x4,
  TIOCM_CTS: 0x20,
  TIOCM_CAR: 0x40,
  TIOCM_RNG: 0x80,
  TIOCM_DSR: 0x100,
  TIOCSER_TEMT: 0x1,
  ASYNC_LOW_LATENCY: 0x2000,
  SER_RS485_ENABLED: 0x1,
  SER_RS485_RTS_ON_SEND: 0x2,
  SER_RS485_RTS_AFTER_SEND: 0x4,
  SER_RS485_RX_DURING_TX: 0x10,
  SER_RS485_TERMINATE_BUS: 0x20,
} as const;

export const UartAbi = {
  serialWords: 18,
  serialFlagsWord: 4,
  serialBaseBaudWord: 7,
  rs485Words: 8,
  counterWords: 20,
  counterFramingWord: 6,
} as const;

function ioctl(fd: number, request: keyof typeof UartRequest, words = new Uint32Array(1)): Uint32Array<ArrayBuffer> {
  checked(request, libc.ioctl(fd, BigInt(UartRequest[request]), words));
  return words;
}

/** Whether the kernel refuses further openings. It never refuses root. */
export function isExclusive(fd: number): boolean {
  return ioctl(fd, "TIOCGEXCL")[0] !== 0;
}

export function setExclusive(fd: number, isOn: boolean): void {
  ioctl(fd, isOn ? "TIOCEXCL" : "TIOCNXCL");
}

export function getModemLines(fd: number): number {
  return ioctl(fd, "TIOCMGET")[0];
}

export function setModemLines(fd: number, lines: number, isOn: boolean): void {
  ioctl(fd, isOn ? "TIOCMBIS" : "TIOCMBIC", Uint32Array.of(lines));
}

/** Starting a break blocks until the output has been sent. */
export function setBreak(fd: number, isOn: boolean): void {
  ioctl(fd, isOn ? "TIOCSBRK" : "TIOCCBRK");
}

/** Not counting those in the UART itself. */
export function countUnsentBytes(fd: number): number {
  return ioctl(fd, "TIOCOUTQ")[0];
}

export function isTransmitterEmpty(fd: number): boolean {
  return (ioctl(fd, "TIOCSERGETLSR")[0] & UartFlag.TIOCSER_TEMT) !== 0;
}

/** `type` is one of the kernel's PORT_ numbers. */
export function getUartInfo(fd: number): { type: number; flags: number; baseBaud: number } {
  const words = ioctl(fd, "TIOCGSERIAL", new Uint32Array(UartAbi.serialWords));
  return { type: words[0], flags: words[UartAbi.serialFlagsWord], baseBaud: words[UartAbi.serialBaseBaudWord] };
}

export function setUartFlags(fd: number, flags: number): void {
  const words = ioctl(fd, "TIOCGSERIAL", new Uint32Array(UartAbi.serialWords));
  words[UartAbi.serialFlagsWord] = flags;
  ioctl(fd, "TIOCSSERIAL", words);
}

export interface RawRs485 {
  flags: number;
  delayBeforeSendMs: number;
  delayAfterSendMs: number;
}

export function getRs485(fd: number): RawRs485 {
  const [flags, delayBeforeSendMs, delayAfterSendMs] = ioctl(fd, "TIOCGRS485", new Uint32Array(UartAbi.rs485Words));
  return { flags, delayBeforeSendMs, delayAfterSendMs };
}

export function setRs485(fd: number, { flags, delayBeforeSendMs, delayAfterSendMs }: RawRs485): void {
  const words = new Uint32Array(UartAbi.rs485Words);
  words.set([flags, delayBeforeSendMs, delayAfterSendMs]);
  ioctl(fd, "TIOCSRS485", words);
}

/** Since the driver found the port. */
export function getErrorCounts(
  fd: number,
): Record<"framing" | "overrun" | "parity" | "breaks" | "bufferOverrun", number> {
  const words = ioctl(fd, "TIOCGICOUNT", new Uint32Array(UartAbi.counterWords));
  const [framing, overrun, parity, breaks, bufferOverrun] = words.subarray(UartAbi.counterFramingWord);
  return { framing, overrun, parity, breaks, bufferOverrun };
}
