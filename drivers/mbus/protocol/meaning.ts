// What a record's VIF and VIFEs say together (section 8.4.5). A code that is not known stays in the name, in hex.

import { MissingValue } from "./codings.ts";
import { duration, EXTENSION_TABLES, PRIMARY_QUANTITIES, type Quantity, quantity } from "./quantities.ts";

export interface RecordMeaning extends Quantity {
  /** Whether it adds up only what flows forward. That is not yet part of its name. */
  isForward?: boolean;
  /** The error that the meter reports for this record. */
  fault?: MissingValue;
}

export const PLAIN_TEXT_VIF = 0x7c;
/** As a VIF or as a VIFE. All that follows it is the maker's own. */
const MAKERS_CODE = 0x7f;
const FURTHER_VIFE = 0x7c;
const MAX_TEXT_NAME_CHARACTERS = 20;

/** Record errors, other than those that only answer a write. */
const RECORD_ERRORS: Record<number, MissingValue> = {
  0x15: new MissingValue("the meter has no data there", true),
  0x16: new MissingValue("the meter reports an overflow"),
  0x17: new MissingValue("the meter reports an underflow"),
  0x18: new MissingValue("the meter reports a data error"),
  0x1c: new MissingValue("the meter reports that the record ends too soon"),
};
const LAST_WRITE_ERROR = 0x0f;

/** The VIFEs from 20 on, each with what it adds to the unit. */
const RATES = [
  ...[["second", "/s"], ["minute", "/min"], ["hour", "/h"], ["day", "/d"], ["week", "/week"], ["month", "/month"]],
  ...[["year", "/year"], ["measurement", ""], ["input_pulse0", ""], ["input_pulse1", ""], ["output_pulse0", ""]],
  ...[["output_pulse1", ""], ["litre", "/l"], ["m3", "/m3"], ["kg", "/kg"], ["kelvin", "/K"], ["kwh", "/kWh"]],
  ...[["gj", "/GJ"], ["kw", "/kW"], ["kelvin_litre", "/(K l)"], ["volt", "/V"], ["ampere", "/A"]],
];
const FIRST_RATE = 0x20;

/** The VIFEs that leave the unit and the scale as they are. */
const QUALIFIERS: Record<number, string> = {
  0x12: "average",
  0x3a: "uncorrected",
  0x3c: "backward",
  0x3e: "at_base_conditions",
  0x40: "lower_limit",
  0x48: "upper_limit",
  0x68: "below_limit",
  0x69: "leakage",
  0x6c: "above_limit",
  0x6d: "overflow",
  0x7e: "future",
};
/** After the VIFE FC, from 1 on. */
const PHASES = ["l1", "l2", "l3", "neutral", "l1_l2", "l2_l3", "l3_l1"];

/** `text` is the unit that follows a plain-text VIF. */
export function meaningOf(vif: number, vifes: readonly number[], text: string): RecordMeaning {
  const codes = vifes.map((vife) => vife & 0x7f);
  if ((vif & 0x7f) === MAKERS_CODE) return quantity(`maker${hexOf(codes)}`);
  let meaning: RecordMeaning = baseQuantity(vif, codes, text);
  while (codes.length > 0) {
    const code = codes.shift()!;
    if (code === MAKERS_CODE) meaning = suffixed(meaning, `maker${hexOf(codes.splice(0))}`);
    else if (code !== FURTHER_VIFE) meaning = extended(meaning, code);
    else {
      const further = codes.splice(0, 1);
      meaning = suffixed(meaning, PHASES[further[0] - 1] ?? `vife${hexOf([code, ...further])}`);
    }
  }
  return meaning;
}

/** Takes the first of `codes` if the VIF only names a table. */
function baseQuantity(vif: number, codes: number[], text: string): Quantity {
  if ((vif & 0x7f) === PLAIN_TEXT_VIF) {
    const words = text.toLowerCase().match(/[a-z\d]+/g) ?? [];
    // The prefix keeps a maker's text from taking the name of a standard quantity.
    return quantity(["custom", ...words].join("_").slice(0, MAX_TEXT_NAME_CHARACTERS), "number", text || undefined);
  }
  const table = EXTENSION_TABLES.get(vif);
  if (table === undefined) return PRIMARY_QUANTITIES.get(vif & 0x7f) ?? quantity(`vif${hexOf([vif & 0x7f])}`);
  const code = codes.shift()!;
  return table.get(code) ?? quantity(`vif${hexOf([vif, code])}`);
}

function extended(meaning: RecordMeaning, code: number): RecordMeaning {
  const { name, unit, exponent } = meaning;
  if (code === 0) return meaning;
  if (code <= LAST_WRITE_ERROR || code in RECORD_ERRORS) {
    return { ...meaning, fault: RECORD_ERRORS[code] ?? new MissingValue(`the meter reports the record error ${code}`) };
  }
  if (code in QUALIFIERS) return suffixed(meaning, QUALIFIERS[code]);
  if (code === 0x3b) return { ...meaning, isForward: true };
  if (code >= 0x70 && code <= 0x77) return { ...meaning, exponent: exponent + (code & 7) - 6 };
  if (code >= 0x78 && code <= 0x7b) return { ...suffixed(meaning, "offset"), exponent: exponent + (code & 3) - 3 };
  if (code === 0x7d) return { ...meaning, exponent: exponent + 3 };
  const rate = RATES[code - FIRST_RATE];
  if (rate !== undefined) return { ...suffixed(meaning, `per_${rate[0]}`), unit: unit && unit + rate[1] };
  // An unknown code may change the unit, as 3D does to one that is not metric, so the number is left as it was sent.
  return { ...meaning, ...aboutEvent(name, code) ?? quantity(`${name}_vife${hexOf([code])}`) };
}

/** The VIFEs that make a record the date, the duration or the count of something that its quantity has done. */
function aboutEvent(name: string, code: number): Quantity | undefined {
  const [side, which, end] = [code & 8 ? "high" : "low", code & 4 ? "last" : "first", code & 1 ? "end" : "begin"];
  if (code === 0x39) return quantity(`${name}_start`, "date");
  if ((code & 0x77) === 0x41) return quantity(`${name}_${side}_count`, "flags");
  if ((code & 0x72) === 0x42) return quantity(`${name}_${which}_${side}_${end}`, "date");
  if ((code & 0x70) === 0x50) return duration(`${name}_${which}_${side}_duration`, code & 3);
  if ((code & 0x78) === 0x60) return duration(`${name}_${which}_duration`, code & 3);
  if ((code & 0x7a) === 0x6a) return quantity(`${name}_${which}_${end}`, "date");
}

function suffixed(meaning: RecordMeaning, suffix: string): RecordMeaning {
  return { ...meaning, name: `${meaning.name}_${suffix}` };
}

function hexOf(codes: readonly number[]): string {
  return Uint8Array.from(codes).toHex();
}
