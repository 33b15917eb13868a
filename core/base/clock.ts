// The gateway's wall clock. It is the system's, unless that cannot be trusted and a satellite receiver gives the time.
// Whatever stamps a reading or a message asks here, and not Date.

// Before this version existed, so a clock that says so has not been set.
const EARLIEST_PLAUSIBLE_MS = Date.UTC(2026, 0, 1);

let monotonicLeadMs: number | undefined;

export function epochNowMs(): number {
  return monotonicLeadMs === undefined ? Date.now() : Math.floor(performance.now() + monotonicLeadMs);
}

/** Has this thread's wall clock run this far ahead of the monotonic one, or without a lead follow the system's again. */
export function setClockLead(leadMs: number | undefined): void {
  monotonicLeadMs = leadMs;
}

/** Whether an epoch time from this machine's clock can be believed. Gateways with no battery boot in 1970. */
export function isClockSet(epochMs: number = epochNowMs()): boolean {
  return epochMs >= EARLIEST_PLAUSIBLE_MS;
}
