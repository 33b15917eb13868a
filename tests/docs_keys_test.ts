// Holds the manual's tables of keys to the schema that "sluice schema" prints.
//
// The first heading of such a table names its place: "Key in `mqtt`", "Key of a port", or "Key of a `modbus` point".
// A table that names no driver is for all drivers, and gives way to one that does.

import assert from "node:assert/strict";
import { messagingSettings } from "../core/pipeline/uplink/mqtt_entry.ts";
import { PAGES, readPage } from "./support/manual.ts";
import { FROM_SOURCE, runToEnd } from "./support/process.ts";

const PLACES = { device: "devices.*", point: "points.*", port: "ports.*", app: "run.*", user: "users.*" };
// The manual describes each of these sections by a link to the other.
const SAME_AS = { "fleet.tls": "mqtt.tls", "modbusServer.devices.*.points.*": "devices.*.points.*" };
const BYTES = { MiB: 2 ** 20, GiB: 2 ** 30 };

/** Each key has its dotted `path`, in which `*` is a name of the user's, and the `driver` of its device. */
function* keysOf(schema, path = [], driver = undefined) {
  for (const [name, property] of Object.entries(schema.properties ?? {})) {
    const isRequired = schema.required?.includes(name) ?? false;
    yield { path: [...path, name].join("."), driver, isRequired, default: property.default };
    yield* keysOf(property, [...path, name], driver);
  }
  for (const each of [schema.anyOf, schema.oneOf, schema.allOf, schema.items].flat()) {
    if (each) yield* keysOf(each, path, driver);
  }
  if (schema.then) yield* keysOf(schema.then, path, schema.if.properties.driver.const);
  if (schema.additionalProperties) yield* keysOf(schema.additionalProperties, [...path, "*"], driver);
}

function* rowsOf(page, text) {
  for (const [table] of text.matchAll(/^\| Key\b.*\n(\|.*\n)+/gm)) {
    const [heads, , ...rows] = table.trim().split("\n").map((row) => row.split(/\s*(?<!\\)\|\s*/).slice(1));
    const [, section, driver, noun] = /^Key (?:in `(.+)`|of an? (?:`(\w+)` )?(\w+))$/.exec(heads[0]) ?? [];
    const place = section ?? PLACES[noun] ?? assert.fail(`${page}: "${heads[0]}" names no place of the schema`);
    for (const row of rows) {
      const names = [...row[0].matchAll(/`([^`]+)`/g)].map(([, name]) => name.replaceAll("<name>", "*"));
      const cell = row[heads.indexOf("Default")] ?? "";
      // A row of several keys has one default for each, or one for all.
      const cells = cell.split(", ").length === names.length ? cell.split(", ") : names.map(() => cell);
      yield* names.map((name, at) => ({ page, driver, end: `${place}.${name}`, default: cells[at] }));
    }
  }
}

const describes = (row, key) => `.${key.path}`.endsWith(`.${row.end}`) && (row.driver ?? key.driver) === key.driver;
const valueOf = (cell) => cell.replaceAll("`", "").replace(/^(\d+) ([MG]iB)$/, (_, count, unit) => count * BYTES[unit]);

function faultOf(row, key) {
  if (key.default !== undefined) return valueOf(row.default) !== `${key.default}` && `has the default ${key.default}`;
  if (key.isRequired) return !row.default.startsWith("required") && "is required";
  return row.default === "required" && "is optional";
}

function faultsBetween(keys, rows) {
  const faults = rows.filter((row) => !keys.some((key) => describes(row, key)))
    .map((row) => `${row.page}: the schema has no ${row.end}`);
  for (const key of keys) {
    const name = key.driver ? `${key.path} of ${key.driver}` : key.path;
    const matches = rows.filter((row) => describes(row, key));
    const own = matches.filter((row) => row.driver);
    const isSection = keys.some((other) => other.path.startsWith(`${key.path}.`) && other.driver === key.driver);
    if (matches.length === 0 && !isSection) faults.push(`no table has ${name}`);
    for (const row of own.length > 0 ? own : matches) {
      const fault = faultOf(row, key);
      if (fault) faults.push(`${row.page}: ${name} ${fault}, but the table says "${row.default}"`);
    }
  }
  return [...new Set(faults)];
}

Deno.test("the manual's tables have every key of the schema with its default, and no other key", async () => {
  const schema = JSON.parse((await runToEnd([...FROM_SOURCE, "schema"])).stdout);
  // The schema lacks these defaults, since they also apply without an mqtt section.
  const { displayName: _, ...defaults } = messagingSettings(undefined, { account: "acme", id: "gw1" });
  for (const [name, value] of Object.entries(defaults)) schema.properties.mqtt.properties[name].default = value;
  const keys = [...keysOf(schema)];
  const isIn = (section) => ({ path }) => path.startsWith(`${section}.`);
  for (const [section, other] of Object.entries(SAME_AS)) {
    const isInOther = ({ path }) => keys.some((key) => key.path === path.replace(section, other));
    assert.deepEqual(keys.filter(isIn(section)).filter((key) => !isInOther(key)), []);
  }
  const described = keys.filter((key) => !Object.keys(SAME_AS).some((section) => isIn(section)(key)));
  assert.deepEqual(faultsBetween(described, PAGES.flatMap((page) => [...rowsOf(page, readPage(page))])), []);
});

Deno.test("a missing key, an unknown key, another default and a wrong word on need are each a fault", () => {
  const properties = { a: { default: 1 }, b: { default: 2 }, c: {}, d: {}, e: {} };
  const keys = [...keysOf({ properties: { log: { properties, required: ["d"] } } })];
  const table = "| Key in `log` | Default |\n| - | - |\n| `a`, `b` | 1, 3 |\n| `c` | required |\n| `d`, `f` | none |\n";
  assert.deepEqual(faultsBetween(keys, [...rowsOf("page", table)]), [
    "page: the schema has no log.f",
    'page: log.b has the default 2, but the table says "3"',
    'page: log.c is optional, but the table says "required"',
    'page: log.d is required, but the table says "none"',
    "no table has log.e",
  ]);
});
