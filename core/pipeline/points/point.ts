import { roundTo } from "./decimal.ts";
import { isOfType, type PointType, type PointValue, typeFault } from "./value_types.ts";

/** A `counter` only rises, until it is reset. A `total` adds up, and may fall. A `level` is what there is now. */
export const POINT_KINDS = ["counter", "total", "level"] as const;
export type PointKind = typeof POINT_KINDS[number];

export const DEVICE_CLASSES = [
  "water",
  "gas",
  "volume",
  "volume_flow_rate",
  "weight",
  "distance",
  "speed",
  "duration",
  "battery",
  "humidity",
  "moisture",
  "power_factor",
  "temperature",
  "irradiance",
  "carbon_dioxide",
  "reactive_energy",
] as const;
export type DeviceClass = typeof DEVICE_CLASSES[number];

/** What a driver declares about a point. */
export interface PointSpec {
  name: string;
  /** The type of its values as users get them, so a scaled integer is a float64. */
  type: PointType;
  unit?: string;
  /** What its number is, if that is known. */
  kind?: PointKind;
  /** What it measures, in Home Assistant's words, where its unit does not tell: water or gas, for example. */
  deviceClass?: DeviceClass;
  /** The reading at which a counter shows 0 again, if the device itself tells. */
  wrapAt?: number;
  writable: boolean;
  /** Whether writing null, as `RELEASE`, gives the point back to whatever else controls it. */
  isReleasable?: boolean;
  /** When reporting on change, how far it must move. Overrides the device's. */
  deadband?: number;
  /** The valid range, in the units that users get. A reading outside it is bad, and a write outside it is refused. */
  min?: number;
  max?: number;
  description?: string;
  /** How many decimals a reading is rounded to. */
  decimals?: number;
  /** Names that users get in place of values of `rawType`. A value with no name is given as text. */
  names?: { byValue: ReadonlyMap<string, string>; rawType: PointType };
}

/** What a device may say of a point while it runs. */
export type PointDetails = Pick<PointSpec, "unit" | "description" | "wrapAt">;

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

/** Whether a reading may be refused, rounded or named. */
export function hasRules({ min, max, decimals, names }: PointSpec): boolean {
  return (min ?? max ?? decimals ?? names) !== undefined;
}

/** The state of some points, each at one index of the three arrays. */
export interface PointColumns {
  readonly values: (PointValue | null)[];
  readonly reasons: (string | null)[];
  readonly timesMs: Float64Array;
}

export function newColumns(length: number): PointColumns {
  return {
    values: new Array(length).fill(null),
    reasons: new Array(length).fill(NOT_READ_YET),
    timesMs: new Float64Array(length),
  };
}

/** A live point. It has a value or a reason, never both, so a stale value cannot be served. */
export class Point {
  /** Tells the meter of its last value from a replacement, in a device that reads several. Most points spare the field. */
  declare serialNumber?: string;
  #columns: PointColumns;
  #index: number;
  /** Is undefined for a point that has no rules, whose raw value is its value. */
  #raw: PointValue | null | undefined;

  /** Without `columns` it stands alone, until a table takes it in. */
  constructor(public spec: PointSpec, nowMs: number, columns: PointColumns = newColumns(1), index = 0) {
    this.#columns = columns;
    this.#index = index;
    this.#raw = hasRules(spec) ? null : undefined;
    columns.timesMs[index] = nowMs;
  }

  /** The type of what its driver sets, before any value is named. */
  get #rawType(): PointType {
    return this.spec.names?.rawType ?? this.spec.type;
  }

  /** Its place in its table's layout. */
  get index(): number {
    return this.#index;
  }

  get value(): PointValue | null {
    return this.#columns.values[this.#index];
  }

  /** The value before it was rounded or named. */
  get raw(): PointValue | null {
    return this.#raw === undefined ? this.value : this.#raw;
  }

  get reason(): string | null {
    return this.#columns.reasons[this.#index];
  }

  /** Epoch time of the reading or of the failure. */
  get timeMs(): number {
    return this.#columns.timesMs[this.#index];
  }

  get quality(): "good" | "bad" {
    return this.reason === null ? "good" : "bad";
  }

  /** Takes a reading. Returns false, and makes the point bad, if the value is not of its type or its rules refuse it. */
  setGood(raw: PointValue, timeMs: number): boolean {
    if (isOfType(raw, this.#rawType)) {
      return this.#raw === undefined ? this.#set(raw, null, timeMs) : this.#setByRules(raw, timeMs);
    }
    this.setBad(typeFault(raw, this.#rawType), timeMs);
    return false;
  }

  setBad(reason: string, timeMs: number): void {
    if (this.#raw !== undefined) this.#raw = null;
    this.#set(null, reason, timeMs);
  }

  /** Takes what its device says of it. Returns whether that is new, and so whether its table needs a new layout. */
  describe(details: PointDetails): boolean {
    if (Object.entries(details).every(([key, value]) => this.spec[key as keyof PointDetails] === value)) return false;
    this.spec = { ...this.spec, ...details };
    return true;
  }

  /** Becomes a view of another place, and takes its state along. Only a table calls this. */
  moveTo(columns: PointColumns, index: number): void {
    const { value, reason, timeMs } = this;
    this.#columns = columns;
    this.#index = index;
    this.#set(value, reason, timeMs);
  }

  #set(value: PointValue | null, reason: string | null, timeMs: number): boolean {
    const { values, reasons, timesMs } = this.#columns;
    values[this.#index] = value;
    reasons[this.#index] = reason;
    timesMs[this.#index] = timeMs;
    return reason === null;
  }

  #setByRules(raw: PointValue, timeMs: number): boolean {
    const { decimals, names } = this.spec;
    // The reason leaves the value out, because a reason that changes is logged and reported every time.
    const fault = rangeFault(this.spec, raw);
    this.#raw = fault === undefined ? raw : null;
    if (fault !== undefined) return this.#set(null, `the reading is ${fault}`, timeMs);
    const value = decimals !== undefined && typeof raw === "number" ? roundTo(raw, decimals) : raw;
    const name = names && (names.byValue.get(`${typeof value === "boolean" ? Number(value) : value}`) ?? `${value}`);
    return this.#set(name ?? value, null, timeMs);
  }
}
