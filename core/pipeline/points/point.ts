import { roundTo } from "./decimal.ts";

/** 64-bit integers are bigints, so that they stay exact. Numbers are always finite. */
export type PointValue = boolean | number | bigint | string;

/** What a driver declares about a point. */
export interface PointSpec {
  name: string;
  /** The type of its values as users get them, so a scaled integer is a float64. */
  type: "bool" | "int16" | "uint16" | "int32" | "uint32" | "int64" | "uint64" | "float32" | "float64" | "string";
  unit?: string;
  writable: boolean;
  /** When reporting on change, how far it must move. Overrides the device's. */
  deadband?: number;
  /** The valid range, in the units that users get. A reading outside it is bad, and a write outside it is refused. */
  min?: number;
  max?: number;
  description?: string;
  /** How many decimals a reading is rounded to. */
  decimals?: number;
  /** Names that users get in place of values of `rawType`. A value with no name is given as text. */
  names?: { byValue: ReadonlyMap<string, string>; rawType: PointSpec["type"] };
}

export const NOT_READ_YET = "not read yet";

/** Completes "the value is ...", if it is outside the point's range. */
export function rangeFault({ min, max }: PointSpec, value: PointValue): string | undefined {
  if (typeof value !== "number" && typeof value !== "bigint") return undefined;
  return value < min!
    ? `below the point's min of ${min}`
    : value > max!
    ? `above the point's max of ${max}`
    : undefined;
}

/** A live point. It has a value or a reason, never both, so a stale value cannot be served. */
export class Point {
  value: PointValue | null = null;
  /** The value before it was rounded or named. */
  raw: PointValue | null = null;
  reason: string | null = NOT_READ_YET;
  /** Epoch time of the reading or of the failure. */
  timeMs: number;
  readonly #hasRules: boolean;

  constructor(readonly spec: PointSpec, nowMs: number) {
    this.timeMs = nowMs;
    this.#hasRules = (spec.min ?? spec.max ?? spec.decimals ?? spec.names) !== undefined;
  }

  get quality(): "good" | "bad" {
    return this.reason === null ? "good" : "bad";
  }

  /** Takes a reading, which the point's rules may still find bad. */
  setGood(value: PointValue, timeMs: number): void {
    this.value = this.raw = value;
    this.reason = null;
    this.timeMs = timeMs;
    if (this.#hasRules) this.#applyRules(value);
  }

  setBad(reason: string, timeMs: number): void {
    this.value = this.raw = null;
    this.reason = reason;
    this.timeMs = timeMs;
  }

  #applyRules(raw: PointValue): void {
    const { decimals, names } = this.spec;
    // The reason leaves the value out, because a reason that changes is logged and reported every time.
    const fault = rangeFault(this.spec, raw);
    if (fault !== undefined) return this.setBad(`the reading is ${fault}`, this.timeMs);
    const value = decimals !== undefined && typeof raw === "number" ? roundTo(raw, decimals) : raw;
    this.value = names
      ? names.byValue.get(`${typeof value === "boolean" ? Number(value) : value}`) ?? `${value}`
      : value;
  }
}
