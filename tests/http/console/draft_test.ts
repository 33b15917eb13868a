import assert from "node:assert/strict";
import * as fc from "fast-check";
import { stringify } from "yaml";
import { applyEdits } from "../../../core/admin/config_edits.ts";
import { treeOf } from "../../../core/admin/config_tree.ts";
import { changesBetween } from "../../../http/console/draft/changes.ts";
import { applyEdit, rebaseEdits, withEdit } from "../../../http/console/draft/edits.ts";
import { mergeText } from "../../../http/console/draft/merge_text.ts";
import { editsFollowing } from "../../../http/console/draft/references.ts";
import { isMap, valueAt } from "../../../http/console/draft/tree.ts";
import { SEEDED } from "../../support/basics.ts";

const FILE = {
  mqtt: { url: ["a", "b", "c"], qos: "1" },
  devices: { a: { unitId: "1", points: { x: { unit: "V" }, y: {} } }, b: { unitId: "2" } },
};
const plain = (tree) => JSON.parse(JSON.stringify(tree));
const set = (path, value) => ({ path: path.split("."), value });

function placesIn(tree, path = []) {
  return typeof tree === "string"
    ? [path]
    : [path, ...Object.keys(tree).flatMap((key) => placesIn(tree[key], [...path, key]))];
}

/** What a user can do in a form that shows `tree`. */
function editOf(tree, [place, kind, name]) {
  const places = placesIn(tree).slice(1);
  if (places.length === 0) return set("mqtt.qos", name);
  const path = places[place % places.length];
  const [value, parent] = [valueAt(tree, path), valueAt(tree, path.slice(0, -1))];
  if (kind === 0) return { path, value: null };
  if (kind === 1 && isMap(parent) && !(name in parent)) return { path, name };
  if (typeof value === "string") return { path, value: name };
  if (Array.isArray(value)) return { path: [...path, `${value.length}`], value: name };
  return { path: [...path, name], value: kind === 2 && !(name in value) ? {} : name };
}

const steps = fc.array(fc.tuple(fc.nat(40), fc.nat(3), fc.constantFrom("a", "b", "x", "qos", "V")), { maxLength: 12 });
const edited = (steps) =>
  steps.reduce(({ tree, edits }, step) => {
    const edit = editOf(tree, step);
    const all = withEdit(FILE, edits, edit);
    const shown = all.reduce(applyEdit, FILE);
    const leaves = (tree) =>
      placesIn(tree).filter((path) => typeof valueAt(tree, path) === "string").map((path) =>
        `${path} ${valueAt(tree, path)}`
      ).sort();
    assert.deepEqual(leaves(shown), leaves(applyEdit(tree, edit)));
    return { tree: shown, edits: all };
  }, { tree: FILE, edits: [] });
const onGateway = (tree, edits) =>
  plain(
    treeOf(applyEdits(
      stringify(tree),
      edits.map(({ path, name, value }) => name === undefined ? [path, value] : { keys: path, name }),
    )),
  );

Deno.test("whatever is done in the forms, the gateway makes of the edits the tree that the forms show", async () => {
  await fc.assert(
    fc.property(steps, (steps) => {
      const { tree, edits } = edited(steps);
      assert.deepEqual(onGateway(FILE, edits), tree);
    }),
    { ...SEEDED, numRuns: 1500 },
  );
});

Deno.test("edits that are carried over to someone else's file can still be applied, and give what the forms show", async () => {
  await fc.assert(
    fc.property(steps, steps, (ours, theirs) => {
      const other = edited(theirs).tree;
      const { edits } = rebaseEdits(FILE, other, edited(ours).edits);
      assert.deepEqual(onGateway(other, edits), edits.reduce(applyEdit, other));
    }),
    { ...SEEDED, numRuns: 1500 },
  );
});

const SHARING = `mqtt: { url: &urls [a, b], qos: &q "1" }
devices:
  a: &m
    unitId: *q
    points: &pts { x: &x { unit: V }, y: *x }
  b: { <<: *m, unitId: "2", hosts: *urls }
  c: &c { points: *pts }
  d: { <<: [*c, *m] }
  e: *m
`;

Deno.test("in a file with anchors, aliases and merges, an edit changes the place that the form shows, and no other", async () => {
  await fc.assert(
    fc.property(steps, (steps) => {
      let tree = plain(treeOf(SHARING));
      const edits = steps.map(([place, ...rest]) => {
        const edit = editOf(tree, [place * 7, ...rest]);
        tree = applyEdit(tree, edit);
        return edit.name === undefined ? [edit.path, edit.value] : { keys: edit.path, name: edit.name };
      });
      assert.deepEqual(plain(treeOf(applyEdits(SHARING, edits, true))), tree);
    }),
    { ...SEEDED, numRuns: 1000 },
  );
});

