// Objects and their properties (clauses 12 and 21). An object is one number: 10 bits of type, and 22 of instance.

import type { PointType } from "../../../core/pipeline/points/value_types.ts";
import { Tag } from "./tags.ts";

export const Property = {
  activeText: 4,
  description: 28,
  inactiveText: 46,
  maxApduLength: 62,
  maxPresentValue: 65,
  modelName: 70,
  objectIdentifier: 75,
  objectList: 76,
  objectName: 77,
  presentValue: 85,
  priorityArray: 87,
  stateText: 110,
  statusFlags: 111,
  units: 117,
  vendorName: 121,
  scale: 187,
} as const;

/** Of the status flags, in their first byte. */
export const FAULT_FLAG = 0x40;
export const LOWEST_PRIORITY = 16;
/** As the instance of a device, it stands for whichever one is asked. */
export const ANY_INSTANCE = 0x3fffff;
const INSTANCES = ANY_INSTANCE + 1;
const DEVICE_TYPE = 8;

/** A type of object that has a present value which Sluice reads. */
export interface ObjectType {
  code: number;
  name: string;
  abbreviations: readonly string[];
  kind: "analog" | "binary" | "multiState" | "accumulator";
  pointType: PointType;
  /** The tag of its present value. */
  tag: number;
}

const ANALOG = { kind: "analog", pointType: "float32", tag: Tag.real } as const;
const BINARY = { kind: "binary", pointType: "bool", tag: Tag.enumerated } as const;
const MULTI_STATE = { kind: "multiState", pointType: "uint32", tag: Tag.unsigned } as const;

export const OBJECT_TYPES: readonly ObjectType[] = [
  { code: 0, name: "analog-input", abbreviations: ["ai"], ...ANALOG },
  { code: 1, name: "analog-output", abbreviations: ["ao"], ...ANALOG },
  { code: 2, name: "analog-value", abbreviations: ["av"], ...ANALOG },
  { code: 3, name: "binary-input", abbreviations: ["bi"], ...BINARY },
  { code: 4, name: "binary-output", abbreviations: ["bo"], ...BINARY },
  { code: 5, name: "binary-value", abbreviations: ["bv"], ...BINARY },
  { code: 12, name: "loop", abbreviations: [], ...ANALOG },
  { code: 13, name: "multi-state-input", abbreviations: ["mi", "msi"], ...MULTI_STATE },
  { code: 14, name: "multi-state-output", abbreviations: ["mo", "mso"], ...MULTI_STATE },
  { code: 19, name: "multi-state-value", abbreviations: ["mv", "msv"], ...MULTI_STATE },
  {
    code: 23,
    name: "accumulator",
    abbreviations: ["acc"],
    kind: "accumulator",
    pointType: "float64",
    tag: Tag.unsigned,
  },
  { code: 24, name: "pulse-converter", abbreviations: [], ...ANALOG },
  { code: 45, name: "integer-value", abbreviations: ["iv"], ...ANALOG, pointType: "int32", tag: Tag.signed },
  { code: 46, name: "large-analog-value", abbreviations: ["lav"], ...ANALOG, pointType: "float64", tag: Tag.double },
  {
    code: 48,
    name: "positive-integer-value",
    abbreviations: ["piv"],
    ...ANALOG,
    pointType: "uint32",
    tag: Tag.unsigned,
  },
];

const TYPES_BY_CODE = new Map(OBJECT_TYPES.map((type) => [type.code, type]));

export function objectOf(typeCode: number, instance: number): number {
  return typeCode * INSTANCES + instance;
}

export function deviceObject(instance: number): number {
  return objectOf(DEVICE_TYPE, instance);
}

/** Gives nothing unless the value is the identifier of a device. */
export function deviceIdIn(value: unknown): number | undefined {
  return typeof value === "number" && value >>> 22 === DEVICE_TYPE ? value % INSTANCES : undefined;
}

/** Gives nothing for a type that Sluice does not read. */
export function typeOfObject(object: number): ObjectType | undefined {
  return TYPES_BY_CODE.get(object >>> 22);
}

export function formatObject(object: number): string {
  return `${typeOfObject(object)?.name ?? object >>> 22}:${object % INSTANCES}`;
}

/** Takes a type's name in any spelling, its abbreviation or its code. */
export function typeNamed(typed: string): ObjectType | undefined {
  const fold = (text: string): string => text.toLowerCase().replace(/[^a-z\d]/g, "");
  const word = fold(typed).replace(/^object/, "");
  return OBJECT_TYPES.find(({ code, name, abbreviations }) => [`${code}`, fold(name), ...abbreviations].includes(word));
}
