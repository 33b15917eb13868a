// What a device says about its objects, other than their values.

import { Scaling, shortestFloat32 } from "../../core/pipeline/points/decimal.ts";
import type { SizedQuery } from "./protocol/batches.ts";
import { Denial, ErrorCode } from "./protocol/denial.ts";
import { type ObjectType, Property, typeOfObject } from "./protocol/objects.ts";
import type { PropertyResult } from "./protocol/services.ts";
import { OtherValue, wholeNumberOf } from "./protocol/tags.ts";
import { Unanswered } from "./protocol/transactions.ts";
import { unitSymbol } from "./protocol/units.ts";
import type { AskOptions, RemoteDevice } from "./remote_device.ts";

export interface ObjectDetails {
  name?: string;
  description?: string;
  unit?: string;
  /** The reading at which an accumulator shows 0 again. */
  wrapAt?: number;
  /** The text of each state, by its value. */
  states?: [value: number, text: string][];
  /** Whether the device has refused something that it may give later, as when it is busy. */
  isPartial: boolean;
}

const PROPERTIES_BY_KIND: Record<ObjectType["kind"], number[]> = {
  analog: [Property.units],
  binary: [Property.inactiveText, Property.activeText],
  multiState: [Property.stateText],
  accumulator: [Property.units, Property.scale, Property.maxPresentValue],
};
/** Guesses. An answer that turns out longer comes in segments, or has its batch split. */
const ANSWER_BYTES: Record<number, number> = {
  [Property.units]: 8,
  [Property.scale]: 10,
  [Property.maxPresentValue]: 10,
  [Property.inactiveText]: 20,
  [Property.activeText]: 20,
  [Property.stateText]: 120,
  [Property.objectName]: 50,
  [Property.description]: 60,
};
const OBJECT_BYTES = 7;

/** By object, each of which is of a type that Sluice reads. Names and descriptions come only `withNames`. */
export async function readDetails(
  device: RemoteDevice,
  objects: readonly number[],
  asking: AskOptions,
  withNames = false,
): Promise<Map<number, ObjectDetails> | Unanswered> {
  const queries = objects.map((object): SizedQuery => {
    const names = withNames ? [Property.objectName, Property.description] : [];
    const properties = [...names, ...PROPERTIES_BY_KIND[typeOfObject(object)!.kind]];
    return {
      object,
      properties,
      answerBytes: properties.reduce((sum, each) => sum + ANSWER_BYTES[each], OBJECT_BYTES),
    };
  });
  const answers = new Map<number, Record<number, PropertyResult>>();
  const failure = await device.readAll(device.plan(queries), asking, ({ object, properties }, results, offset) => {
    answers.set(object, Object.fromEntries(properties.map((property, at) => [property, results[offset + at]])));
  });
  if (failure !== undefined) return failure;
  for (const [object, answer] of answers) {
    const texts = answer[Property.stateText];
    if (!(texts instanceof Denial && texts.kind === "abort")) continue;
    const elements = await device.readArray(object, Property.stateText, asking);
    if (elements instanceof Unanswered) return elements;
    answer[Property.stateText] = elements;
  }
  return new Map(Array.from(answers, ([object, answer]) => [object, detailsIn(answer)]));
}

/** A device's text as one line. Nothing if it is empty, or no text. */
export function lineOf(result: unknown): string | undefined {
  return typeof result === "string" && result.toWellFormed().replace(/[\s\p{Cc}]+/gu, " ").trim() || undefined;
}

function detailsIn(answer: Record<number, PropertyResult>): ObjectDetails {
  const [units, highest] = [answer[Property.units], answer[Property.maxPresentValue]];
  const scale = typeof highest === "number" && highest > 0 ? scaleIn(answer[Property.scale]) : undefined;
  // Binary states count from 0, and the others from 1.
  const texts = Property.stateText in answer
    ? [undefined, answer[Property.stateText]].flat()
    : [answer[Property.inactiveText], answer[Property.activeText]];
  const states = texts.map(lineOf).flatMap((text, value): [number, string][] => text ? [[value, text]] : []);
  return {
    name: lineOf(answer[Property.objectName]),
    description: lineOf(answer[Property.description]),
    unit: typeof units === "number" ? unitSymbol(units) : undefined,
    wrapAt: scale && new Scaling(scale, 0).apply(highest as number + 1),
    states: states.length > 0 ? states : undefined,
    isPartial: Object.values(answer).some((each) => each instanceof Denial && !each.isError(ErrorCode.unknownProperty)),
  };
}

/** A BACnetScale is a factor in the tag 0, or a power of ten in the tag 1 (clause 21). */
export function scaleIn(result: PropertyResult | undefined): number | undefined {
  if (result instanceof Denial) return result.isError(ErrorCode.unknownProperty) ? 1 : undefined;
  const { tag, bytes } = result instanceof OtherValue && result.context || {};
  const scale = tag === 0 && bytes!.length === 4
    ? shortestFloat32(new DataView(bytes!.buffer).getFloat32(0))
    : tag === 1 && Number(`1e${wholeNumberOf(bytes!, true)}`);
  return scale && Number.isFinite(scale) ? scale : undefined;
}
