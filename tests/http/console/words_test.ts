import assert from "node:assert/strict";
import { REGISTRIES } from "../../../cli/registries.ts";
import { configJsonSchema } from "../../../core/gateway/config/editor_schema.ts";
import { shapeOf } from "../../../http/console/forms/shape.ts";
import { RECIPES } from "../../../http/console/pages/settings/recipes.ts";
import { DEVICE_LABELS } from "../../../http/console/words/device_labels.ts";
import { DRIVER_LABELS } from "../../../http/console/words/driver_labels.ts";
import { plainNumber, startOfDay } from "../../../http/console/words/format.ts";
import { knownLabel } from "../../../http/console/words/label.ts";
import { plainText } from "../../../http/console/words/plain_text.ts";
import { SECTION_LABELS } from "../../../http/console/words/section_labels.ts";
import { recipe } from "../../support/recipes.ts";

/** Each key of the configuration, with the fixed keys that lead to it. */
function* keysIn(shape, trail = [], above = new Set()) {
  if (above.has(shape)) return;
  const within = new Set([...above, shape]);
  if (trail.length > 0) yield { trail, shape };
  for (const [key, child] of Object.entries(shape.fields ?? {})) yield* keysIn(child, [...trail, key], within);
  for (const [driver, child] of Object.entries(shape.byDriver ?? {})) yield* keysIn(child, [driver], within);
  for (const child of [shape.entries, shape.items].filter(Boolean)) yield* keysIn(child, trail, within);
}
const KEYS = [...keysIn(shapeOf(JSON.parse(JSON.stringify(await configJsonSchema(REGISTRIES)))))];

Deno.test("every key has a label, no two of one form are alike, and every label is of a key", () => {
  assert(KEYS.length > 500);
  assert.deepEqual(KEYS.filter(({ trail }) => !knownLabel(trail)).map(({ trail }) => trail.join(".")), []);
  for (const { trail, shape: { fields } } of KEYS.filter(({ shape }) => shape.fields)) {
    const names = Object.keys(fields).map((key) => knownLabel([...trail, key]).name);
    assert.deepEqual(names.filter((name, index) => names.indexOf(name) < index), [], trail.join("."));
  }
  const used = new Set(KEYS.map(({ trail }) => knownLabel(trail)));
  const all = [SECTION_LABELS, DEVICE_LABELS, DRIVER_LABELS].flatMap(Object.entries);
  assert.deepEqual(all.filter(([, label]) => !used.has(label)).map(([key]) => key), []);
});

Deno.test("the words for choices are for choices that the keys have", () => {
  for (const { trail, shape: { scalar } } of KEYS.filter(({ shape }) => shape.scalar?.kind === "choice")) {
    const worded = Object.keys(knownLabel(trail).choices ?? {});
    assert.deepEqual(worded.filter((choice) => !scalar.choices.includes(choice)), [], trail.join("."));
  }
});

Deno.test("the console's recipes are the manual's", () => {
  const asText = (value) => JSON.parse(JSON.stringify(value), (_, each) => typeof each === "object" ? each : `${each}`);
  for (const { title, exampleUrl, keys } of RECIPES) {
    const { url, username: _user, password: _password, ...rest } = recipe(title);
    assert.deepEqual([exampleUrl, keys], [url, asText({ ...rest, ...rest.sas && { sas: {} } })], title);
  }
});

Deno.test("the gateway's keys and states are put in the console's words, and users' own names are left alone", () => {
  const cases = [
    [
      'it is only for windows. Fix: write "when: window", or remove it.',
      "it is only for windows. Set “Send” to “A summary of each window”, or remove it.",
    ],
    ["rolledBack: Raise mqtt.budget.mbPerMonth, or send less", "rolled back: Raise “Data a month”, or send less"],
    [
      'write "everyMs: 900000", and add it to history.devices.',
      "set “Length of a window” to “15 min”, and add it to “Only these devices”.",
    ],
    ["it is shorter than minIntervalMs", "it is shorter than “Send at most every”"],
    [
      'there is no point "everyMs" in /srv/unitId.csv or myMeter',
      'there is no point "everyMs" in /srv/unitId.csv or myMeter',
    ],
  ];
  for (const [said, shown] of cases) assert.equal(plainText(said, ["modbus", "report"]), shown);
});

Deno.test("a number may have a decimal comma, unless that could mark thousands", () => {
  const typed = [
    "21,5",
    " +007 ",
    "−.5",
    "5.",
    "0,125",
    "1e3",
    "9007199254740993",
    "1,000",
    "1 000",
    "1.000,5",
    "",
    "x",
  ];
  assert.deepEqual(typed.map(plainNumber), [
    "21.5",
    "7",
    "-0.5",
    "5",
    "0.125",
    "1e3",
    "9007199254740993",
    ...Array(5).fill(undefined),
  ]);
});

Deno.test("days begin where the gateway's own do, also where the clocks change at midnight", () => {
  for (
    const timeZone of [
      "UTC",
      "Europe/Berlin",
      "America/Santiago",
      "America/Havana",
      "Australia/Lord_Howe",
      "Pacific/Kiritimati",
    ]
  ) {
    for (let day = 1; day <= 365; day++) {
      const { epochMilliseconds } = Temporal.PlainDate.from("2026-12-31").add({ days: day }).toZonedDateTime(timeZone);
      assert.equal(startOfDay(2027, 1, day, timeZone), epochMilliseconds, `${timeZone} ${day}`);
    }
  }
});
