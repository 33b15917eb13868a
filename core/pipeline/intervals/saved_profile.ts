// A device's intervals as they are stored, and which of the stored ones a configuration goes on with.

import { createHash } from "node:crypto";
import { type DeviceConfig, placeOfPoint } from "../devices/driver.ts";
import type { SavedRegister } from "./register.ts";

/** It is stored as JSON, so its keys are a format. Its own key is a number, which no rename changes. */
export interface SavedProfile {
  format: 1;
  device: string;
  lengthMs: number;
  timeZone?: string;
  /** The end of the last record. */
  endMs?: number;
  /** The name that the device had in it. */
  recordedAs?: string;
  /** The end of the last record before the clock leapt ahead, in case that clock turns out to be wrong. */
  leftMs?: number;
  registers: SavedRegister[];
}

/** What a device, or one of its counters, is known by. */
interface Identity {
  name: string;
  places: readonly string[];
}

/** A digest of where a point is read, and how. A device with no link has no place of its own. */
export function placeDigestOf(config: DeviceConfig, point: string): string {
  const source = config.driver.placeOfSource?.(config.settings, point);
  const place = JSON.stringify(source ?? placeOfPoint({ ...config, name: "" }, point));
  return createHash("sha256").update(place).digest("base64").slice(0, 16);
}

/** By each wanted item, the known one that it goes on from: one of its name and place, or else of either. */
export function matchByIdentity<Wanted, Known>(
  wanted: ReadonlyMap<Wanted, Identity>,
  known: ReadonlyMap<Known, Identity>,
): Map<Wanted, Known> {
  const hasName = (first: Identity, second: Identity): boolean => first.name === second.name;
  const hasPlace = (first: Identity, second: Identity): boolean =>
    first.places.some((place) => second.places.includes(place));
  const hasBoth = (first: Identity, second: Identity): boolean => hasName(first, second) && hasPlace(first, second);
  const [matches, free] = [new Map<Wanted, Known>(), new Map(known)];
  for (const isAlike of [hasBoth, hasPlace, hasName]) {
    for (const [item, identity] of wanted) {
      const [match] = matches.has(item) ? [] : free.entries().find(([, other]) => isAlike(identity, other)) ?? [];
      if (match === undefined) continue;
      matches.set(item, match);
      free.delete(match);
    }
  }
  return matches;
}
