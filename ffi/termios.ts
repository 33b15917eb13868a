// The kernel's struct termios2, which unlike libc's termios carries any baud rate.

import { checked, libc } from "./libc.ts";

export const TermiosFlag = {
  INPCK: 0x10,
  IXON: 0x400,
  IXOFF: 0x1000,
  CBAUD: 0x100f,
  BOTHER: 0x1000,
  CSIZE: 0x30,
  CS5: 0x00,
  CS6: 0x10,
  CS7: 0x20,
  CS8: 0x30,
  CSTOPB: 0x40,
  CREAD: 0x80,
  PARENB: 0x100,
  PARODD: 0x200,
  CLOCAL: 0x800,
  CMSPAR: 0x40000000,
  CRTSCTS: 0x80000000,
} as const;

export const TermiosAbi = {
  TCGETS2: 0x802c542a,
  TCSETS2: 0x402c542b,
  TCIOFLUSH: 2,
  VMIN: 6,
  VSTART: 8,
  VSTOP: 9,
  // Four flag words, the line discipline, 19 control characters, two speeds.
  sizeBytes: 4 * 4 + 1 + 19 + 2 * 4,
  controlFlagsOffset: 8,
  controlCharactersOffset: 17,
  inputSpeedOffset: 36,
  outputSpeedOffset: 40,
} as const;

const XON = 0x11;
const XOFF = 0x13;

/** The fields that Sluice uses. Setting them clears output processing, echo and line editing. */
export interface RawTermios {
  inputFlags: number;
  controlFlags: number;
  baud: number;
}

export function getTermios(fd: number): RawTermios {
  const struct = new DataView(new ArrayBuffer(TermiosAbi.sizeBytes));
  checked("TCGETS2", libc.ioctl(fd, BigInt(TermiosAbi.TCGETS2), new Uint8Array(struct.buffer)));
  return {
    inputFlags: struct.getUint32(0, true),
    controlFlags: struct.getUint32(TermiosAbi.controlFlagsOffset, true),
    baud: struct.getUint32(TermiosAbi.outputSpeedOffset, true),
  };
}

export function setTermios(fd: number, { inputFlags, controlFlags, baud }: RawTermios): void {
  const struct = new DataView(new ArrayBuffer(TermiosAbi.sizeBytes));
  struct.setUint32(0, inputFlags, true);
  struct.setUint32(TermiosAbi.controlFlagsOffset, (controlFlags & ~TermiosFlag.CBAUD) | TermiosFlag.BOTHER, true);
  // With VMIN 0 an empty read returns 0, which looks like a hang-up.
  struct.setUint8(TermiosAbi.controlCharactersOffset + TermiosAbi.VMIN, 1);
  struct.setUint8(TermiosAbi.controlCharactersOffset + TermiosAbi.VSTART, XON);
  struct.setUint8(TermiosAbi.controlCharactersOffset + TermiosAbi.VSTOP, XOFF);
  struct.setUint32(TermiosAbi.inputSpeedOffset, baud, true);
  struct.setUint32(TermiosAbi.outputSpeedOffset, baud, true);
  checked("TCSETS2", libc.ioctl(fd, BigInt(TermiosAbi.TCSETS2), new Uint8Array(struct.buffer)));
}

/** Discards unread input and unsent output. */
export function discardBuffers(fd: number): void {
  checked("tcflush", libc.tcflush(fd, TermiosAbi.TCIOFLUSH));
}
