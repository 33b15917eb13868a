import assert from "node:assert/strict";
import { Backoff } from "../../core/backoff.ts";
import { Schedule } from "../../core/timing.ts";

Deno.test("a schedule does not drift with the time that each turn takes", () => {
  const schedule = new Schedule(100, 1000);
  assert.deepEqual([1030, 1101, 1299].map((nowMs) => schedule.nextDelayMs(nowMs)), [70, 99, 1]);
  assert.equal(schedule.overruns, 0);
});

Deno.test("after a stall a schedule runs one turn at once, counts the rest and returns to its grid", () => {
  const schedule = new Schedule(100, 0);
  assert.deepEqual([550, 560].map((nowMs) => schedule.nextDelayMs(nowMs)), [0, 40]);
  assert.equal(schedule.overruns, 4);
});

Deno.test("backoff doubles up to its cap, within the upper half of each step, and starts again on reset", () => {
  const delays = (backoff: Backoff) => Array.from({ length: 5 }, () => backoff.nextDelayMs());
  assert.deepEqual(delays(new Backoff(100, 500, () => 0)), [50, 100, 200, 250, 250]);
  const longest = new Backoff(100, 500, () => 1);
  assert.deepEqual(delays(longest), [100, 200, 400, 500, 500]);
  longest.reset();
  assert.equal(longest.nextDelayMs(), 100);
  assert.equal(new Set(Array.from({ length: 10 }, () => new Backoff(100, 500).nextDelayMs())).size, 10);
});
