import { usleep } from "../../ffi/sleep.ts";

// About what it takes to wake that thread, and then this one.
const WAKING_MS = 0.6;

/** A timer comes a millisecond late, which at 115200 baud idles the line a seventh of the time. */
export async function sleepFinely(delayMs: number): Promise<void> {
  const dueMs = performance.now() + delayMs;
  // Even for no time at all, so that the event loop gets its turn.
  await usleep(Math.max(0, Math.round((delayMs - WAKING_MS) * 1000)));
  if (dueMs - performance.now() > WAKING_MS) return;
  while (performance.now() < dueMs);
}
