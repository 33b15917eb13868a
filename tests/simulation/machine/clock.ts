// The machine's clocks and timers, and what Linux says about them.

export const TRUE_START_MS = Date.UTC(2027, 0, 15, 8);
const RealDate = Date;

export class Clock {
  /** By how much the wall clock is ahead of the truth. */
  errorMs = 0;
  /** Whether the system starts the clock at a plausible time that is only a guess, as systemd does. */
  isGuessed = false;
  isSynchronised = false;
  boots = 0;
  bootedMs = 0;

  constructor(readonly machine) {}

  standIn(replace) {
    const { machine, machine: { loop } } = this;
    const wallMs = () => Math.floor(TRUE_START_MS + loop.nowMs + this.errorMs);
    const cancel = (timer) => void (timer && (timer.isCancelled = true));
    replace(globalThis, {
      setTimeout: (work, delayMs = 0) => machine.later(delayMs, work),
      setInterval(work, everyMs) {
        const interval = { isCancelled: false };
        const next = () => machine.later(everyMs, () => interval.isCancelled || (next(), work()));
        return next() && interval;
      },
      clearTimeout: cancel,
      clearInterval: cancel,
      Date: new Proxy(RealDate, { construct: (_, args) => new RealDate(...args.length > 0 ? args : [wallMs()]) }),
    });
    replace(RealDate, { now: wallMs });
    replace(performance, { now: () => loop.nowMs - machine.current.startedMs });
    replace(AbortSignal, {
      timeout(delayMs) {
        const timeout = new AbortController();
        machine.later(delayMs, () => timeout.abort(new DOMException("Signal timed out.", "TimeoutError")));
        return timeout.signal;
      },
    });
    const symbols = { adjtimex: () => this.isSynchronised ? 0 : 5, malloc_trim() {} };
    replace(Deno, { dlopen: () => ({ symbols, close() {} }), unrefTimer() {} });
  }

  /** The content of a file outside the gateway's own directory, if the system has it. */
  systemFile(path) {
    if (path === "/proc/sys/kernel/random/boot_id") return `boot-${this.boots}\n`;
    if (path === "/proc/uptime") return `${((this.machine.loop.nowMs - this.bootedMs) / 1000).toFixed(2)} 0\n`;
    if (path === "/run/systemd/system" && this.isGuessed) return "";
  }
}
