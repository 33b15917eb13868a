// The link layer of wired M-Bus (EN 13757-2), whose frames are those of FT 1.2 in IEC 60870-5-1. Section numbers in
// this folder are those of "The M-Bus: A Documentation", revision 4.8, by the M-Bus Usergroup.

/** The C field (section 5.3). */
export const Control = { SND_NKE: 0x40, SND_UD: 0x53, REQ_UD2: 0x5b, RSP_UD: 0x08 } as const;
export const FRAME_COUNT_BIT = 0x20;
export const FROM_MASTER_BIT = 0x40;

/** The A field (section 5.3). */
export const LAST_PRIMARY_ADDRESS = 250;
export const SELECTED_ADDRESS = 253;
export const ANY_ADDRESS = 254;

/** The CI field (section 6.1). */
export const ControlInformation = {
  applicationReset: 0x50,
  selection: 0x52,
  applicationError: 0x70,
  variableData: 0x72,
  fixedData: 0x73,
} as const;

export const ACKNOWLEDGEMENT = 0xe5;
export const MAX_FRAME_BYTES = 261;
const [SHORT_START, LONG_START, STOP] = [0x10, 0x68, 0x16];
const SHORT_FRAME_BYTES = 5;

/** `data` begins with the CI field. It is empty in a short frame. */
export interface AddressedFrame {
  control: number;
  address: number;
  data: Uint8Array;
}

export type MbusFrame = AddressedFrame | "acknowledgement";

export function shortFrame(control: number, address: number): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(SHORT_START, control, address, control + address, STOP);
}

export function longFrame(control: number, address: number, data: Iterable<number>): Uint8Array<ArrayBuffer> {
  const body = Uint8Array.of(control, address, ...data);
  return Uint8Array.of(LONG_START, body.length, body.length, LONG_START, ...body, checksumOf(body), STOP);
}

/** Reads the frame at the start of `bytes` (section 5.2). It is "noise" if no frame can start with the first byte. */
export function frameAt(bytes: Uint8Array): { frame: MbusFrame; length: number } | "incomplete" | "noise" {
  if (bytes.length === 0) return "incomplete";
  if (bytes[0] === ACKNOWLEDGEMENT) return { frame: "acknowledgement", length: 1 };
  // Bit 7 of a C field is never set, so a stray start byte cannot hide the acknowledgement after it.
  if (bytes[0] === SHORT_START) return bytes[1] & 0x80 ? "noise" : checkedFrame(bytes, 1, SHORT_FRAME_BYTES);
  if (bytes[0] !== LONG_START) return "noise";
  if (bytes.length < 4) return "incomplete";
  const isHeader = bytes[1] === bytes[2] && bytes[1] >= 3 && bytes[3] === LONG_START;
  return isHeader ? checkedFrame(bytes, 4, bytes[1] + 6) : "noise";
}

function checkedFrame(bytes: Uint8Array, bodyOffset: number, length: number): ReturnType<typeof frameAt> {
  if (bytes.length < length) return "incomplete";
  const body = bytes.subarray(bodyOffset, length - 2);
  if (bytes[length - 2] !== checksumOf(body) || bytes[length - 1] !== STOP) return "noise";
  return { frame: { control: body[0], address: body[1], data: body.slice(2) }, length };
}

function checksumOf(body: Uint8Array): number {
  return body.reduce((sum, byte) => sum + byte, 0) & 0xff;
}
