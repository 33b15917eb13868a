// The keys that a device needs beside its clean list, since a list has no place for them.

import type { ForeignSource } from "./foreign.ts";
import type { ListSurvey } from "./survey.ts";

export function deviceEntryOf({ deviceKeysFor }: ForeignSource, { unitId }: ListSurvey): Record<string, string> {
  const keys = Object.entries({ unitId, ...deviceKeysFor?.(unitId) }).filter(([, value]) => value !== undefined);
  return Object.fromEntries(keys.map(([key, value]) => [key, `${value}`]));
}

/** Those that a new device does not have anyway. Each is as it is written in the device's entry, in quotes. */
export function deviceKeysOf(source: ForeignSource, survey: ListSurvey): string[] {
  return Object.entries(deviceEntryOf(source, survey)).filter(([key, value]) => key !== "unitId" || value !== "1")
    .map(([key, value]) => `"${key}: ${value}"`);
}
