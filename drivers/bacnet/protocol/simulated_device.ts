// A device that answers a client as the standard has it, for the simulator.

import { MAX_APDU_BYTES } from "./datagram.ts";
import { AbortReason, Denial, ErrorCode, RejectReason } from "./denial.ts";
import { ANY_INSTANCE, deviceObject, FAULT_FLAG, LOWEST_PRIORITY, Property, typeOfObject } from "./objects.ts";
import { MORE_FOLLOWS_BIT, SEGMENTED_BIT } from "./segments.ts";
import { PduType, propertyReference, ServiceChoice } from "./services.ts";
import {
  applicationTag,
  constructed,
  contextTag,
  numberTag,
  objectBytes,
  readTags,
  Tag,
  type TagReader,
  wholeNumberBytes,
} from "./tags.ts";
import { unitCode } from "./units.ts";

export interface SimulatedObject {
  name: string;
  /** Its present value while no priority holds it. */
  value: number;
  unit?: string;
  /** From the first state on. */
  states?: readonly string[];
  /** Of an accumulator, as a power of ten. */
  scaleExponent?: number;
  /** Of an accumulator, the count after which it starts again at 0. */
  maxValue?: number;
  hasFault?: boolean;
  /** A slot for each priority, if it can be written. */
  priorities?: (number | null)[];
}

export interface DeviceTraits {
  maxApduBytes?: number;
  readsMultiple?: boolean;
  sendsSegments?: boolean;
}

/** A tagged value, or the elements of an array. */
type Encoded = number[] | { elements: number[][] } | undefined;

const [OBJECT_CLASS, PROPERTY_CLASS] = [1, 2];
const [BOTH_SEGMENTATIONS, NO_SEGMENTATION] = [0, 3];
const [ACCEPTS_SEGMENTS_BIT, FROM_SERVER_BIT] = [0x02, 0x01];
const SEGMENT_HEADER_BYTES = 5;
const PROPOSED_WINDOW = 3;

export class SimulatedDevice {
  /** Of the latest answer that did not fit into one APDU. */
  #segments: number[][] = [];

  constructor(
    public deviceId: number,
    readonly objects: Map<number, SimulatedObject>,
    readonly traits: DeviceTraits = {},
  ) {}

  /** The APDUs that it sends in answer to one. */
  answer(apdu: Uint8Array): number[][] {
    const type = apdu[0] >> 4;
    if (type === PduType.unconfirmedRequest && apdu[1] === ServiceChoice.whoIs) {
      return this.#answerWhoIs(apdu.subarray(2));
    }
    if (type === PduType.segmentAck) return this.#segments.slice(apdu[2] + 1, apdu[2] + 1 + apdu[3]);
    if (type !== PduType.confirmedRequest || apdu.length < 4) return [];
    const [flags, , invokeId, service] = apdu;
    const result = readTags(apdu.subarray(4), (reader) => this.#serve(service, reader)) ??
      new Denial("reject", RejectReason.invalidTag);
    if (result instanceof Denial) {
      const details = result.kind === "error" ? [service, ...errorTags(result)] : [result.code];
      return [[PduType[result.kind] << 4, invokeId, ...details]];
    }
    if (service === ServiceChoice.write) return [[PduType.simpleAck << 4, invokeId, service]];
    if (3 + result.length <= this.#maxApduBytes) return [[PduType.complexAck << 4, invokeId, service, ...result]];
    if (!this.traits.sendsSegments || !(flags & ACCEPTS_SEGMENTS_BIT)) {
      return [[PduType.abort << 4 | FROM_SERVER_BIT, invokeId, AbortReason.segmentationNotSupported]];
    }
    const room = this.#maxApduBytes - SEGMENT_HEADER_BYTES;
    const count = Math.ceil(result.length / room);
    this.#segments = Array.from({ length: count }, (_, sequence) => [
      PduType.complexAck << 4 | SEGMENTED_BIT | (sequence < count - 1 ? MORE_FOLLOWS_BIT : 0),
      ...[invokeId, sequence, PROPOSED_WINDOW, service],
      ...result.slice(sequence * room, (sequence + 1) * room),
    ]);
    return this.#segments.slice(0, 1);
  }