Deno.test("what names a device, a point or a port follows when that is renamed", () => {
  const tree = {
    history: { devices: ["meter", "site"] },
    devices: {
      meter: { port: "bus", intervals: { points: "sum" }, points: { sum: {} } },
      site: {
        points: {
          sum: { expr: "meter.sum + 'meter'['sum'] + other.sum" },
          b: { expr: "sum(sum, sums) > 1e3 ? 'sum' : site.sum", writeTo: "meter.sum" },
        },
      },
    },
  };
  const following = (path, name) =>
    editsFollowing(tree, path.split("."), name).map(({ path, value }) => `${path.at(-1)}: ${value}`);
  assert.deepEqual(following("devices.meter", "m 1"), [
    "expr: 'm 1'.sum + 'm 1'.sum + other.sum",
    "writeTo: 'm 1'.sum",
    "0: m 1",
  ]);
  assert.deepEqual(following("devices.meter.points.sum", "kWh"), [
    "expr: meter.kWh + meter.kWh + other.sum",
    "writeTo: meter.kWh",
    "points: kWh",
  ]);
  assert.deepEqual(following("devices.site.points.sum", "all"), ["expr: sum(all, sums) > 1e3 ? 'sum' : site.all"]);
  assert.deepEqual([following("devices.site", "plant").length, following("ports.bus", "rs485")], [2, ["port: rs485"]]);
});

Deno.test("typing is one edit, and a value that is put back leaves none", () => {
  const typed = ["2", "25", "250"].reduce(
    (edits, text) => withEdit(FILE, edits, set("devices.a.report.everyMs", text)),
    [],
  );
  assert.deepEqual(typed, [set("devices.a.report.everyMs", "250")]);
  assert.deepEqual(withEdit(FILE, typed, set("devices.a.report.everyMs", null)), []);
  const undone = [set("mqtt.batch", {}), set("mqtt.maxQos", "1"), set("mqtt.batch", null), set("mqtt.maxQos", null)];
  assert.deepEqual(undone.reduce((edits, edit) => withEdit(FILE, edits, edit), []), []);
});

Deno.test("someone else's change is merged where it is elsewhere or the same, and listed where it is not", () => {
  const theirs = [set("mqtt.qos", "2"), set("devices.b", null), set("devices.a.unitId", "7"), set("mqtt.url.0", null)]
    .reduce(applyEdit, FILE);
  const ours = ["mqtt.qos=2", "devices.a.points.x.unit=kV", "devices.a.unitId=8", "devices.b.unitId=3", "mqtt.url.1=z"]
    .map((text) => set(...text.split("=")));
  const { edits, conflicts } = rebaseEdits(FILE, theirs, ours);
  assert.deepEqual(conflicts.map(({ path, theirs }) => [path.join("."), theirs]), [["devices.a.unitId", "7"], [
    "devices.b",
    undefined,
  ], ["mqtt.url", ["b", "c"]]]);
  assert.deepEqual(edits.reduce(applyEdit, theirs), ours.reduce(applyEdit, FILE));
  const yielded = edits.filter((edit) => !conflicts.some((conflict) => conflict.edits.includes(edit)));
  assert.deepEqual(yielded, [set("devices.a.points.x.unit", "kV")]);
});

Deno.test("a renaming is listed as one, and a device that takes another's place is not", () => {
  const listed = (...edits) =>
    changesBetween(FILE, edits.reduce(applyEdit, FILE), edits).map(({ kind, path }) => `${path.join(".")} ${kind}`);
  assert.deepEqual(listed({ path: ["devices", "b"], name: "c" }, set("devices.c.unitId", "3")), [
    "devices.c renamed",
    "devices.c.unitId set",
  ]);
  assert.deepEqual(listed(set("devices.b", null), set("devices.c", {})), ["devices.c added", "devices.b removed"]);
});

Deno.test("texts are merged by line, also where the lines are neighbours", () => {
  assert.deepEqual(mergeText("A\r\nb\r\nc", "a\nb\nc", "a\nB\nc"), {
    ours: "A\r\nB\r\nc",
    theirs: "A\r\nB\r\nc",
    disputes: [],
  });
  const both = "new\nFLOW\nTEMP\n";
  assert.deepEqual(mergeText("FLOW\ntemp\n", "flow\ntemp\n", "new\nflow\nTEMP\n"), {
    ours: both,
    theirs: both,
    disputes: [],
  });
  assert.deepEqual(mergeText("a\nours\nz", "a\nz", "a\ntheirs\nz").ours, "a\ntheirs\nours\nz");
  assert.deepEqual(mergeText("a\nsame\nz", "a\nz", "a\nsame\nz").ours, "a\nsame\nz");
  const { ours, theirs, disputes } = mergeText("1\nb\nc", "a\nb\nc", "2\nb\nc\nd");
  assert.deepEqual([ours, theirs, disputes], ["1\nb\nc\nd", "2\nb\nc\nd", [{ ours: "1", theirs: "2" }]]);
});
