import assert from "node:assert/strict";
import { Grid, lengthMsOf } from "../../../../core/pipeline/points/grid.ts";

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

function endsOf(settings, zone, fromMs, toMs) {
  const [grid, ends] = [new Grid(lengthMsOf(settings), zone), []];
  for (let endMs = grid.endAfter(fromMs); endMs < toMs; endMs = grid.endAfter(endMs)) ends.push(endMs);
  return ends;
}

const hoursBetween = (ends) => ends.slice(1).map((endMs, index) => (endMs - ends[index]) / HOUR);

// Havana and Santiago change their clocks at midnight, and Lord Howe by half an hour.
for (
  const zone of ["UTC", "Europe/Berlin", "America/Havana", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"]
) {
  Deno.test(`days and months of ${zone} begin where ICU's date changes`, () => {
    const [fromMs, toMs] = [Date.UTC(2027, 0, 2), Date.UTC(2028, 0, 2)];
    const format = new Intl.DateTimeFormat("sv-SE", { timeZone: zone });
    for (const [every, length, count] of [["day", 10, 365], ["month", 7, 12]]) {
      const ends = endsOf({ every }, zone, fromMs + 1, toMs + 1);
      const dateAt = (ms) => format.format(ms).slice(0, length);
      assert.equal(ends.length, count);
      for (const [index, endMs] of ends.entries()) {
        assert.notEqual(dateAt(endMs - 1), dateAt(endMs));
        if (index > 0) assert.equal(dateAt(endMs - 1), dateAt(ends[index - 1]));
      }
    }
    assert.deepEqual(new Set(hoursBetween(endsOf({ everyMs: 15 * MINUTE }, zone, fromMs, toMs))), new Set([0.25]));
  });
}

Deno.test("what is longer than an hour takes up the change of the clocks in one interval", () => {
  const around = (everyMs, dayMs) =>
    hoursBetween(endsOf({ everyMs }, "Europe/Berlin", dayMs - 3 * HOUR, dayMs + 1.3 * everyMs + 4 * HOUR));
  const [spring, autumn] = [Date.UTC(2027, 2, 28), Date.UTC(2027, 9, 31)];
  assert.deepEqual([around(DAY, spring), around(DAY, autumn)], [[23], [25]]);
  assert.deepEqual([around(6 * HOUR, spring), around(6 * HOUR, autumn)], [[5, 6], [7, 6]]);
  assert.deepEqual([around(2 * HOUR, spring), around(2 * HOUR, autumn)], [[2, 1, 2, 2], [2, 3, 2]]);
  assert.deepEqual(new Set([...around(HOUR, spring), ...around(HOUR, autumn)]), new Set([1]));
});

Deno.test("a length that does not divide a day is counted from 1970 in any zone", () => {
  assert.deepEqual(endsOf({ everyMs: 14_000 }, "Asia/Kathmandu", 0, 30_000), [14_000, 28_000]);
});
