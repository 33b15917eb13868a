import assert from "node:assert/strict";
import { Point } from "../../../../core/pipeline/points/point.ts";
import { ReportFilter } from "../../../../core/pipeline/points/report_filter.ts";

/** Takes one reading a second, where null is a failed one, and returns those that pass. */
function reported(settings, readings, spec = {}) {
  const filter = new ReportFilter({ when: "change", deadband: 0, minIntervalMs: 0, ...settings });
  const point = new Point({ name: "p", type: "float64", writable: false, ...spec }, 0);
  return readings.filter((value, second) => {
    if (value === null) point.setBad("no answer", 0);
    else point.setGood(value, 0);
    return filter.select([point], second * 1000).length === 1;
  });
}

Deno.test("report filter: every poll passes, unless a minimum interval thins them", () => {
  assert.deepEqual(reported({ when: "poll" }, [1, 1, 1]), [1, 1, 1]);
  assert.deepEqual(reported({ when: "poll", minIntervalMs: 2000 }, [1, 2, 3, 4, 5]), [1, 3, 5]);
});

Deno.test("report filter: the deadband is measured from the last report, so a slow drift shows", () => {
  assert.deepEqual(reported({ deadband: 0.1 }, [6.8, 6.9, 7, 7.05, 6.8]), [6.8, 7, 6.8]);
  assert.deepEqual(reported({ deadband: 100 }, [1, 2, 4], { deadband: 2 }), [1, 4]);
  const large = 2n ** 62n;
  assert.deepEqual(reported({ deadband: 1 }, [large, large + 1n, large + 2n], { type: "int64" }), [large, large + 2n]);
  assert.deepEqual(reported({ deadband: 5 }, [true, true, false], { type: "bool" }), [true, false]);
});

Deno.test("report filter: a change held back by the interval goes with the next poll after it", () => {
  assert.deepEqual(reported({ minIntervalMs: 3000 }, [1, 2, 2, 2, 2]), [1, 2]);
});

Deno.test("report filter: a heartbeat repeats an unchanged point", () => {
  assert.deepEqual(reported({ heartbeatMs: 2000 }, [1, 1, 1, 1, 1]), [1, 1, 1]);
});

Deno.test("report filter: a change of quality always passes", () => {
  assert.deepEqual(reported({ deadband: 9, minIntervalMs: 60_000 }, [1, null, null, 1, 1]), [1, null, 1]);
});
