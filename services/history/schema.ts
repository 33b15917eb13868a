import * as v from "valibot";
import { decimal, integer, name } from "../../core/input/fields.ts";
import { oneOrList, section } from "../../core/input/structure.ts";

const MEBIBYTE = 2 ** 20;
const MAX_KEEP_HOURS = 24 * 366;

export const historySchema = section({
  keepHours: v.optional(decimal(), 48),
  maxBytes: v.optional(integer(MEBIBYTE, 2 ** 40), 1024 * MEBIBYTE),
  // Far more than the queue can grow by between two saves.
  keepFreeBytes: v.optional(integer(MEBIBYTE, 2 ** 50), 128 * MEBIBYTE),
  saveEveryMs: v.optional(integer(100, 600_000), 60_000),
  devices: v.optional(oneOrList(name(), 1000)),
}, ({ valid: { keepHours = 1 }, report }) => {
  if (keepHours <= 0 || keepHours > MAX_KEEP_HOURS) {
    report("keepHours", "it is out of range", `write a number above 0 and up to ${MAX_KEEP_HOURS}`);
  }
});

export type HistorySettings = v.InferOutput<typeof historySchema>;
