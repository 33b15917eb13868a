// A meter's telegram: the variable data structure (section 6.3), and the older fixed one (section 6.2).

import { secondaryFromBytes } from "./addresses.ts";
import { type Coding, DATA_FIELDS, textOf, variableField } from "./codings.ts";
import { ControlInformation } from "./frames.ts";
import { meaningOf, PLAIN_TEXT_VIF, type RecordMeaning } from "./meaning.ts";
import { FIXED_QUANTITIES, quantity } from "./quantities.ts";

const FUNCTIONS = ["instantaneous", "max", "min", "error"] as const;

export interface DataRecord {
  meaning: RecordMeaning;
  function: typeof FUNCTIONS[number];
  storage: number;
  tariff: number;
  subunit: number;
  coding: Coding;
  data: Uint8Array;
}

export interface MeterTelegram {
  /** The meter's secondary address. */
  identity: string;
  status: number;
  records: DataRecord[];
  /** What follows the records, in a form that only the maker knows. */
  makersData?: Uint8Array;
  hasMore: boolean;
  /** Why the records end early, if they do. */
  fault?: string;
}

const EXTENSION_BIT = 0x80;
const MAX_EXTENSIONS = 10;
const [MAKERS_DATA, MAKERS_DATA_AND_MORE, FILLER] = [0x0f, 0x1f, 0x2f];
// Both with the CI field.
const [VARIABLE_HEADER_BYTES, FIXED_BYTES] = [13, 17];
const [FIXED_IS_BINARY, FIXED_IS_STORED, FIXED_SAME_BUT_STORED] = [0x01, 0x02, 0x3e];
/** The security modes of EN 13757-7 that encrypt. Older meters leave any bytes in that field. */
const ENCRYPTING_MODES = [2, 3, 4, 5, 7, 8, 9, 10, 13];
/** By their codes (section 6.6). */
const APPLICATION_ERRORS: Record<number, string> = {
  1: "it does not know the request",
  2: "its buffer is too short",
  3: "it has too many records",
  8: "it is too busy",
  9: "it has been read too often",
};

/** The secondary address of the meter that has sent this, if it says. `data` begins with the CI field. */
export function identityIn(data: Uint8Array): string | undefined {
  if (data[0] === ControlInformation.variableData && data.length >= VARIABLE_HEADER_BYTES) {
    return secondaryFromBytes(data.subarray(1));
  }
  const isFixed = data[0] === ControlInformation.fixedData && data.length === FIXED_BYTES;
  return isFixed ? secondaryFromBytes(data.subarray(1, 5)) : undefined;
}

/** Returns the telegram, or why the meter's answer is none. */
export function decodeMeterTelegram(data: Uint8Array): MeterTelegram | string {
  if (data[0] === ControlInformation.applicationError) {
    return `the meter gives no data: ${APPLICATION_ERRORS[data[1]] ?? `it reports the error ${data[1] ?? 0}`}`;
  }
  const identity = identityIn(data);
  if (identity === undefined) return `the meter's answer, with CI ${data.subarray(0, 1).toHex()}, is not supported`;
  if (data[0] === ControlInformation.fixedData) return decodeFixed(identity, data);
  const telegram: MeterTelegram = { identity, status: data[10], records: [], hasMore: false };
  const body = data.subarray(VARIABLE_HEADER_BYTES);
  // Data that has been decrypted on its way begins with two fillers.
  if (ENCRYPTING_MODES.includes(data[12] & 0x1f) && !(body[0] === FILLER && body[1] === FILLER)) {
    return { ...telegram, fault: "the meter's data is encrypted, which is not supported" };
  }
  const reader = new RecordReader(body);
  while (reader.rest.length > 0) {
    const [dif] = reader.take(1);
    if (dif === FILLER) continue;
    if (dif === MAKERS_DATA || dif === MAKERS_DATA_AND_MORE) {
      return { ...telegram, makersData: reader.rest, hasMore: dif === MAKERS_DATA_AND_MORE };
    }
    const record = reader.record(dif);
    if (record === undefined) {
      return { ...telegram, fault: `the meter's record ${telegram.records.length + 1} is malformed` };
    }
    telegram.records.push(record);
  }
  return telegram;
}

class RecordReader {
  #isMalformed = false;

  constructor(public rest: Uint8Array) {}

  take(count: number): Uint8Array {
    const taken = this.rest.subarray(0, count);
    this.rest = this.rest.subarray(count);
    if (taken.length !== count) this.#isMalformed = true;
    return taken;
  }

  /** The rest of the record that begins with this DIF, unless it is malformed. */
  record(dif: number): DataRecord | undefined {
    let [storage, tariff, subunit] = [dif >> 6 & 1, 0, 0];
    for (const [index, dife] of this.#extensionsOf(dif).entries()) {
      storage += (dife & 0x0f) * 2 ** (1 + 4 * index);
      tariff += (dife >> 4 & 3) * 4 ** index;
      subunit += (dife >> 6 & 1) * 2 ** index;
    }
    const [vif] = this.take(1);
    const text = (vif & ~EXTENSION_BIT) === PLAIN_TEXT_VIF ? textOf(this.take(this.take(1)[0])) : "";
    const vifes = this.#extensionsOf(vif);
    const field = (dif & 0x0f) === 0x0d ? variableField(this.take(1)[0]) : DATA_FIELDS[dif & 0x0f];
    const data = this.take(field?.[1] ?? 0);
    if (field === undefined || this.#isMalformed) return undefined;
    const meaning = meaningOf(vif, vifes, text);
    return { meaning, function: FUNCTIONS[dif >> 4 & 3], storage, tariff, subunit, coding: field[0], data };
  }

  #extensionsOf(first: number): number[] {
    const extensions: number[] = [];
    for (let last = first; last & EXTENSION_BIT;) extensions.push(last = this.take(1)[0]);
    if (extensions.length > MAX_EXTENSIONS) this.#isMalformed = true;
    return extensions;
  }
}

function decodeFixed(identity: string, data: Uint8Array): MeterTelegram {
  const [status, units] = [data[6], [data[7] & 0x3f, data[8] & 0x3f]];
  const records = units.map((unit, index): DataRecord => ({
    meaning: FIXED_QUANTITIES.get(unit === FIXED_SAME_BUT_STORED ? units[0] : unit) ?? quantity("dimensionless"),
    function: "instantaneous",
    storage: unit === FIXED_SAME_BUT_STORED || status & FIXED_IS_STORED ? 1 : 0,
    tariff: 0,
    subunit: 0,
    coding: status & FIXED_IS_BINARY ? "integer" : "bcd",
    data: data.subarray(9 + 4 * index, 13 + 4 * index),
  }));
  return { identity, status: status & ~(FIXED_IS_BINARY | FIXED_IS_STORED), records, hasMore: false };
}
