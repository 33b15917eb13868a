import { Schedule } from "../../core/pipeline/devices/kit/schedule.ts";

/** Does `work` after each period until `signal` aborts. It is told how many turns have been skipped so far. */
export async function repeat(periodMs: number, signal: AbortSignal, work: (overruns: number) => void): Promise<void> {
  const schedule = new Schedule(periodMs);
  for (;;) {
    await schedule.nextTurn(signal);
    if (signal.aborted) return;
    work(schedule.overruns);
  }
}
