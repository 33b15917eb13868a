import assert from "node:assert/strict";
import * as fc from "fast-check";
import { Counter } from "../../../../core/pipeline/points/counter.ts";
import { SEEDED } from "../../../support/basics.ts";

const [UINT16, UINT32] = [2 ** 16, 2 ** 32];
const rising = (from, count, step = 1) => Array.from({ length: count }, (_, index) => from + index * step);

/** Reads each value `repeats` times, by default a second apart. Null is a failed reading. */
function follow(values, { wrapAt = UINT32, repeats = 1, everyMs = 1000 } = {}) {
  const adjustments = [];
  const counter = new Counter(undefined, 0, ({ kind }) => adjustments.push(kind));
  let [total, nowMs] = [0, 0];
  for (const value of values.flatMap((value) => Array(repeats).fill(value))) {
    nowMs += everyMs;
    if (value === null) counter.missed();
    else total += counter.read(value, nowMs, wrapAt);
  }
  return { total, adjustments, counter };
}

const FALSE_READINGS = {
  "one reading of 0": [[50_000, 50_001, 0, 50_002], 2],
  "0 before any rise": [[30_000, 0, 30_000], 0],
  "0 as the first reading": [[0, 50_000, 50_001, 50_002], 2],
  "all ones as the first reading": [[UINT32 - 1, 12_000, 12_001, 12_002], 2],
  "all ones": [[50_000, 50_001, UINT32 - 1, 50_002], 2],
  "a step back and forth": [[50_000, 49_990, 50_000, 49_990, 50_000, 50_001], 1],
  "a fall that comes back": [[1000, 600, 1000], 0],
  "a far spike": [[50_000, 50_001, 900_000_000, 50_002], 2],
  "a fall to a few that comes back": [[50_000, 50_010, 3, 50_020], 20],
  "a spike after a reset, to beyond where it was": [[...rising(0, 12, 80), ...rising(2, 10, 80), 6000, 882, 962], 1842],
  "a reset": [[50_000, 50_010, 3, 8], 18],
  "a swap for a lower spare": [[4000, 4000.5, 1500, 1500.5], 1],
  "a swap for a higher spare": [[...rising(4000, 12), 9000, 9001], 12],
  "a wrap": [[UINT32 - 3, UINT32 - 2, UINT32 - 1, 0, 1], 4],
  "a rise while it was not read": [[1000, null, null, 1500, 1500], 500],
};
for (const [name, [values, expected]] of Object.entries(FALSE_READINGS)) {
  Deno.test(`a counter is followed through ${name}, read once or again and again`, () => {
    for (const repeats of [1, 2, 5]) assert.equal(follow(values, { repeats }).total, expected, `read ${repeats} times`);
  });
}

Deno.test("each decision is told once, and a false reading is only counted", () => {
  const usual = rising(50_000, 12);
  const cases = [
    [[0, 50_012], 12, [], 1],
    [[3, 4], 15, ["reset"], 0],
    [[20_000, 20_001], 12, ["baseline"], 0],
    [[20_000, 20_001, 50_014], 14, ["baseline", "return"], 0],
    [Array(10).fill(50_100), 100, ["largeRise"], 0],
    [[...Array(9).fill(50_100), 50_012], 12, [], 9],
    [[50_100, 50_012], 12, [], 1],
    [[50_000, 50_000, 50_000, 50_000], 11, ["stepBack"], 0],
    [[50_000, 50_000, 50_000, 50_012], 12, ["stepBack", "return"], 0],
  ];
  for (const [values, ...expected] of cases) {
    const { total, adjustments, counter } = follow([...usual, ...values]);
    assert.deepEqual([total, adjustments, counter.ignoredReadings], expected, `${values}`);
  }
});

Deno.test("a counter that becomes far faster than it was is believed, steadily or in steps", () => {
  const slow = rising(1000, 20);
  assert.equal(follow([...slow, ...rising(6019, 10, 5000)]).total, 50_019);
  assert.equal(follow([...slow, ...rising(6019, 3, 5000)], { everyMs: 30_000 }).total, 15_019);
  const stepwise = follow([...slow, ...rising(6019, 6, 5000).flatMap((value) => [value, value, value])]);
  assert.deepEqual([stepwise.total, stepwise.adjustments], [20_019, ["baseline", "baseline", "largeRise"]]);
});

