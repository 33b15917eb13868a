// The services that a client needs: ReadProperty, ReadPropertyMultiple and WriteProperty (clauses 15.5, 15.7 and 15.9),
// and Who-Is with I-Am (clause 16.10).

import { Denial } from "./denial.ts";
import { ANY_INSTANCE, deviceIdIn, deviceObject, Property } from "./objects.ts";
import {
  constructed,
  contextTag,
  objectBytes,
  readTags,
  type TaggedValue,
  type TagReader,
  wholeNumberBytes,
} from "./tags.ts";
import { isValueAndFlags, takeUsualResults } from "./usual_results.ts";

export const PduType = {
  confirmedRequest: 0,
  unconfirmedRequest: 1,
  simpleAck: 2,
  complexAck: 3,
  segmentAck: 4,
  error: 5,
  reject: 6,
  abort: 7,
} as const;
export const ServiceChoice = { iAm: 0, whoIs: 8, read: 12, readMultiple: 14, write: 15 } as const;

export type PropertyResult = TaggedValue | TaggedValue[] | Denial;

/** Some properties of one object. With `arrayIndex`, that element of each. */
export interface ObjectQuery {
  object: number;
  properties: readonly number[];
  arrayIndex?: number;
}

export interface ServiceRequest<Result> {
  service: number;
  parameters: Uint8Array;
  /** Reads the parameters of an acknowledgement. Gives nothing unless they answer this very request. */
  decode(parameters: Uint8Array): Result | undefined;
}

export function readProperty(object: number, property: number, arrayIndex?: number): ServiceRequest<PropertyResult> {
  return {
    service: ServiceChoice.read,
    parameters: Uint8Array.from([...contextTag(0, objectBytes(object)), ...propertyReference(1, property, arrayIndex)]),
    decode: (parameters) =>
      readTags(parameters, (reader) => {
        const own = reader.number(0);
        const isObject = own === object || (object === deviceObject(ANY_INSTANCE) && deviceIdIn(own) !== undefined);
        const isAsked = isObject && reader.number(1) === property && reader.optionalNumber(2) === arrayIndex;
        return isAsked && reader.opens(3) ? reader.valuesUntil(3) : undefined;
      }),
  };
}

/** Its result has an entry for each property of each query, in their order. */
export function readPropertyMultiple(queries: readonly ObjectQuery[]): ServiceRequest<PropertyResult[]> {
  const parameters = queries.flatMap(({ object, properties, arrayIndex }) => [
    ...contextTag(0, objectBytes(object)),
    ...constructed(1, properties.flatMap((property) => propertyReference(0, property, arrayIndex))),
  ]);
  const count = queries.reduce((sum, { properties }) => sum + properties.length, 0);
  // A poll's answer is decoded from this one array, since the queries lie all over the memory.
  const usualObjects = Float64Array.from(queries, (query) => isValueAndFlags(query) ? query.object : NaN);
  const readAll = (reader: TagReader): PropertyResult[] => {
    const results = new Array<PropertyResult>(count);
    let at = 0;
    const view = new DataView(reader.bytes.buffer, reader.bytes.byteOffset, reader.bytes.length);
    for (let index = 0; index < usualObjects.length; index++) {
      if (takeUsualResults(reader, view, usualObjects[index], results, at)) {
        at += 2;
        continue;
      }
      const { object, properties, arrayIndex } = queries[index];
      if (reader.number(0) !== object || !reader.opens(1)) reader.fail();
      for (const property of properties) {
        if (reader.number(2) !== property || reader.optionalNumber(3) !== arrayIndex) reader.fail();
        results[at++] = resultIn(reader);
      }
      if (!reader.closes(1)) reader.fail();
    }
    return results;
  };
  return {
    service: ServiceChoice.readMultiple,
    parameters: Uint8Array.from(parameters),
    decode: (parameters) => readTags(parameters, readAll),
  };
}

/** `value` is tagged already. */
export function writePresentValue(object: number, value: readonly number[], priority: number): ServiceRequest<true> {
  return {
    service: ServiceChoice.write,
    parameters: Uint8Array.from([
      ...contextTag(0, objectBytes(object)),
      ...propertyReference(1, Property.presentValue),
      ...constructed(3, value),
      ...contextTag(4, [priority]),
    ]),
    decode: ({ length }) => length === 0 || undefined,
  };
}

/** The APDU that asks one device, or all, to say where they are. */
export function whoIs(deviceId?: number): number[] {
  const range = deviceId === undefined ? [] : [0, 1].flatMap((tag) => contextTag(tag, wholeNumberBytes(deviceId)));
  return [PduType.unconfirmedRequest << 4, ServiceChoice.whoIs, ...range];
}

/** The id of the device that announces itself in this APDU, if it is an I-Am. */
export function announcedDeviceId(apdu: Uint8Array): number | undefined {
  if (apdu[0] !== PduType.unconfirmedRequest << 4 || apdu[1] !== ServiceChoice.iAm) return undefined;
  return deviceIdIn(readTags(apdu.subarray(2), (reader) => reader.value()));
}

/** Reads an error's class and its code. */
export function errorIn(reader: TagReader): Denial {
  reader.value();
  const code = reader.value();
  return typeof code === "number" ? new Denial("error", code) : reader.fail();
}

/** The property, and in the tag after it perhaps an index. */
export function propertyReference(tag: number, property: number, arrayIndex?: number): number[] {
  const indexTag = arrayIndex === undefined ? [] : contextTag(tag + 1, wholeNumberBytes(arrayIndex));
  return [...contextTag(tag, wholeNumberBytes(property)), ...indexTag];
}

function resultIn(reader: TagReader): PropertyResult {
  if (reader.opens(4)) return reader.valuesUntil(4);
  const error = reader.opens(5) ? errorIn(reader) : reader.fail();
  return reader.closes(5) ? error : reader.fail();
}
