import assert from "node:assert/strict";
import { applyEdits } from "../../../core/admin/config_edits.ts";

const FILE = `mqtt:
  url: mqtt://a
# username: gw

# The bus
ports:
  # Spare: /dev/ttyS1

  # The first
  a: { baud: 1 } # A
  # The second
  b: { baud: 2 } # B

# The end
`;

Deno.test("a key that goes takes its own comments along, and leaves those of others", () => {
  assert.equal(applyEdits(FILE, [[["ports", "b"], null]]), FILE.replace("  # The second\n  b: { baud: 2 } # B\n", ""));
  assert.equal(applyEdits(FILE, [[["ports", "a"], null]]), FILE.replace("  # The first\n  a: { baud: 1 } # A\n", ""));
  const withoutPorts = applyEdits(FILE, [[["ports"], null]]);
  assert.match(withoutPorts, /^mqtt:\n {2}url: mqtt:\/\/a\n\n?# username: gw\n\n?# The end\n$/);
});

Deno.test("a new section comes after the last comment, with a line for each key and for each point", () => {
  const edits = [["meter", { driver: "modbus" }], ["meter.points.u", {}], ["meter.points.u.address", 0], [
    "meter.signals",
    ["a"],
  ]]
    .map(([keys, value]) => [["devices", ...keys.split(".")], value]);
  const added = "devices:\n  meter:\n    driver: modbus\n    points:\n      u: { address: 0 }\n    signals: [ a ]\n";
  assert.equal(applyEdits(FILE, edits).replaceAll("\n\n", "\n"), FILE.replaceAll("\n\n", "\n") + added);
  assert.equal(applyEdits("devices: {}\n", edits), added);
});

Deno.test("a renamed key keeps its place, and cannot take another's name", () => {
  assert.equal(
    applyEdits(FILE, [{ keys: ["ports", "a"], name: "a: b" }]),
    FILE.replace("  a:", '  "a: b":'),
  );
  assert.throws(() => applyEdits(FILE, [{ keys: ["ports", "a"], name: "b" }]), /which is taken/);
  assert.throws(() => applyEdits(FILE, [{ keys: ["ports", "c"], name: "d" }]), /no ports.c to rename/);
});

Deno.test("in a draft, an edit below an alias changes only that place", () => {
  assert.equal(
    applyEdits("a: &x { b: 1, c: 2 }\nd: *x\n", [[["d", "b"], 3]], true),
    "a: &x { b: 1, c: 2 }\nd:\n  b: 3\n  c: 2\n",
  );
});