const same = (value, count) => Array(count).fill(value);
const LASTING_FALSE_READINGS = {
  "zeros before the first true reading": [[0, 0, ...rising(900, 5)], 4, ["baseline"]],
  "zeros before the first true reading of a slow meter": [[0, 0, ...rising(80.5, 5, 0.25)], 1, ["baseline"]],
  "a spike of an idle meter": [[...same(1234, 5), 1279, 1234, 1234], 0, []],
  "a spike of a young meter": [[...rising(1234, 5, 0.125), 1330, 1234.75], 0.75, []],
  "a wrong value from an idle meter": [[...same(1234, 5), ...same(16_000, 4), 1234, 1235, 1235], 1, []],
  "a wrong value from a young meter": [[...rising(1234, 6), 2000, 2000, 1242], 8, []],
  "a swap of an idle meter": [[...same(50_000, 5), null, 120_000, 120_000], 0, ["baseline"]],
  "a swap of an idle meter for a near one": [[...same(1234, 5), null, ...rising(2320, 3, 0.125)], 0.25, ["baseline"]],
  "rising values with swapped words": [[...rising(1000, 12), ...rising(1012 << 16, 5, 1 << 16), 1017], 17, []],
  "a spike just after an outage": [[...rising(1000, 12), null, null, null, 1016, 1150, 1018], 18, []],
  "three swaps in a row": [[0, 1, 2, 3].flatMap((turn) => rising(50_000 + turn * 1e5, 12)), 44, same("baseline", 3)],
};
for (const [name, [values, ...expected]] of Object.entries(LASTING_FALSE_READINGS)) {
  Deno.test(`nothing is counted for ${name}`, () => {
    const { total, adjustments } = follow(values);
    assert.deepEqual([total, adjustments], expected);
  });
}

Deno.test("a rise that has been counted and turns out to be false is reported, and is no reset", () => {
  const { total, adjustments } = follow([...same(1234, 5), ...same(16_000, 10), 1234, 1234, 1235, 1235]);
  assert.deepEqual([total, adjustments], [14_767, ["largeRise", "overcount"]]);
  const lasting = follow([...rising(1000, 12), ...rising(1012 << 16, 10, 1 << 16), 1022, 1023]);
  assert.deepEqual([lasting.total, lasting.adjustments], [11 + 9 * 65_536 + 1, ["baseline", "overcount"]]);
});

Deno.test("a false rise teaches nothing about the pace", () => {
  const { total, counter } = follow([...rising(50_000, 12), 50_025, 50_025, ...rising(50_014, 14)]);
  assert.deepEqual([total, counter.state.step], [27, 1]);
});

Deno.test("only a fall or a jump is in doubt while it is held back", () => {
  for (const [value, doubted] of [[0, 0], [9_000_000, 9_000_000], [50_020, undefined]]) {
    const { counter } = follow([...rising(50_000, 12), value]);
    assert.deepEqual([counter.isHoldingBack, counter.doubted(UINT32)], [true, doubted]);
  }
});

Deno.test("single false readings of any value leave the total exact, through wraps", async () => {
  const turn = fc.record({
    step: fc.integer({ min: 0, max: 50 }),
    falseValue: fc.option(fc.nat(UINT16 - 1), { freq: 2 }),
  });
  await fc.assert(
    fc.property(fc.nat(UINT16 - 1), fc.array(turn, { maxLength: 100 }), (first, turns) => {
      const values = rising(first, 12, 50);
      let truth = values.at(-1);
      for (const { step, falseValue } of turns) {
        values.push(...falseValue === null ? [] : [falseValue], truth += step, truth);
      }
      values.push(...rising(truth + 50, 8, 50));
      const { total } = follow(values.map((value) => value % UINT16), { wrapAt: UINT16 });
      assert.equal(total, values.at(-1) - first);
    }),
    SEEDED,
  );
});
