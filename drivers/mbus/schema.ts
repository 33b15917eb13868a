import * as v from "valibot";
import { quote } from "../../core/base/text.ts";
import { type Field, field, integer, name, Objection } from "../../core/input/fields.ts";
import { isRecord } from "../../core/input/source.ts";
import { oneOrList, section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, requirePortOrHost } from "../../core/pipeline/devices/device_entry.ts";
import { type MeterAddress, secondaryAddress } from "./protocol/addresses.ts";
import { ANY_ADDRESS, LAST_PRIMARY_ADDRESS } from "./protocol/frames.ts";

/** What most converters listen on. */
export const CONVERTER_PORT = 10001;
/** Far more than any meter has, with all its telegrams. */
export const MAX_METER_POINTS = 1000;
// A battery is sized for a reading every quarter of an hour at best.
const DEFAULT_EVERY_MS = 900_000;
const COMMON_ENTRIES = commonDeviceEntries(CONVERTER_PORT);

export const meterAddress: Field<MeterAddress> = field(
  `a primary address from 0 to ${LAST_PRIMARY_ADDRESS}, or the 8 digits of the meter's number`,
  (typed) => {
    const text = typed.replace(/\s/g, "");
    if (/^([\da-f]{8}){1,2}$/i.test(text)) return secondaryAddress(text);
    if (/^\d{4,7}$/.test(text)) {
      const fix = `if it is the meter's number, write all 8 digits: "${text.padStart(8, "0")}"`;
      return new Objection(`${quote(typed)} is no primary address`, fix);
    }
    const isPrimary = /^\d{1,3}$/.test(text) && (Number(text) <= LAST_PRIMARY_ADDRESS || Number(text) === ANY_ADDRESS);
    return isPrimary ? Number(text) : undefined;
  },
);

export const METER_ENTRIES = {
  address: meterAddress,
  timeoutMs: v.optional(integer(10, 60_000)),
  retries: v.optional(integer(0, 5), 1),
  resetSubcode: v.optional(integer(0, 255)),
};

const keptPoints = oneOrList(name(), MAX_METER_POINTS);

export const mbusSchema = section({
  ...COMMON_ENTRIES,
  ...METER_ENTRIES,
  everyMs: v.optional(integer(10, DAY_MS), DEFAULT_EVERY_MS),
  points: v.optional(v.lazy((points) => isRecord(points) ? COMMON_ENTRIES.points.wrapped : keptPoints)),
}, requirePortOrHost);

export type MbusSettings = v.InferOutput<typeof mbusSchema>;
