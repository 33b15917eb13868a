// A device's objects as the rows of a point list, for `sluice bacnet objects` and for the console.

import { Refusal } from "../../core/base/errors.ts";
import { escapeControls } from "../../core/base/text.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../core/pipeline/points/rules.ts";
import { type ObjectDetails, readDetails } from "./details.ts";
import { Denial } from "./protocol/denial.ts";
import { deviceObject, formatObject, Property, typeOfObject } from "./protocol/objects.ts";
import { Unanswered } from "./protocol/transactions.ts";
import type { RemoteDevice } from "./remote_device.ts";

export const OBJECT_HEADER: readonly string[] = [
  "name",
  "object",
  "unit",
  "writable",
  "priority",
  "map",
  "description",
];
const MAX_STATE_CHARACTERS = 200;

/** `otherCount` is of the objects whose types give no point. Throws a Refusal. */
export async function readObjectRows(
  device: RemoteDevice,
  deviceId: number,
  requesting: () => void = () => {},
): Promise<{ rows: string[][]; otherCount: number }> {
  const asking = { retries: 2, requesting };
  const required = <Result>(result: Result | Denial | Unanswered): Result => {
    if (!(result instanceof Denial || result instanceof Unanswered)) return result;
    throw new Refusal("unavailable", `Cannot list the objects of device ${deviceId}: ${result.reason}.`);
  };
  required(await device.identify(asking));
  const all = new Set(required(await device.readArray(deviceObject(deviceId), Property.objectList, asking)));
  const known = [...all].filter((object): object is number => typeof object === "number" && !!typeOfObject(object));
  const details = required(await readDetails(device, known, asking, true));
  return {
    rows: Array.from(details, ([object, own]) => rowOf(object, own).map(escapeControls)),
    otherCount: all.size - known.length,
  };
}

/** A binary point stays true or false, so its texts go into the description. */
function rowOf(object: number, { name, unit = "", states = [], description }: ObjectDetails): string[] {
  const texts = states.map(([value, text]) => `${value}=${text.replaceAll(";", ",").slice(0, MAX_STATE_CHARACTERS)}`)
    .join("; ");
  const isBinary = typeOfObject(object)!.kind === "binary";
  const about = [description, isBinary && texts].filter(Boolean).join(". ").slice(0, MAX_DESCRIPTION_CHARACTERS);
  return [
    name ?? formatObject(object),
    formatObject(object),
    unit,
    "",
    "",
    isBinary ? "" : texts,
    about.toWellFormed(),
  ];
}