  get #maxApduBytes(): number {
    return this.traits.maxApduBytes ?? MAX_APDU_BYTES;
  }

  #answerWhoIs(parameters: Uint8Array): number[][] {
    const [low = 0, high = ANY_INSTANCE] =
      readTags(parameters, (reader) => [0, 1].map((tag) => reader.optionalNumber(tag))) ?? [];
    if (this.deviceId < low || this.deviceId > high) return [];
    return [[
      ...[PduType.unconfirmedRequest << 4, ServiceChoice.iAm],
      ...numberTag(Tag.object, deviceObject(this.deviceId)),
      ...numberTag(Tag.unsigned, this.#maxApduBytes),
      ...numberTag(Tag.enumerated, this.traits.sendsSegments ? BOTH_SEGMENTATIONS : NO_SEGMENTATION),
      ...numberTag(Tag.unsigned, 0),
    ]];
  }

  #serve(service: number, reader: TagReader): number[] | Denial {
    if (service === ServiceChoice.readMultiple && this.traits.readsMultiple !== false) {
      return this.#readMultiple(reader);
    }
    if (service !== ServiceChoice.read && service !== ServiceChoice.write) {
      return new Denial("reject", RejectReason.unrecognizedService);
    }
    const [object, property, index] = [this.#objectIn(reader), reader.number(1), reader.optionalNumber(2)];
    if (service === ServiceChoice.write) return this.#write(object, property, reader) ?? [];
    const value = this.#read(object, property, index);
    if (value instanceof Denial) return value;
    return [...contextTag(0, objectBytes(object)), ...propertyReference(1, property, index), ...constructed(3, value)];
  }

  #readMultiple(reader: TagReader): number[] {
    const answer: number[] = [];
    do {
      const [object, results] = [this.#objectIn(reader), [] as number[]];
      if (!reader.opens(1)) reader.fail();
      while (!reader.closes(1)) {
        const [property, index] = [reader.number(0), reader.optionalNumber(1)];
        const value = this.#read(object, property, index);
        results.push(
          ...propertyReference(2, property, index),
          ...value instanceof Denial ? constructed(5, errorTags(value)) : constructed(4, value),
        );
      }
      answer.push(...contextTag(0, objectBytes(object)), ...constructed(1, results));
    } while (!reader.isAtEnd);
    return answer;
  }

  #objectIn(reader: TagReader): number {
    const object = reader.number(0);
    return object === deviceObject(ANY_INSTANCE) ? deviceObject(this.deviceId) : object;
  }

  #read(object: number, property: number, index: number | undefined): number[] | Denial {
    const isDevice = object === deviceObject(this.deviceId);
    if (!isDevice && !this.objects.has(object)) return new Denial("error", ErrorCode.unknownObject);
    const value = property === Property.objectIdentifier
      ? numberTag(Tag.object, object)
      : isDevice
      ? this.#deviceProperty(property)
      : objectProperty(object, this.objects.get(object)!, property);
    if (value === undefined) return new Denial("error", ErrorCode.unknownProperty);
    if (index === undefined) return Array.isArray(value) ? value : value.elements.flat();
    const element = Array.isArray(value)
      ? undefined
      : index === 0
      ? numberTag(Tag.unsigned, value.elements.length)
      : value.elements[index - 1];
    return element ?? new Denial("error", ErrorCode.invalidArrayIndex);
  }

  #deviceProperty(property: number): Encoded {
    if (property === Property.objectName) return textTag(`Simulated device ${this.deviceId}`);
    if (property === Property.vendorName) return textTag("Sluice");
    if (property === Property.maxApduLength) return numberTag(Tag.unsigned, this.#maxApduBytes);
    if (property !== Property.objectList) return undefined;
    return {
      elements: [deviceObject(this.deviceId), ...this.objects.keys()].map((object) => numberTag(Tag.object, object)),
    };
  }

  #write(object: number, property: number, reader: TagReader): Denial | undefined {
    const tag = reader.opens(3) ? reader.nextByte >> 4 : reader.fail();
    const [value, priority] = [reader.valuesUntil(3), reader.optionalNumber(4) ?? LOWEST_PRIORITY];
    const own = this.objects.get(object);
    if (own === undefined) return new Denial("error", ErrorCode.unknownObject);
    if (own.priorities === undefined || property !== Property.presentValue) {
      return new Denial("error", ErrorCode.writeAccessDenied);
    }
    if (value !== null && (typeof value !== "number" || tag !== typeOfObject(object)!.tag)) {
      return new Denial("error", ErrorCode.invalidDataType);
    }
    if (priority < 1 || priority > LOWEST_PRIORITY || value! > (own.states?.length ?? Infinity)) {
      return new Denial("error", ErrorCode.valueOutOfRange);
    }
    own.priorities[priority - 1] = value;
  }
}

export function emptyPriorities(): (number | null)[] {
  return new Array(LOWEST_PRIORITY).fill(null);
}

function objectProperty(object: number, own: SimulatedObject, property: number): Encoded {
  const { kind, tag } = typeOfObject(object)!;
  const { priorities, states } = own;
  switch (property) {
    case Property.presentValue:
      return numberTag(tag, priorities?.find((slot) => slot !== null) ?? own.value);
    case Property.statusFlags:
      return applicationTag(Tag.bits, [4, own.hasFault ? FAULT_FLAG : 0]);
    case Property.objectName:
      return textTag(own.name);
    case Property.units:
      return kind === "analog" || kind === "accumulator" ? numberTag(Tag.enumerated, unitCode(own.unit)) : undefined;
    case Property.scale:
      return kind === "accumulator" ? contextTag(1, wholeNumberBytes(own.scaleExponent ?? 0, true)) : undefined;
    case Property.maxPresentValue:
      return kind === "accumulator" ? numberTag(Tag.unsigned, own.maxValue ?? 2 ** 32 - 1) : undefined;
    case Property.priorityArray:
      return priorities &&
        { elements: priorities.map((slot) => slot === null ? applicationTag(Tag.null) : numberTag(tag, slot)) };
    case Property.stateText:
      return kind === "multiState" && states ? { elements: states.map(textTag) } : undefined;
    case Property.inactiveText:
    case Property.activeText:
      return kind === "binary" && states ? textTag(states[Number(property === Property.activeText)]) : undefined;
  }
}

function textTag(text: string): number[] {
  return applicationTag(Tag.text, [0, ...new TextEncoder().encode(text)]);
}

function errorTags({ code }: Denial): number[] {
  return [code === ErrorCode.unknownObject ? OBJECT_CLASS : PROPERTY_CLASS, code].flatMap((each) =>
    numberTag(Tag.enumerated, each)
  );
}
