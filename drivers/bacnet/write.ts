// Writing a present value at a priority, and giving it up again (clause 19.2).

import { Refusal, withCode } from "../../core/base/errors.ts";
import { WRITE_OVERRULED } from "../../core/pipeline/devices/driver.ts";
import type { Failure } from "../../core/pipeline/devices/kit/client.ts";
import { RELEASE } from "../../core/pipeline/points/rules.ts";
import { isOfType, type PointValue } from "../../core/pipeline/points/value_types.ts";
import type { ObjectChannel } from "./channels.ts";
import { Denial } from "./protocol/denial.ts";
import { Property } from "./protocol/objects.ts";
import { writePresentValue } from "./protocol/services.ts";
import { applicationTag, numberTag, Tag } from "./protocol/tags.ts";
import { Unanswered } from "./protocol/transactions.ts";
import type { RemoteDevice } from "./remote_device.ts";

/** Null releases the priority. */
export async function writeAtPriority(
  device: RemoteDevice,
  { object, type, priority }: ObjectChannel,
  number: number | null,
): Promise<Failure | undefined> {
  const tagged = number === null ? applicationTag(Tag.null) : numberTag(type.tag, number);
  const outcome = await device.ask(writePresentValue(object, tagged, priority), { retries: 0 });
  if (outcome instanceof Unanswered) return outcome;
  if (outcome instanceof Denial) return { scope: "point", reason: outcome.reason, wasSent: true };
}

/** Says which higher priority holds the point at another value than the one just written, if any does. */
export async function overrulingOf(
  device: RemoteDevice,
  { object, type, priority }: ObjectChannel,
  number: number,
  retries: number,
): Promise<Refusal | undefined> {
  const present = await device.read(object, Property.presentValue, { retries });
  if (typeof present !== "number" || Math.fround(present) === Math.fround(number)) return undefined;
  const slots = await device.read(object, Property.priorityArray, { retries });
  const holder = Array.isArray(slots) ? slots.findIndex((slot) => slot !== null) + 1 : 0;
  if (holder === 0 || holder >= priority) return undefined;
  const held = `priority ${holder} holds the point at ${type.kind === "binary" ? present === 1 : present}`;
  const later = "It takes effect when that is released, unless you write null first.";
  const refusal = new Refusal("conflict", `It is written at priority ${priority}, but ${held}. ${later}`);
  return withCode(refusal, WRITE_OVERRULED);
}

/** Throws a Refusal for a value that does not fit. */
export function numberToWrite({ type: { kind, pointType } }: ObjectChannel, value: PointValue): number | null {
  if (value === RELEASE) return null;
  if (kind === "binary") {
    if (typeof value === "boolean" || value === 0 || value === 1) return Number(value);
    throw new Refusal("invalid", "The value must be true or false, or null to release the point.");
  }
  if (typeof value === "number" && isOfType(value, pointType) && (kind !== "multiState" || value >= 1)) return value;
  const expected = kind === "multiState" ? "the number of a state, from 1" : `a number of the type ${pointType}`;
  throw new Refusal("invalid", `The value must be ${expected}, or null to release the point.`);
}
