import * as v from "valibot";
import {
  choice,
  deadband,
  decimal,
  type Field,
  field,
  flag,
  integer,
  Objection,
  text,
} from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS, pointMap } from "../../core/pipeline/devices/device_entry.ts";
import { SEVERITIES } from "../../core/pipeline/devices/driver.ts";
import type { PointKind } from "../../core/pipeline/points/point.ts";
import { RULE_ENTRIES } from "../../core/pipeline/points/rules.ts";
import type { PassedOn } from "./passed_on.ts";
import { MAX_EXPRESSION_CHARACTERS } from "./syntax.ts";
import type { InputTerm, Term, Value } from "./term.ts";

export const MAX_TEXT_CHARACTERS = 500;

const expression = field('an expression in quotes, such as "meter.voltage * meter.current"', (typed) => {
  if (typed.length <= MAX_EXPRESSION_CHARACTERS) return typed.trim() || undefined;
  return new Objection(`it has over ${MAX_EXPRESSION_CHARACTERS} characters`, "split it into several points");
});
const setpointValue = v.lazy((typed): Field<Value> =>
  /^\s*(true|false)\s*$/i.test(`${typed}`)
    ? flag()
    : /^\s*[-+\u2212\u2013]?[.,]?\d/.test(`${typed}`)
    ? decimal()
    : text("a number, true, false or text", MAX_TEXT_CHARACTERS)
);
const maxAgeMs = v.optional(integer(10, 7 * DAY_MS));

const alarmEntry = section({
  forMs: v.optional(integer(0, DAY_MS), 0),
  clear: v.optional(expression),
  clearForMs: v.optional(integer(0, DAY_MS), 0),
  severity: v.optional(choice(SEVERITIES, { warn: "warning" }), "warning"),
  text: v.optional(text("what the alarm means, on one line", 500)),
});

const pointEntry = section({
  expr: v.optional(expression),
  value: v.optional(setpointValue),
  unit: v.optional(text("a unit", 64)),
  deadband: v.optional(deadband()),
  maxAgeMs,
  writable: v.optional(flag()),
  writeTo: v.optional(text("a point, such as inverter.limit", 200)),
  minIntervalMs: v.optional(integer(100, DAY_MS)),
  alarm: v.optional(alarmEntry),
  ...RULE_ENTRIES,
}, ({ valid: { value, min, max }, has, report }) => {
  if (has("expr") && has("value")) report("value", "expr is given too", "remove one of them");
  if (!has("expr") && !has("value")) {
    report("expr", "it is missing", 'add "expr:" with an expression in quotes, or "value:" for a setpoint');
  }
  if (typeof value === "number" && (value < min! || value > max!)) {
    report("value", "it is outside the point's min and max", "write one within them");
  }
  if (has("minIntervalMs") && !has("writeTo")) report("minIntervalMs", "it is the pace of writeTo", "remove it");
});

const { port: _port, host: _host, ...common } = commonDeviceEntries(0);

export const computedSchema = section({ ...common, maxAgeMs, points: pointMap(pointEntry) });

export type PointEntry = v.InferOutput<typeof pointEntry>;
export type AlarmSettings = v.InferOutput<typeof alarmEntry>;

/** How one point is computed. */
export interface Formula {
  term: Term;
  /** Is higher than that of every computed point that it reads. */
  rank: number;
  clear?: Term;
  /** The point that it is written to. */
  target?: InputTerm;
  passedOn?: PassedOn;
  /** As its entry says, or else as its expression shows. */
  kind?: PointKind;
  /** Whether it has a total, or is computed from one. */
  hasTotal: boolean;
  /** Changes with the entry of any device that it reads. Totals of format 1 were saved with it. */
  sources: string;
}

export interface ComputedSettings extends v.InferOutput<typeof computedSchema> {
  /** The site's, unless that is UTC. */
  timeZone?: string;
  /** By point. They are there once all devices have been checked. */
  formulas?: ReadonlyMap<string, Formula>;
  /** Of the points that they read, also through other computed devices: the shortest period, and whether any has none. */
  sources?: { pollMs: number | undefined; hasEvents: boolean; inputsOfPoint(point: string): Map<string, Set<string>> };
}
