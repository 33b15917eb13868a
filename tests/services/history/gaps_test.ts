import assert from "node:assert/strict";
import { GapFinder } from "../../../services/history/gaps.ts";

/** Times are in seconds, and a negative one is a bad reading. */
function gapsIn(times, resolutionSeconds = 1) {
  const finder = new GapFinder(resolutionSeconds * 1000);
  for (const time of times) finder.add(Math.abs(time) * 1000, time >= 0);
  return finder.finish().map(({ from, to }) => [from / 1000, to / 1000]);
}
const every = (step, from, to) => Array.from({ length: (to - from) / step + 1 }, (_, index) => from + index * step);

Deno.test("five minutes with no reading are a gap in a day, and one missed poll or an edited period is none", () => {
  assert.deepEqual(gapsIn([...every(60, 0, 43_200), ...every(60, 43_500, 86_400)], 216), [[43_200, 43_500]]);
  assert.deepEqual(gapsIn([1, 2, 4, 5, 6, 66, 126, 186, 187, 188]), []);
  assert.deepEqual(gapsIn([1, 100, 101, 102, 200]), [[1, 100], [102, 200]]);
});

Deno.test("bad readings are a gap, also at the ends, and there are no more gaps than buckets", () => {
  assert.deepEqual(gapsIn([-1, 2, 3, -4, 5, 6, -7, -8]), [[1, 2], [3, 5], [6, 8]]);
  assert.equal(gapsIn(every(1, 1, 1000).map((time) => time % 2 ? time : -time), 100).length, 10);
});
