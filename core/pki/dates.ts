export const DAY_MS = 86_400_000;

/** The true time is later than this, whatever an unset clock says. */
export const EARLIEST_TIME_MS: number = Date.UTC(2026, 0, 1);

export function formatTime(epochMs: number): string {
  return new Date(epochMs).toISOString().replace(/\.\d+Z$/, "Z");
}
