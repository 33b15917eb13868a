// The figures by which a counter's rises and falls are judged.

import assert from "node:assert/strict";
import {
  isCorrection,
  keepsPace,
  modestRise,
  possibleRise,
  seenRise,
  unflaggedRise,
  usualRise,
} from "../../../../core/pipeline/points/counter_limits.ts";
import { changeBetween, hasReturned, stepBetween } from "../../../../core/pipeline/points/counter_rule.ts";

const history = (rises, step, level = 500) => ({ level, pace: 0, step, rises });
const [NOTHING_SINCE, SINCE] = [{ pace: 0, step: 0 }, { pace: 0, step: 3 }];

Deno.test("what has been seen is the faster pace over the time, and the larger step", () => {
  assert.equal(seenRise({ pace: 2, step: 5 }, 3000), 11);
  assert.equal(seenRise({ pace: 2, step: 5 }, 3000, { pace: 4, step: 7 }), 19);
});

Deno.test("a usual rise is twice what has been seen, and up to 100 for a young counter that has never repeated", () => {
  const cases = [[10, 3, false], [9, 3, true], [9, 3, false], [9, 0.5, false], [0, 0, false], [9, 80, false]];
  assert.deepEqual(cases.map(([rises, step, hasRepeated]) => usualRise(history(rises, step), 0, 2, hasRepeated)), [
    6,
    6,
    100,
    50,
    100,
    160,
  ]);
});

Deno.test("the limits of a modest, an unflagged and a possible rise narrow as the pace becomes sure", () => {
  const limitsOf = (history, since, elapsedMs = 0) =>
    [modestRise, unflaggedRise, possibleRise].map((limit) => limit(history, elapsedMs, since));
  assert.deepEqual(limitsOf(history(10, 2), NOTHING_SINCE), [20, 20, 200]);
  assert.deepEqual(limitsOf(history(3, 2), NOTHING_SINCE), [100, 200, 20_000]);
  assert.deepEqual(limitsOf(history(2, 2), NOTHING_SINCE, 200_000), [100, 10_000, 40_000]);
  assert.deepEqual(limitsOf(history(2, 2000), NOTHING_SINCE), [20_000, 20_000, 2_000_000]);
  assert.deepEqual(limitsOf(history(0, 0), SINCE), [100, 300, 3000]);
  assert.deepEqual(limitsOf(history(0, 0, 0), SINCE), [100, 300, 300]);
  assert.deepEqual(limitsOf(history(0, 0, 0), NOTHING_SINCE), [100, 1000, 10_000]);
});

Deno.test("a step keeps pace with a first one if both are rises, and it is at most 100 times that", () => {
  assert.deepEqual([[200, 2], [201, 2], [0, 2], [1, 0]].map((steps) => keepsPace(...steps)), [
    true,
    false,
    false,
    false,
  ]);
});

Deno.test("a step back is a correction if it is small, and not nearer to 0 than to the level", () => {
  const goesBack = (rises, step, level, value) => isCorrection(history(rises, step, level), value, value - level);
  const cases = [[10, 2, 500, 300], [10, 2, 500, 299], [9, 0, 500, 400], [10, 0, 500, 499], [9, 0, 100, 49], [
    9,
    0,
    10,
    -5,
  ]];
  assert.deepEqual(cases.map((each) => goesBack(...each)), [true, false, true, false, false, true]);
});

Deno.test("a fall is a wrap only if that makes a step of under a quarter", () => {
  assert.deepEqual([[90, 14], [90, 15], [150, 20], [5, 10]].map((pair) => stepBetween(...pair, 100)), [
    24,
    -75,
    -130,
    5,
  ]);
});

Deno.test("a change is a rise, a jump, a reset or a fall, for all of a reading's counts together", () => {
  const limits = { wrapAt: Infinity, maxRise: 10, maxAfterReset: 60 };
  const kindOf = (after, isResetExpected?) => changeBetween([100, 100], after, limits, isResetExpected).kind;
  const readings = [[110, 100], [111, 100], [5, 60], [5, 61], [55, 55], [-1, 0], [105, 99]];
  assert.deepEqual(readings.map((after) => kindOf(after)), ["rise", "jump", "reset", "fall", "fall", "fall", "fall"]);
  assert.deepEqual([kindOf([55, 55], true), kindOf([55, 61], true)], ["reset", "fall"]);
});

Deno.test("a counter has returned if it is nearer to where it was, and could not have counted there", () => {
  const returned = (former, before, after) =>
    hasReturned([former], [before], [after], { wrapAt: Infinity, maxRise: 10 });
  const cases = [[100, 0, 101], [100, 0, 40], [100, 92, 101], [100, 900, 101]];
  assert.deepEqual(cases.map((each) => returned(...each)), [true, false, false, true]);
});
