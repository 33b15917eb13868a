import { memoized } from "../../core/base/memo.ts";
import type { Channel } from "../../core/pipeline/devices/kit/client.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { SizedQuery } from "./protocol/batches.ts";
import { LOWEST_PRIORITY, type ObjectType, Property, typeOfObject } from "./protocol/objects.ts";
import { Tag } from "./protocol/tags.ts";
import type { BacnetPoints } from "./schema.ts";

/** A point, which is also the query for its value and its status flags. */
export interface ObjectChannel extends Channel, SizedQuery {
  index: number;
  type: ObjectType;
  priority: number;
}

const VALUE_AND_FLAGS = [Property.presentValue, Property.statusFlags];
/** A count means nothing by a scale that has been changed since it was read. */
const WITH_SCALE = [...VALUE_AND_FLAGS, Property.scale];
const SCALE_BYTES = 10;
/** With a value of 4 bytes, or with errors in the place of both. Every type that is read must have the flags. */
const ANSWER_BYTES = 23;

export const channelsOf: (points: BacnetPoints) => readonly ObjectChannel[] = memoized((points) =>
  Object.entries(points).map(([name, { object, everyMs, priority = LOWEST_PRIORITY }], index) => {
    const type = typeOfObject(object)!;
    const isScaled = type.kind === "accumulator";
    const answerBytes = ANSWER_BYTES + (type.tag === Tag.double ? 5 : 0) + (isScaled ? SCALE_BYTES : 0);
    return {
      name,
      index,
      everyMs,
      object,
      type,
      priority,
      properties: isScaled ? WITH_SCALE : VALUE_AND_FLAGS,
      answerBytes,
    };
  })
);

export const specsOf: (points: BacnetPoints) => readonly PointSpec[] = memoized((points) =>
  Object.entries(points).map(([name, { object, unit, writable = false }]) => ({
    name,
    type: typeOfObject(object)!.pointType,
    unit,
    ...typeOfObject(object)!.kind === "accumulator" && { kind: "counter" as const },
    writable,
    ...writable && { isReleasable: true },
  }))
);
