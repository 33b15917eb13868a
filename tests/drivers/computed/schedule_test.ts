import assert from "node:assert/strict";
import * as fc from "fast-check";
import { isDuring, parseSchedule } from "../../../drivers/computed/control/schedule.ts";
import { Mistake } from "../../../drivers/computed/syntax.ts";

// 15 January 2027 is a Friday.
for (
  const [text, inside, outside] of [
    ["Mon-Fri 22:00-06:00", ["01-15T22:00", "01-16T05:59", "01-19T00:00"], [
      "01-15T21:59",
      "01-16T06:00",
      "01-16T23:00",
      "01-18T03:00",
    ]],
    ["monday to FRIDAY 8:00 \u2013 12:00, 13:00-17:00, Sat 09:00-13:00", ["01-15T13:00", "01-16T12:30"], [
      "01-15T12:30",
      "01-16T14:00",
    ]],
    ["Sat, Sun", ["01-16T00:00", "01-17T23:59"], ["01-18T00:00"]],
    ["Fri-Mon 00:00-24:00", ["01-17T12:00", "01-18T23:59"], ["01-19T00:00"]],
    ["Nov-Mar Mon-Fri 16:00-19:00", ["01-15T16:00", "11-01T18:00"], ["04-01T17:00", "01-16T17:00"]],
    ["Sun, 2027-12-24 - 2027-12-25 10:00-12:00", ["01-17T11:00", "12-25T10:00"], [
      "01-17T09:00",
      "12-24T12:00",
      "12-23T11:00",
    ]],
    ["12:00:10-12:00:20; Sat", ["01-15T12:00:10", "01-16T03:00"], ["01-15T12:00:20"]],
  ]
) {
  Deno.test(`the schedule ${text}`, () => {
    const holds = (time) => isDuring(parseSchedule(text), Date.parse(`2027-${time}Z`));
    assert.deepEqual([inside.filter((time) => !holds(time)), outside.filter(holds)], [[], []]);
  });
}

Deno.test("a schedule that could be misread is refused", () => {
  for (
    const [text, cause] of [
      ["", /empty/],
      ["Mo-Fr 08:00-18:00", /"Mo-Fr" is no day/],
      ["Mon 8-18", /"8-18" is no day/],
      ["08:00-18:00 Mon-Fri", /times before its days/],
      ["08:00-08:00", /no time or all day/],
      ["08:00-24:01", /no time "24:01"/],
      ["2027-02-30", /no date/],
      ["2027-03-02-2027-03-01", /ends before/],
    ]
  ) assert.throws(() => parseSchedule(text), cause);
});

Deno.test("any text is a schedule or a mistake", async () => {
  const words = fc.constantFrom(..."Mon fri - , ; to 08:00 24:00 9:61 2027-01-31 Mar x".split(" "), " ", " ");
  await fc.assert(
    fc.property(fc.array(words, { maxLength: 8 }), (parts) => {
      try {
        return typeof isDuring(parseSchedule(parts.join("")), 1.8e12) === "boolean";
      } catch (error) {
        return error instanceof Mistake;
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
});
