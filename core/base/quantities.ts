// Rough amounts in words, for forecasts and problems.

import { counted } from "./text.ts";

const [MINUTE_MS, HOUR_MS, DAY_MS] = [60_000, 3_600_000, 86_400_000];

export function describeDuration(durationMs: number): string {
  if (durationMs < MINUTE_MS) return counted(Math.ceil(durationMs / 1000), "second");
  if (durationMs < HOUR_MS) return counted(Math.ceil(durationMs / MINUTE_MS), "minute");
  return durationMs < 2 * DAY_MS
    ? `${(durationMs / HOUR_MS).toFixed(1)} hours`
    : `${(durationMs / DAY_MS).toFixed(0)} days`;
}

export function describeBytes(bytes: number): string {
  return bytes < 1e9 ? describeMegabytes(bytes) : `${(bytes / 1e9).toFixed(1)} GB`;
}

/** Data plans are sold in these, whatever the amount. */
export function describeMegabytes(bytes: number): string {
  return `${bytes < 1e7 ? Math.ceil(bytes / 1e5) / 10 : Math.round(bytes / 1e6)} MB`;
}
