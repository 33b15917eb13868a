// The keys that a device needs beside its clean list, since a list has no place for them.

import type { ForeignSource } from "./foreign.ts";
import type { ListSurvey } from "./survey.ts";

/** Each is as it is written in the device's entry, in quotes. */
export function deviceKeysOf({ deviceKeysFor }: ForeignSource, { unitId }: ListSurvey): string[] {
  const keys = { unitId: unitId === 1 ? undefined : unitId, ...deviceKeysFor?.(unitId) };
  return Object.entries(keys).filter(([, value]) => value !== undefined).map(([key, value]) => `"${key}: ${value}"`);
}
