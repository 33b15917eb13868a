import * as v from "valibot";
import { choice, deadband, field, flag, integer, Objection, text } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, pointMap } from "../../core/pipeline/devices/device_entry.ts";
import { SEVERITIES } from "../../core/pipeline/devices/driver.ts";
import { RULE_ENTRIES } from "../../core/pipeline/points/rules.ts";
import { MAX_EXPRESSION_CHARACTERS } from "./syntax.ts";
import type { Term } from "./term.ts";

const expression = field('an expression in quotes, such as "meter.voltage * meter.current"', (typed) => {
  if (typed.length <= MAX_EXPRESSION_CHARACTERS) return typed.trim() || undefined;
  return new Objection(`it has over ${MAX_EXPRESSION_CHARACTERS} characters`, "split it into several points");
});
const maxAgeMs = v.optional(integer(10, 7 * DAY_MS));

const alarmEntry = section({
  forMs: v.optional(integer(0, DAY_MS), 0),
  clear: v.optional(expression),
  clearForMs: v.optional(integer(0, DAY_MS), 0),
  severity: v.optional(choice(SEVERITIES, { warn: "warning" }), "warning"),
  text: v.optional(text("what the alarm means, on one line", 500)),
});

const pointEntry = section({
  expr: expression,
  unit: v.optional(text("a unit", 64)),
  deadband: v.optional(deadband()),
  maxAgeMs,
  writable: v.optional(flag()),
  alarm: v.optional(alarmEntry),
  ...RULE_ENTRIES,
});

const { port: _port, host: _host, ...common } = commonDeviceEntries(0);

export const computedSchema = section({ ...common, maxAgeMs, points: pointMap(pointEntry) });

export type AlarmSettings = v.InferOutput<typeof alarmEntry>;

/** How one point is computed. */
export interface Formula {
  term: Term;
  /** Is higher than that of every computed point that it reads. */
  rank: number;
  clear?: Term;
  /** Whether it has a total, or is computed from one. */
  hasTotal: boolean;
  /** Changes with the entry of any device that it reads. Totals of format 1 were saved with it. */
  sources: string;
}

export interface ComputedSettings extends v.InferOutput<typeof computedSchema> {
  /** By point. They are there once all devices have been checked. */
  formulas?: ReadonlyMap<string, Formula>;
  /** Of the points that they read, also through other computed devices: the shortest period, and whether any has none. */
  sources?: { pollMs: number | undefined; hasEvents: boolean; inputsOfPoint(point: string): Map<string, Set<string>> };
}
