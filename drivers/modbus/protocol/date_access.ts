// Dates in registers, to and from ISO 8601. A count since an epoch is in UTC. Calendar fields name no zone, and get none.

import { Refusal } from "../../../core/base/errors.ts";
import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import { patternIn, setPattern } from "./number_formats.ts";
import { scratch, type ScratchAccess, scratchView, Unreadable } from "./scratch.ts";

const COUNTS: Record<string, { bits: number; stepMs: number; epochMs: number }> = {
  unix: { bits: 32, stepMs: 1000, epochMs: 0 },
  unixMs: { bits: 64, stepMs: 1, epochMs: 0 },
  since2000: { bits: 32, stepMs: 1000, epochMs: Date.UTC(2000, 0) },
};
const FIELD_LETTERS = "YMDhms";
const LAST_MS = Date.UTC(10_000, 0) - 1;
const NOT_DATE = new Unreadable("the registers do not hold a date. Check the layout, and whether the clock is set.");

export function isCount(layout = "unix"): boolean {
  return Object.hasOwn(COUNTS, layout);
}

/** Nothing unless the layout is a count's name, or has a letter for each byte: Y, M, D, h, m, s, or _ for neither. */
export function dateRegisters(layout = "unix"): number | undefined {
  if (isCount(layout)) return COUNTS[layout].bits / 16;
  const letters = layout.replace(/([YMDhms])\1/g, "$1").replaceAll("_", "");
  const isWhole = ["DMY", "DMYhm", "DMYhms", "hm", "hms"].includes([...letters].sort().join(""));
  return isWhole && layout.length % 2 === 0 && layout.length <= 32 ? layout.length / 2 : undefined;
}

export function dateAccess(layout = "unix", isBcd: boolean): ScratchAccess {
  return isCount(layout) ? countAccess(COUNTS[layout]) : calendarAccess(layout, isBcd);
}

function countAccess({ bits, stepMs, epochMs }: typeof COUNTS[string]): ScratchAccess {
  return {
    read(): string | Unreadable {
      const timeMs = Number(patternIn(scratchView, bits)) * stepMs + epochMs;
      return timeMs > LAST_MS ? NOT_DATE : new Date(timeMs).toISOString().replace(".000", "");
    },
    write(value: PointValue): void {
      const [, day] = /^(\d{4}-\d\d-\d\d)T[\d:.]+(Z|[+-]\d\d:\d\d)$/.exec(`${value}`) ?? [];
      const count = Math.floor((Date.parse(`${value}`) - epochMs) / stepMs);
      if (day === undefined || !exists(`${day}T00:00:00`) || !(count >= 0 && count < 2 ** bits)) {
        throw new Refusal("invalid", "The value must be a time with its zone, such as 2026-03-01T12:00:00Z.");
      }
      setPattern(scratchView, bits, count);
    },
  };
}

/** The parser turns 30 February into March. */
function exists(dateAndTime: string): boolean {
  return new Date(`${dateAndTime}Z`).toJSON()?.startsWith(dateAndTime) ?? false;
}

function calendarAccess(layout: string, isBcd: boolean): ScratchAccess {
  const fields = [...FIELD_LETTERS].map((letter) => ({
    at: layout.indexOf(letter),
    bytes: layout.split(letter).length - 1,
  }));
  // The layout's part of YYYY-MM-DDThh:mm:ss.
  const [from, to] = [layout.includes("Y") ? 0 : 11, layout.includes("s") ? 19 : layout.includes("h") ? 16 : 10];
  const sample = "2026-03-01T12:00:00";
  const completed = (text: string): string => sample.slice(0, from) + text + sample.slice(to);
  return {
    read(): string | Unreadable {
      const [year, ...rest] = fields.map(({ at, bytes }) => {
        const raw = bytes === 0 ? 0 : bytes === 1 ? scratch[at] : scratchView.getUint16(at);
        return isBcd ? Number(raw.toString(16).replace(/[a-f]/, "x")) : raw;
      });
      const [month, day, ...time] = rest.map((number) => `${number}`.padStart(2, "0"));
      const whole = `${year < 100 ? 2000 + year : year}-${month}-${day}T${time.join(":")}`;
      const text = whole.slice(from, to);
      return whole.length === sample.length && exists(completed(text)) ? text : NOT_DATE;
    },
    write(value: PointValue): void {
      const whole = completed(`${value}`);
      const numbers = whole.split(/\D/).map(Number);
      if (fields[0].bytes === 1) numbers[0] -= 2000;
      const fitsYear = fields[0].bytes !== 1 || (numbers[0] >= 0 && numbers[0] < 100);
      if (whole.length !== sample.length || !exists(whole) || !fitsYear) {
        throw new Refusal("invalid", `The value must be like ${sample.slice(from, to)}, in the device's own zone.`);
      }
      scratch.fill(0, 0, layout.length);
      fields.forEach(({ at, bytes }, index) => {
        const raw = isBcd ? parseInt(`${numbers[index]}`, 16) : numbers[index];
        if (bytes === 1) scratch[at] = raw;
        if (bytes === 2) scratchView.setUint16(at, raw);
      });
    },
  };
}
