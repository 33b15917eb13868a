// The types of values, and which values each can hold. Every encoding relies on this check.

/** 64-bit integers are bigints, or numbers that are exact. Numbers are always finite. */
export type PointValue = boolean | number | bigint | string;
export type MetricValue = PointValue | Uint8Array;

export type PointType =
  | "bool"
  | "int16"
  | "uint16"
  | "int32"
  | "uint32"
  | "int64"
  | "uint64"
  | "float32"
  | "float64"
  | "string";
export type MetricType = PointType | "bytes";

export function isOfType(value: unknown, type: MetricType): boolean {
  if (typeof value === "number") return isNumberOfType(value, type);
  if (typeof value === "bigint") {
    return type === "int64"
      ? BigInt.asIntN(64, value) === value
      : type === "uint64" && BigInt.asUintN(64, value) === value;
  }
  if (typeof value === "boolean") return type === "bool";
  return typeof value === "string" ? type === "string" : type === "bytes" && value instanceof Uint8Array;
}

/** The reason for a value that `isOfType` refuses. It leaves the value out, since a reason that changes is reported. */
export function typeFault(value: unknown, type: MetricType): string {
  return typeof value === "number" && !Number.isFinite(value)
    ? "not a finite number"
    : `not a value of the type ${type}`;
}

function isNumberOfType(value: number, type: MetricType): boolean {
  switch (type) {
    case "float64":
      return Number.isFinite(value);
    case "uint16":
      return (value & 0xffff) === value;
    case "float32":
      return Number.isFinite(Math.fround(value));
    case "int16":
      return value << 16 >> 16 === value;
    case "int32":
      return (value | 0) === value;
    case "uint32":
      return value >>> 0 === value;
    case "int64":
      return Number.isSafeInteger(value);
    case "uint64":
      return Number.isSafeInteger(value) && value >= 0;
    default:
      return false;
  }
}
