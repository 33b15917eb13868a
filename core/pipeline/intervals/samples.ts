// What a counter had counted at the boundaries of intervals, worked out from the readings on either side of each.

/** It is stored as JSON, so its keys are a format. `counted` and `level` are in the counter's own steps. */
export interface CounterSample {
  timeMs: number;
  /** All that has been counted since the counter was first read. */
  counted: number;
  /** What the counter showed. */
  level: number;
  /** Whether the rise since the sample before it is in doubt, as across a swap of the meter. */
  isInDoubt?: true;
}

export interface BoundaryValue extends Pick<CounterSample, "counted" | "level"> {
  /** Whether it is a reading that was taken near the boundary. */
  isMeasured: boolean;
  /** The index of that sample, or a half more than that of the one before the boundary. */
  position: number;
}

// Two for each interval that waits for the store: those of two days, for quarters of an hour.
const MAX_SAMPLES = 400;

/** Adds the latest sample. Of those within one interval, only the first and the last are kept. */
export function addSample(samples: CounterSample[], sample: CounterSample, endAfter: (timeMs: number) => number): void {
  const [before, last] = [samples.at(-2), samples.at(-1)];
  if (before !== undefined && sample.timeMs < endAfter(before.timeMs)) {
    samples[samples.length - 1] = last!.isInDoubt ? { ...sample, isInDoubt: true } : sample;
  } else if (samples.push(sample) > MAX_SAMPLES) dropClosest(samples);
}

/** The intervals around the sample that goes become estimates, and their sum stays. */
function dropClosest(samples: CounterSample[]): void {
  const gapsMs = samples.slice(2).map(({ timeMs }, index) => timeMs - samples[index].timeMs);
  const index = 1 + gapsMs.indexOf(Math.min(...gapsMs));
  const [{ isInDoubt }] = samples.splice(index, 1);
  if (isInDoubt) samples[index] = { ...samples[index], isInDoubt };
}

/** Needs a sample from before the boundary. One within `toleranceMs` stands for it, and otherwise use is taken as even. */
export function valueAt(samples: readonly CounterSample[], boundaryMs: number, toleranceMs: number): BoundaryValue {
  const index = samples.findLastIndex(({ timeMs }) => timeMs < boundaryMs);
  const [before, after] = [samples[index], samples.at(index + 1)];
  if (after === undefined) return { counted: before.counted, level: before.level, isMeasured: false, position: index };
  const position = boundaryMs - before.timeMs <= after.timeMs - boundaryMs ? index : index + 1;
  const { timeMs, counted, level } = samples[position];
  if (Math.abs(timeMs - boundaryMs) <= toleranceMs) return { counted, level, isMeasured: true, position };
  const rise = after.counted - before.counted;
  const part = rise * (boundaryMs - before.timeMs) / (after.timeMs - before.timeMs);
  const levelByAfter = after.level - (rise - part);
  const hasWrapped = rise > 0 && after.level < before.level && levelByAfter >= 0;
  const levelThen = hasWrapped ? levelByAfter : before.level + part;
  return { counted: before.counted + part, level: levelThen, isMeasured: false, position: index + 0.5 };
}

/** Whether the rise between two boundaries is the difference of two readings, with no doubt about what lies between. */
export function isMeasuredBetween(
  samples: readonly CounterSample[],
  start: BoundaryValue,
  end: BoundaryValue,
): boolean {
  return start.isMeasured && end.isMeasured && start.position < end.position &&
    !samples.slice(start.position + 1, end.position + 1).some(({ isInDoubt }) => isInDoubt);
}
