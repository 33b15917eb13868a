// What a counter decides after gaps, swaps and returns, and what it then remembers.

import assert from "node:assert/strict";
import { Counter } from "../../../../core/pipeline/points/counter.ts";

const START_MS = 10_000_000;
const rising = (from, count, step = 1) => Array.from({ length: count }, (_, index) => from + index * step);

/** A counter that has been seen to rise by 1 a second, last to 50,000. `read` takes values a second apart. */
function meter({ wrapAt = 2 ** 32, level = 50_000, isKnown = true } = {}) {
  const box = { nowMs: START_MS, told: [] };
  const state = isKnown ? { level, pace: 1, step: 1, rises: 10 } : undefined;
  const counter = new Counter(state, START_MS, ({ kind, counted }) => box.told.push(`${kind} ${counted}`));
  const read = (...values) => values.reduce((sum, value) => sum + counter.read(value, box.nowMs += 1000, wrapAt), 0);
  return Object.assign(box, { counter, read });
}

Deno.test("a counter has changed only once it has a first reading or a rise", () => {
  for (const isKnown of [true, false]) {
    const { counter, read } = meter({ isKnown });
    assert.deepEqual([counter.hasChanged, counter.readMs], [false, START_MS]);
    read(50_000);
    assert.deepEqual([counter.hasChanged, counter.readMs], [!isKnown, START_MS + 1000]);
  }
});

Deno.test("the time since the last reading makes a rise usual, but not after a start or a failed reading", () => {
  const cases = [[({ read }) => read(50_000), 60], [() => {}, 0], [
    ({ read, counter }) => counter.missed(read(50_000)),
    0,
  ]];
  for (const [before, countedAtOnce] of cases) {
    const box = meter();
    before(box);
    box.nowMs += 60_000;
    assert.deepEqual([box.read(50_060), box.read(50_061)], [countedAtOnce, 61 - countedAtOnce]);
  }
});

Deno.test("a former level is forgotten once the counter has returned to it, has climbed past it, or after an hour", () => {
  const cases = [
    [({ read }) => read(9), 30],
    [({ read }) => read(31), undefined],
    [({ read }) => read(...rising(3, 28)), undefined],
    [(box) => (box.nowMs += 3_600_000, box.read(3)), undefined],
  ];
  for (const [after, former] of cases) {
    const box = meter({ level: 30 });
    box.read(30, 1, 2);
    assert.deepEqual(box.told, ["reset 1"]);
    after(box);
    assert.equal(box.counter.state.former?.level, former, `${after}`);
  }
});

Deno.test("a return counts what has not been counted, and ends the doubt about what came before it", () => {
  const { counter, read, told } = meter();
  assert.deepEqual([read(20_000, 20_001, 7), read(50_005)], [1, 4]);
  assert.deepEqual([told, counter.isHoldingBack, counter.ignoredReadings], [["baseline 0", "return 4"], false, 1]);
});

Deno.test("false readings that do not agree with each other confirm nothing, and neither do zeros", () => {
  for (const values of [[30_000, 20_000, 10_000, 5000], [0, 0, 0, 0]]) {
    const { counter, read, told } = meter();
    assert.deepEqual([read(...values, 50_001), told, counter.state.level], [1, [], 50_001]);
  }
});

Deno.test("a large rise with one further jump is two matters, of which only what is confirmed is counted", () => {
  const lone = meter();
  assert.deepEqual([lone.read(50_000, 50_150, ...rising(52_000, 9)), lone.counter.ignoredReadings], [8, 1]);
  assert.deepEqual(lone.told, ["baseline 0"]);
});

Deno.test("the pace after a rise vouches for it", () => {
  const box = meter();
  box.read(50_000);
  box.nowMs += 99_000;
  assert.deepEqual([box.read(55_000, 55_050, 55_100), box.told], [5100, []]);
});

Deno.test("a fall to a few from near the wrap is a reset if the rise through the wrap would be large", () => {
  const { read, told } = meter({ wrapAt: 65_536, level: 65_436 });
  assert.deepEqual([read(65_436, 3, 4), told], [4, ["reset 3"]]);
});

Deno.test("a large rise after a step back is no return", () => {
  const { read, told } = meter();
  read(49_990, 49_990, 49_990, ...Array(10).fill(50_100));
  assert.deepEqual(told, ["stepBack 0", "largeRise 100"]);
});

Deno.test("three like jumps are the way in which the counter rises, and leave no level to return to", () => {
  const { counter, read, told } = meter();
  read(...[55_000, 60_000, 65_000].flatMap((value) => [value, value]), ...Array(8).fill(65_000));
  assert.deepEqual([told.at(-1), counter.state.former], ["largeRise 5000", undefined]);
});
