import { seededDraws } from "./random.ts";

/** Replaces the clocks, the timers and Math.random until it is disposed of. Nothing real may be awaited meanwhile. */
export function virtualTime(seed: number) {
  const real = { setTimeout, clearTimeout, now: performance.now, date: Date.now, random: Math.random };
  const timers = [];
  const draws = seededDraws(seed);
  let nowMs = 0;
  globalThis.setTimeout = (work, delayMs = 0) => {
    const timer = { work, dueMs: nowMs + Math.max(delayMs, 0.01) };
    timers.splice(timers.findLastIndex(({ dueMs }) => dueMs <= timer.dueMs) + 1, 0, timer);
    return timer;
  };
  globalThis.clearTimeout = (timer) => void (timers.includes(timer) && timers.splice(timers.indexOf(timer), 1));
  performance.now = () => nowMs;
  Date.now = () => 1_800_000_000_000 + Math.floor(nowMs);
  Math.random = draws.random;
  return {
    ...draws,
    /** Resolves to whether `isDone` came true before the time was up. */
    async run(untilMs, isDone = () => false) {
      for (;;) {
        for (let turn = 0; turn < 24; turn++) await 0;
        if (isDone()) return true;
        if (!(timers[0]?.dueMs <= untilMs)) break;
        const { work, dueMs } = timers.shift();
        nowMs = dueMs;
        work();
      }
      nowMs = untilMs;
      return false;
    },
    /** Drops every timer, as the end of a process does. */
    dropTimers: () => void (timers.length = 0),
    [Symbol.dispose]() {
      Object.assign(globalThis, { setTimeout: real.setTimeout, clearTimeout: real.clearTimeout });
      [performance.now, Date.now, Math.random] = [real.now, real.date, real.random];
    },
  };
}
