// The wall clock. It puts `setClockAtBoot`, `hasBelievedWrongClock` and `isRightTime` on the site.

import { TRUE_START_MS } from "../machine/clock.ts";

const [HOUR_MS, WEEK_MS] = [3_600_000, 604_800_000];
const WRONG_STEPS_MS = [1024 * WEEK_MS, 2 * HOUR_MS, -30 * HOUR_MS];

export function clock(site) {
  const { draw, machine, machine: { clock } } = site;
  /** The errors that the gateway had no means to tell from the truth, each with its boot. */
  const believed = [];
  const boots = [];
  let isSet = true;
  const hasHardwareClock = draw.chance(0.5);
  const set = (errorMs, why) => {
    clock.errorMs = errorMs;
    site.note(`the clock is ${why}, and is now ${Math.round(errorMs)} ms ahead`);
    site.begin("clock step")();
  };
  const setRight = () => {
    if (isSet && clock.errorMs === 0) return;
    [isSet, clock.isSynchronised] = [true, !isSet && clock.isGuessed];
    set(0, "set");
  };

  site.setClockAtBoot = () => {
    boots.push(site.nowMs);
    Object.assign(clock, { boots: boots.length, bootedMs: site.nowMs - 9000, errorMs: 0, isSynchronised: false });
    if ((isSet = hasHardwareClock)) return;
    clock.isGuessed = draw.chance(0.3);
    set(clock.isGuessed ? -4000 : -TRUE_START_MS - clock.bootedMs, "started with no battery");
    const boot = clock.boots;
    machine.loop.after(draw.pick([3000, 20_000, 60_000]), () => clock.boots === boot && !isSet && setRight());
  };
  site.setClockAtBoot();
  site.whenCalm(setRight);

  site.may(async () => {
    if (!isSet || clock.errorMs !== 0 || !site.running) return;
    const { boots: boot } = clock;
    // The gateway must have seen the clock as it was set.
    await site.sleep(11_000);
    if (clock.boots !== boot || clock.errorMs !== 0) return;
    const errorMs = draw.pick([...WRONG_STEPS_MS, 2500, -2500, -40_000]);
    const [isSmall, { running }] = [Math.abs(errorMs) < HOUR_MS, site];
    clock.isSynchronised = false;
    set(errorMs, "stepped");
    await site.sleep(draw.pick([2000, 15_000]));
    // A process that starts under a wrong clock takes it as it finds it.
    const hasRunThroughout = running !== undefined && site.running === running;
    if (isSmall || !hasRunThroughout) believed.push({ boot, errorMs });
    if (clock.boots === boot) setRight();
    if (!isSmall && !hasRunThroughout) site.lastingProblems.push(/^clock/);
  }, 2);

  site.hasBelievedWrongClock = () => believed.some(({ errorMs }) => Math.abs(errorMs) >= HOUR_MS);

  /** Whether a time in a message is that of something that happened between `fromMs` and `toMs`. */
  site.isRightTime = (epochMs, fromMs, toMs = fromMs) => {
    const [first, last] = [fromMs, toMs].map((atMs) => boots.findLastIndex((bootMs) => bootMs <= atMs + 1) + 1);
    const errorsMs = [0, ...believed.filter(({ boot }) => boot >= first && boot <= last).map(({ errorMs }) => errorMs)];
    const atMs = site.sinceStart(epochMs);
    return errorsMs.some((errorMs) => atMs - errorMs > fromMs - 100 && atMs - errorMs < toMs + 100);
  };
}
