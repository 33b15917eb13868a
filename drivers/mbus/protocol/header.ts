// The words for what a telegram's header says (section 6.3.1).

import { NUMBER_DIGITS, secondaryToBytes } from "./addresses.ts";

/** By their codes (section 8.4.1). */
const MEDIA: Record<number, string> = {
  0x01: "oil",
  0x02: "electricity",
  0x03: "gas",
  0x04: "heat",
  0x05: "steam",
  0x06: "warm water",
  0x07: "water",
  0x08: "heat cost allocator",
  0x09: "compressed air",
  0x0a: "cooling",
  0x0b: "cooling",
  0x0c: "heat",
  0x0d: "heat and cooling",
  0x15: "hot water",
  0x16: "cold water",
};
const [POWER_LOW, PERMANENT_ERROR] = [0x04, 0x08];

export function meterNumberOf(identity: string): string {
  return identity.slice(0, NUMBER_DIGITS);
}

/** What the meter measures, such as "warm water". */
export function mediumOf(identity: string): string | undefined {
  return MEDIA[secondaryToBytes(identity).at(-1)!];
}

/** Such as "12345678 (KAM, heat)". The fixed data structure names no maker. */
export function describeMeter(identity: string): string {
  const [low, high] = secondaryToBytes(identity).subarray(NUMBER_DIGITS / 2);
  const letters = String.fromCharCode(...[10, 5, 0].map((shift) => 64 + ((high << 8 | low) >> shift & 0x1f)));
  const known = [/^[A-Z]+$/.test(letters) && letters, mediumOf(identity)].filter(Boolean);
  return meterNumberOf(identity) + (known.length > 0 ? ` (${known.join(", ")})` : "");
}

/** What a status byte says that somebody must attend to. A temporary error, such as an empty pipe, is not that. */
export function statusFault(status: number): string | undefined {
  if (status & PERMANENT_ERROR) return "the meter reports a permanent error";
  return status & POWER_LOW ? "the meter reports that its power is low" : undefined;
}
