// The lists of a driver that says only what its headings mean and what a row must hold.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as v from "valibot";
import { formatAdvice } from "../../../../core/input/advice.ts";
import { decimal, field, text } from "../../../../core/input/fields.ts";
import { Headings, RARER_WORDS, USUAL_WORDS } from "../../../../core/input/lists/headings.ts";
import { listEntries } from "../../../../core/input/lists/keys.ts";
import { formatByHeadings, readPointList } from "../../../../core/input/lists/point_list.ts";
import { section } from "../../../../core/input/structure.ts";
import { validate } from "../../../../core/input/validate.ts";
import { tempDirectory } from "../../../support/basics.ts";

const HEADINGS = new Headings(
  { name: USUAL_WORDS.name, unit: USUAL_WORDS.unit, scale: USUAL_WORDS.scale, sensor: "sensor,sensorid" },
  { name: RARER_WORDS.name, unit: RARER_WORDS.unit },
);
const FORMAT = formatByHeadings(
  HEADINGS,
  "sensor",
  section({
    sensor: field("an id such as T1", (typed) => /^T\d+$/.exec(typed)?.[0]),
    unit: v.optional(text("a unit", 16)),
    scale: v.optional(decimal()),
  }),
);

async function load(content, keys = {}) {
  using directory = tempDirectory();
  if (content !== undefined) directory.write("list.csv", content);
  const faults = [];
  const context = {
    resolvePath: directory.file,
    report: (path, cause) => faults.push(`${path}: ${cause}`),
    reportInFile: ({ line, column, path, ...advice }) =>
      faults.push(`${line}:${column} ${path}: ${formatAdvice(advice)}`),
  };
  const settings = validate(section(listEntries(HEADINGS.meanings)), keys, "keys");
  const list = await readPointList("points", "list.csv", FORMAT, settings, context);
  return { ...list, faults, read: list.points.map(({ name, keys }) => [name, ...Object.values(keys)]) };
}

Deno.test("a list reads alike with synonyms, semicolons, a title, section rows, a repeated header and UTF-16", async () => {
  const saved = "Haus 3\r\nBezeichnung;Sensor ID;Einheit;Factor;Room\r\nKeller\r\nVorlauf;T1;°C;0,1;7\r\n" +
    "Bezeichnung;Sensor ID;Einheit;Factor;Room\r\nRücklauf;T2;-;1;7\r\n";
  const { read, faults, notes } = await load(Buffer.from(`\ufeff${saved}`, "utf16le"));
  assert.deepEqual([read, faults], [[["Vorlauf", "T1", "°C", 0.1], ["Rücklauf", "T2", 1]], []]);
  assert.match(notes.join("\n"), /list.csv: the column "Room" is not used\n.*line 3 has no sensor, and "Keller"/);
});

Deno.test("names that repeat or are unfit for a topic are changed by their place", async () => {
  const { read } = await load("name,sensor\nflow,T1\nflow,T2\nin/out,T3\n");
  assert.deepEqual(read.map(([name]) => name), ["flow_T1", "flow_T2", "in_out"]);
});

Deno.test("a missing or doubled column is a question whose answer works, and a bad cell names its place", async () => {
  const list = "name,unit,probe\na,K,T1\nb,K,outside\n";
  assert.match((await load(list)).faults.join(), /^1:1 : no column gives the sensor\. Fix: .*columns:/);
  const answered = await load(list, { columns: { probe: "sensor" } });
  assert.deepEqual(answered.faults, ['3:3 b,sensor: "outside" is not valid. Fix: write an id such as T1.']);
  const mended = await load(list, { columns: { probe: "sensor" }, values: { probe: { outside: "T9" } } });
  assert.deepEqual(mended.read, [["a", "T1", "K"], ["b", "T9", "K"]]);
  mended.points[1].report("unit", "it is odd", "change it");
  assert.deepEqual(mended.faults, ["3:2 b,unit: it is odd. Fix: change it."]);

  const twice = "name,sensor,scale,factor\na,T1,1,10\n";
  assert.match((await load(twice)).faults.join(), /"scale" and "factor" both give the scale/);
  assert.deepEqual((await load(twice, { columns: { scale: "ignore" } })).read, [["a", "T1", 10]]);
});

Deno.test("a list with no header is read by the numbers of its columns, and a missing file is reported at its key", async () => {
  assert.deepEqual((await load("T1,a\nT2,b\n", { columns: { 1: "sensor", 2: "name" } })).read, [["a", "T1"], [
    "b",
    "T2",
  ]]);
  assert.match((await load(undefined)).faults.join(), /^points: cannot read .*there is no such file/);
});
