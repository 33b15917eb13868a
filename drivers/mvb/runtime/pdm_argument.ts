// Reading and checking the argument of a marshalling statement.

import type { ArgumentCheck, PdmOperation } from "../model.ts";
import type { Image } from "./traffic_store.ts";
import { readBits, type VariableValue } from "./values.ts";

export type Argument =
  | { values: VariableValue[]; isForced: boolean; doubt?: string }
  | { action: Exclude<ArgumentCheck, "NONE">; reason: string };

/** `label` names the argument in reasons. */
export function readArgument(operation: PdmOperation, image: Image, label: string, nowMs: number): Argument {
  const { argument, bitCast, valueCheck, timeoutCheck } = operation;
  const fault = image.faultOf(argument, nowMs);
  // Along a chain of statements, only the first cause is passed on.
  const doubt = image.doubtOf(argument) ?? (fault && `${label}: ${fault}`);
  const reject = (cause: string, ...checks: ArgumentCheck[]): Argument => ({
    action: checks.includes("IGNORE") && !checks.includes("ERROR") ? "IGNORE" : "ERROR",
    reason: doubt ?? `${label}: ${cause}`,
  });
  // With no value at all there is nothing to pass on, so here NONE acts like ERROR.
  if (image.instantOf(argument) === undefined) {
    return reject("it has no value", timeoutCheck === "NONE" ? valueCheck : timeoutCheck);
  }
  if (timeoutCheck !== "NONE" && image.hasTimedOut(argument, nowMs)) return reject("it timed out", timeoutCheck);
  const check = image.checkOf(argument);
  if (valueCheck !== "NONE") {
    if (check === "ERROR" || check === "UNDEFINED") return reject("its check variable is not correct", valueCheck);
    if (check === undefined && argument.type.bits > 1) {
      if (image.isFilledWith(argument, 0)) return reject("it is all zeros, which means error", valueCheck);
      if (image.isFilledWith(argument, 1)) return reject("it is all ones, which means undefined", valueCheck);
    }
  }
  const values: VariableValue[] = [];
  for (let element = 0; element < (argument.arraySize ?? 1); element++) {
    const value = bitCast === null
      ? image.valueOf(argument, element)
      : readBits(image.bytes, argument.offsetBits + bitCast.bit, 1) ^ Number(bitCast.isNegated);
    if (typeof value === "string") return reject(value, valueCheck);
    values.push(value);
  }
  return { values, isForced: check === "FORCED", doubt };
}
