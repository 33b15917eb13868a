import assert from "node:assert/strict";
import * as fc from "fast-check";
import { describeDiagnosis } from "../../../../drivers/pcn/protocol/protocol.ts";
import { afterMessage, firstTally, observe } from "../../../../drivers/pcn/protocol/tally.ts";
import { Zone } from "../../../../drivers/pcn/protocol/zone.ts";
import { SEEDED } from "../../../support/basics.ts";

const [OPEN, SHUT] = [true, false];

/** A reading is the door, the two totals, and anything unusual. Its time is its index. Returns the counts. */
function counts(...readings) {
  const published = [];
  let tally;
  for (const [nowMs, [isDoorOpen, totalIn, totalOut, rest]] of readings.entries()) {
    const observation = {
      elapsedMs: 200,
      isDoorOpen,
      totals: { in: totalIn, out: totalOut },
      nowMs,
      clock: { isTrusted: false },
      followsGap: false,
      ...rest,
    };
    tally = JSON.parse(JSON.stringify(tally ? observe(tally, observation) : firstTally(observation)));
    if (tally.endedMs === undefined) continue;
    const { pending, startedMs, endedMs, wasDoorSeen, doubt } = tally;
    published.push(
      [pending.in, pending.out, `${startedMs}-${endedMs}`, !wasDoorSeen && "unseen", doubt].filter((each) =>
        each || each === 0
      ).join(" "),
    );
    tally = afterMessage(tally, nowMs);
  }
  return published;
}

const CASES = {
  "each close gives the difference, an empty cycle too": [
    [[SHUT, 50, 40], [SHUT, 50, 40], [OPEN, 51, 40], [SHUT, 53, 41], [OPEN, 53, 41], [SHUT, 53, 41]],
    ["3 1 2-3", "0 0 4-5"],
  ],
  "a total wraps at 32 bits": [[[SHUT, 2 ** 32 - 2, 7], [OPEN, 2 ** 32 - 1, 7], [SHUT, 3, 8]], ["5 1 1-2"]],
  "a cycle between two polls is published a poll later": [[[SHUT, 0, 0], [SHUT, 0, 0], [SHUT, 2, 1], [SHUT, 2, 1]], [
    "2 1 1-3 unseen",
  ]],
  "a door that opens between its reading and the totals' makes one cycle": [[[SHUT, 0, 0], [SHUT, 1, 0], [OPEN, 2, 0], [
    SHUT,
    2,
    0,
  ]], ["2 0 0-3"]],
  "a reset with the door open keeps what was seen, and is flagged": [
    [[SHUT, 50, 40], [OPEN, 52, 40], [OPEN, 1, 0], [SHUT, 2, 3]],
    ["4 3 1-3 the counter was reset or restarted"],
  ],
  "a reset shows in one total, and clears both": [[[SHUT, 9, 1], [OPEN, 9, 1], [SHUT, 0, 2]], [
    "0 2 1-2 the counter was reset or restarted",
  ]],
  "a reset behind a closed door costs nothing": [[[SHUT, 50, 40], [SHUT, 0, 0], [OPEN, 1, 0], [SHUT, 1, 0]], [
    "1 0 2-3",
  ]],
  "what passed during an outage is counted, and flagged": [
    [[SHUT, 5, 5], [SHUT, 9, 6, { followsGap: true }], [SHUT, 9, 6]],
    ["4 1 0-2 unseen people passed while the counter was not being read"],
  ],
  "another counter's totals are not taken for passengers": [
    [[SHUT, 5, 5], [OPEN, 6, 5], [SHUT, 900, 900, { isStranger: true }]],
    ["1 0 1-2 the counter's address has changed"],
  ],
  "totals that fall to a huge number are not taken for passengers": [
    [[SHUT, 3e9, 0], [OPEN, 3e9, 0], [SHUT, 2e9, 0]],
    ["0 0 1-2 the totals fell, but not to zero"],
  ],
  "a reset that we asked for, and that comes late, invents nobody": [
    [[SHUT, 50, 40], [SHUT, 50, 40, { followsOwnReset: true }], [SHUT, 0, 0], [OPEN, 1, 0], [SHUT, 1, 0]],
    ["1 0 3-4"],
  ],
  "a total that falls by one is nobody, and nor is its return": [
    [[SHUT, 5000, 4990], [SHUT, 4999, 4990], [SHUT, 4999, 4990], [SHUT, 5000, 4990], [OPEN, 5001, 4990], [
      SHUT,
      5001,
      4990,
    ]],
    ["1 0 4-5 the totals fell, but not to zero"],
  ],
  "small totals that fall by one are no reset": [[[OPEN, 5, 4], [SHUT, 4, 4]], [
    "0 0 0-1 the door was already open at the first reading",
  ]],
  "a spare unit's lower totals are nobody, even after a night": [
    [[SHUT, 9000, 9000], [OPEN, 300, 295, { followsGap: true, elapsedMs: 3e7 }], [SHUT, 302, 295]],
    ["2 0 1-2 the totals fell, but not to zero"],
  ],
  "a spare unit's higher totals are nobody": [
    [[SHUT, 50, 40], [OPEN, 3000, 2950, { followsGap: true, elapsedMs: 6000 }], [SHUT, 3002, 2950]],
    ["2 0 1-2 the totals jumped by more people than could have passed"],
  ],
  "a long outage has room for many people": [
    [[SHUT, 50, 40], [OPEN, 3000, 2950, { followsGap: true, elapsedMs: 3e7 }], [SHUT, 3000, 2950]],
    ["2950 2910 0-2 people passed while the counter was not being read"],
  ],
  "a start in the middle of a cycle is flagged": [[[OPEN, 5, 5], [SHUT, 6, 5]], [
    "1 0 0-1 the door was already open at the first reading",
  ]],
};

