// A project with its references resolved. It is complete only if the check found no error.

import type { Constant } from "./project/constants.ts";
import type { Rows, Values } from "./project/rows.ts";
import type { VarType } from "./var_types.ts";

export type CheckState = Constant<"_CheckVariable">;
export type ArgumentCheck = Constant<"_PdmCheckArg">;
export type Fold = Exclude<Constant<"_PdmFunction">, "DEFAULT">;

export interface Dataset {
  name: string;
  store: Constant<"_TrafficStores">;
  port: number | null;
  sizeBytes: number;
  direction: Constant<"_DataSetDirections">;
  /** Polled on the MVB, but not in this device's traffic store. */
  isPhantom: boolean;
  /** In the order of the packet, with the first field for an array of records. `sizeBytes` is then the size with all of them empty. */
  dynamicArrays?: Variable[];
}

export interface Variable {
  name: string;
  type: VarType;
  arraySize: number | null;
  dataset: Dataset;
  /** From the top bit of the first octet, whatever the project's BitOrder. */
  offsetBits: number;
  checkOffsetBits: number | null;
  timeoutMs: number | null;
  /** For a dynamic array, which takes no room at its offset: what says how many elements it has. */
  lengthFrom?: Variable | "rest";
  /** For a field of a dynamic array of records: all their fields, in order. They share one offset and one length. */
  record?: Variable[];
  /** Of its points. Marshalling works on raw values. */
  scaling?: { scale: number; offset: number };
  unit?: string;
  /** Such a variable takes no room in its dataset. Its values are those of its entries. */
  sdf?: Sdf;
  isSdfEntry?: boolean;
}

export interface Sdf {
  directoryBits: number;
  isUicSorted: boolean;
  /** The first is for WTB address 1 or UIC vehicle 1. Each has a dataset of its own. */
  entries: Variable[];
}

export interface PdmOperation {
  fold: Fold;
  result: Variable;
  argument: Variable;
  ftfRequired: string | null;
  ftfImport: string | null;
  /** Bit 0 is the top bit. */
  bitCast: { bit: number; isNegated: boolean } | null;
  valueCheck: ArgumentCheck;
  timeoutCheck: ArgumentCheck;
}

/** A DEFAULT statement. */
export interface Fallback {
  result: Variable;
  ftfRequired: string | null;
  value: Exclude<Constant<"_PdmOnErrValue">, "DEFAULT"> | Uint8Array;
  check: CheckState;
}

export type Statement = PdmOperation | Fallback;

export interface Project {
  identity: Values<"Project">;
  datasets: Dataset[];
  variables: Variable[];
  ftfNames: string[];
  maxWtbNodes: number;
  pdm: Values<"PdmConfig">;
  /** In the order of execution. */
  statements: Statement[];
}

/** A project with the rows that it was made of. */
export interface TabledProject extends Project {
  rows: Rows;
}

export function sizeBits({ type, arraySize, lengthFrom }: Variable): number {
  return lengthFrom === undefined ? type.bits * (arraySize ?? 1) : 0;
}

/** Whether it is an array that makes one point: a text, or an array whose length varies. */
export function isSinglePoint({ type, arraySize, lengthFrom }: Variable): boolean {
  return lengthFrom !== undefined || (arraySize !== null && type.encoding === "character");
}

/** Of one element of a dynamic array, or of one field in one of its records. */
export function elementBytesOf({ type, arraySize }: Variable): number {
  return type.bits / 8 * (arraySize ?? 1);
}

export function isDynamicText({ type, lengthFrom, record }: Variable): boolean {
  return lengthFrom !== undefined && type.encoding === "character" && record === undefined;
}

export function givesLength(variable: Variable): boolean {
  return variable.dataset.dynamicArrays?.some(({ lengthFrom }) => lengthFrom === variable) ?? false;
}

/** As in Access, letter case does not tell names apart. */
export function foldName(name: string): string {
  return name.toLowerCase().normalize();
}
