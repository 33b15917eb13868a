// The DynaPCN's Ethernet protocol. Where its manual contradicts itself, this follows the sample code.

import { hex } from "../../../core/base/text.ts";
import type { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";

export const PCN_PORT = 5400;

export type CommandArgument = "none" | "uint8" | "uint16" | "string" | "file";

/** Every command, with what follows its name. */
export const ARGUMENTS = {
  diagnostic_en: "uint8",
  disconnect: "none",
  enable_pc: "uint8",
  fw_version: "none",
  gcounters: "none",
  gdatetime: "none",
  gdoorstatus: "none",
  input0: "uint16",
  input1: "uint16",
  ker_version: "none",
  pcn1001_status: "none",
  rdsave: "none",
  reboot: "none",
  reset: "none",
  restore: "none",
  sdatetime: "string",
  sled: "uint8",
  sys_version: "none",
  testin0: "none",
  testin1: "none",
  version: "none",
  updateI: "file",
  updateF: "file",
} as const satisfies Record<string, CommandArgument>;

export type CommandName = keyof typeof ARGUMENTS;

/** Of the number that is sent. For a file that is its size. */
export const ARGUMENT_BYTES: Partial<Record<CommandArgument, number>> = { uint8: 1, uint16: 2, file: 4 };

/** In the order of their codes. */
export const INPUT_FUNCTIONS = [
  "nothing",
  "resetOnRise",
  "countWhileHigh",
  "test",
  "resetOnFall",
  "countWhileLow",
] as const;

export interface Counts {
  in: number;
  out: number;
}

export interface PcnStatus {
  isHealthy: boolean;
  /** 0 while it is healthy. */
  code: number;
  description: string;
}

/** Takes a whole reply off the ring, or leaves the ring alone and returns nothing. Throws OutOfStep. */
export type TakeReply<Reply> = (ring: RingBuffer) => Reply | undefined;

/** The bytes cannot be the reply that is due. */
export class OutOfStep extends Error {
  override name = "OutOfStep";
}

const MAX_STRING_BYTES = 255;

export function encodeRequest(
  name: CommandName,
  argument: number | string | undefined,
  nulAfterArguments: boolean,
): Uint8Array<ArrayBuffer> {
  if (typeof argument !== "number") {
    return new TextEncoder().encode(`${name}\0${argument === undefined ? "" : `${argument}\0`}`);
  }
  const number = littleEndian(argument, ARGUMENT_BYTES[ARGUMENTS[name]]!);
  return Uint8Array.of(...new TextEncoder().encode(`${name}\0`), ...number, ...nulAfterArguments ? [0] : []);
}

export function littleEndian(value: number, bytes: number): number[] {
  return Array.from({ length: bytes }, (_, index) => value >>> 8 * index & 0xff);
}

/** MMDDhhmmYYYY, in the local time zone. */
export function formatDateTime(time: Date): string {
  const pairs = [time.getMonth() + 1, time.getDate(), time.getHours(), time.getMinutes()];
  return pairs.map((value) => `${value}`.padStart(2, "0")).join("") + `${time.getFullYear()}`.padStart(4, "0");
}

function fixed<Reply>(bytes: number, read: (ring: RingBuffer) => Reply): TakeReply<Reply> {
  return (ring) => {
    if (ring.length < bytes) return undefined;
    const reply = read(ring);
    ring.skip(bytes);
    return reply;
  };
}

function int32At(ring: RingBuffer, offset: number): number {
  return ring.at(offset) | ring.at(offset + 1) << 8 | ring.at(offset + 2) << 16 | ring.at(offset + 3) << 24;
}

export const takeInt32: TakeReply<number> = fixed(4, (ring) => int32At(ring, 0));

export const takeCounts: TakeReply<Counts> = fixed(
  8,
  (ring) => ({ in: int32At(ring, 0) >>> 0, out: int32At(ring, 4) >>> 0 }),
);

export const takeLevel: TakeReply<boolean> = fixed(1, (ring) => {
  if (ring.at(0) > 1) throw new OutOfStep(`0 or 1 was due, and ${hex(Uint8Array.of(ring.at(0)))} came`);
  return ring.at(0) === 1;
});

export const takeStatus: TakeReply<PcnStatus> = fixed(2, (ring) => {
  if (ring.at(0) === 1) return { isHealthy: true, code: 0, description: "no errors" };
  return { isHealthy: false, code: ring.at(1), description: describeDiagnosis(ring.at(1)) };
});

export function takeStrings(count: number): TakeReply<string[]> {
  return (ring) => {
    const strings = [""];
    for (let offset = 0; offset < ring.length; offset++) {
      const byte = ring.at(offset);
      if (byte === 0 && strings.length === count) {
        ring.skip(offset + 1);
        return strings;
      }
      if (byte === 0) strings.push("");
      else if ((strings[strings.length - 1] += String.fromCharCode(byte)).length > MAX_STRING_BYTES) {
        throw new OutOfStep(`a string was due, and ${MAX_STRING_BYTES} bytes came with no end`);
      }
    }
    return undefined;
  };
}

/** The manual's table is a set of bits, so combinations that it does not list can be put into words too. */
export function describeDiagnosis(code: number): string {
  const sensors = (bits: number, state: string): string | false =>
    bits !== 0 && `${["right sensor", "left sensor", "both sensors"][bits - 1]} ${state}`;
  const faults = [
    (code & 16) !== 0 && "high difference between the sensors",
    sensors(code & 3, "occluded"),
    sensors(code >> 2 & 3, "obscured"),
    (code === 0 || code > 31) && `unknown fault (code ${code})`,
  ];
  return faults.filter(Boolean).join(", ");
}