for (const [name, [readings, expected]] of Object.entries(CASES)) {
  Deno.test(`tally: ${name}`, () => assert.deepEqual(counts(...readings), expected));
}

Deno.test("tally: whatever the door and the polls do, the counts add up to the people who passed", async () => {
  const step = fc.tuple(fc.boolean(), fc.nat(3), fc.nat(3));
  await fc.assert(
    fc.property(fc.constantFrom(0, 2 ** 31 - 9, 2 ** 32 - 9), fc.array(step, { maxLength: 40 }), (start, steps) => {
      const passed = [0, 0];
      const readings = [[SHUT, 0, 0], ...steps, [SHUT, 0, 0], [SHUT, 0, 0]]
        .map(([door, ...people]) => [door, ...people.map((count, index) => start + (passed[index] += count) >>> 0)]);
      const published = counts(...readings).map((line) => line.split(" ").map(Number));
      assert.deepEqual([0, 1].map((index) => published.reduce((sum, each) => sum + each[index], 0)), passed);
    }),
    SEEDED,
  );
});

Deno.test("a zone forgives a surplus of leavers, unless they may have come in by a door that is still open", () => {
  const zone = new Zone(1);
  assert.equal(zone.balanceAfter("rear", { in: 0, out: 5 }), 0);
  zone.doors.set("front", { arriving: 3 }).set("rear", { arriving: 9 });
  assert.deepEqual([5, 2].map((out) => zone.balanceAfter("rear", { in: 0, out })), [-3, -1]);
  zone.settle("rear", -3);
  assert.equal(zone.balanceAfter("front", { in: 4, out: 0 }), 1);
  zone.doors.delete("front");
  assert.equal(zone.balanceAfter("rear", { in: 3, out: 0 }), 3, "a door that has gone leaves no debt");
});

Deno.test("diagnostic codes are put into words, the manual's and others", () => {
  assert.deepEqual([1, 2, 3, 4, 8, 12, 16, 28, 9, 0, 66].map(describeDiagnosis), [
    "right sensor occluded",
    "left sensor occluded",
    "both sensors occluded",
    "right sensor obscured",
    "left sensor obscured",
    "both sensors obscured",
    "high difference between the sensors",
    "high difference between the sensors, both sensors obscured",
    "right sensor occluded, left sensor obscured",
    "unknown fault (code 0)",
    "left sensor occluded, unknown fault (code 66)",
  ]);
});
