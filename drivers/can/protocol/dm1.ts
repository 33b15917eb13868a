// The message in which a J1939 unit lists its active fault codes (DM1 of SAE J1939-73).

import type { CanFrame } from "./frame.ts";

export const DM1_PGN = 65226;
export const MAX_SPN = 0x7ffff;
export const MAX_FMI = 31;
const [LAMP_BYTES, CODE_BYTES] = [2, 4];
const LAMPS = ["protect", "warning", "stop", "malfunction"] as const;

export interface TroubleCode {
  /** The suspect parameter. */
  spn: number;
  /** The failure mode. */
  fmi: number;
  occurrences: number;
}

export interface ActiveFaults {
  /** Those that are on. */
  lamps: string[];
  codes: TroubleCode[];
}

/** Returns nothing for a frame that is too short to say whether there are any. */
export function readDm1({ data, length }: CanFrame): ActiveFaults | undefined {
  if (length < LAMP_BYTES + CODE_BYTES) return undefined;
  const codes: TroubleCode[] = [];
  for (let at = LAMP_BYTES; at + CODE_BYTES <= length; at += CODE_BYTES) {
    const spn = data[at] | data[at + 1] << 8 | data[at + 2] >> 5 << 16;
    // A unit with no fault sends zeros, or in older versions ones.
    if (spn !== 0 && spn !== MAX_SPN) {
      codes.push({ spn, fmi: data[at + 2] & MAX_FMI, occurrences: data[at + 3] & 0x7f });
    }
  }
  return { lamps: LAMPS.filter((_, index) => (data[0] >> 2 * index & 3) === 1), codes };
}
