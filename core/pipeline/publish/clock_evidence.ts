// What Linux says about its clock.

import { attempt } from "../../base/attempt.ts";
import { isClockSet } from "../../base/clock.ts";

export interface ClockEvidence {
  uptime(): { boot: string; sinceBootMs: number };
  /** Whether the wall clock has come from somewhere that knows the time. */
  isBelievable(): boolean;
  /** Whether NTP or the like is keeping it right just now. */
  isSynchronised(): boolean;
}

// A hardware clock may be kept in local time.
const MAX_HARDWARE_DIFFERENCE_MS = 15 * 3_600_000;
// These start a clock that has no battery at a plausible time: their own build date, or that of the last shutdown.
const CLOCK_GUESSERS = ["/run/systemd/system", "/etc/fake-hwclock.data", "/var/lib/misc/openrc-shutdowntime"];
const PROCESS_ID = crypto.randomUUID();

const textOf = (path: string): string | undefined => attempt(() => Deno.readTextFileSync(path).trim());
const isThere = (path: string): boolean => attempt(() => Deno.statSync(path)) !== undefined;

/** `isKernelSynchronised` needs a call into libc, which the core may not make. */
export function systemClock(isKernelSynchronised: () => boolean): ClockEvidence {
  return {
    uptime(): { boot: string; sinceBootMs: number } {
      const [boot, seconds] = [textOf("/proc/sys/kernel/random/boot_id"), parseFloat(textOf("/proc/uptime") ?? "")];
      if (boot && seconds >= 0) return { boot: boot.slice(0, 13), sinceBootMs: 1000 * seconds };
      return { boot: PROCESS_ID, sinceBootMs: performance.now() };
    },
    isBelievable(): boolean {
      if (!isClockSet(Date.now())) return false;
      if (!CLOCK_GUESSERS.some(isThere) || isThere("/run/systemd/timesync/synchronized")) return true;
      const hardwareMs = 1000 * Number(textOf("/sys/class/rtc/rtc0/since_epoch"));
      return Math.abs(hardwareMs - Date.now()) < MAX_HARDWARE_DIFFERENCE_MS || isKernelSynchronised();
    },
    isSynchronised: isKernelSynchronised,
  };
}

export const SYSTEM_CLOCK: ClockEvidence = systemClock(() => false);
