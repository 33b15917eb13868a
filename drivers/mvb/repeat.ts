import { Schedule, sleep } from "../../core/timing.ts";

/** Does `work` after each period until `signal` aborts. It is told how many turns have been skipped so far. */
export async function repeat(periodMs: number, signal: AbortSignal, work: (overruns: number) => void): Promise<void> {
  const schedule = new Schedule(periodMs, performance.now());
  for (;;) {
    await sleep(schedule.nextDelayMs(performance.now()), signal);
    if (signal.aborted) return;
    work(schedule.overruns);
  }
}
