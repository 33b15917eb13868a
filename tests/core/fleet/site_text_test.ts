import assert from "node:assert/strict";
import * as fc from "fast-check";
import { changeBack, changeForSite } from "../../../core/fleet/push/site_text.ts";
import { mapAt } from "../../../core/input/source.ts";
import { readSource } from "../../../core/input/yaml/read_source.ts";
import { SEEDED } from "../../support/basics.ts";

const OWN =
  "# Ours.\ngateway: { account: a, id: g }\nmqtt: { url: old, password: own }\nopcua: {}\nlog: { level: debug }\n";
const change = (text, { own = OWN, environment = {}, ...bundle } = {}) =>
  changeForSite({ text, files: {}, sets: {}, ...bundle }, "name", "g", own, (name) => environment[name]);
const read = (text, environment = {}) =>
  JSON.parse(JSON.stringify(readSource(text, (name) => environment[name]).source.value));

Deno.test("whatever a site's cell says stays one value, and reads no variable, in YAML and in JSON", async () => {
  const awkward = fc.constantFrom(
    "${HOME}",
    "$",
    "{",
    "null",
    "~",
    ": ",
    " #",
    "\n",
    "'",
    '"',
    "*a",
    "1.0",
    "007",
    "true",
    "[",
    ",",
  );
  const cell = fc.array(fc.oneof(awkward, fc.string()), { minLength: 1 }).map((parts) => parts.join("")).filter(
    Boolean,
  );
  await fc.assert(
    fc.property(
      cell,
      fc.constantFrom(OWN, JSON.stringify(read(OWN))),
      fc.constantFrom("${v}", '"${V:-x}"', "|-\n    ${V}"),
      (V, own, typed) => {
        const { text } = change(`mqtt:\n  displayName: ${typed}\n`, { own, sites: { g: { V } } });
        assert.deepEqual(read(text), { ...read(OWN), mqtt: { displayName: V } });
      },
    ),
    SEEDED,
  );
});

Deno.test("a secret comes from the gateway's environment or its own file, and no other variable does", () => {
  const environment = { PW: "from the environment", NAME: "private" };
  const text = "mqtt:\n  url: mqtt://u:${PW}@host\n  password: ${PW}\n  displayName: ${NAME:-public}\n";
  assert.deepEqual(read(change(text, { environment }).text, environment).mqtt, {
    url: "mqtt://u:from the environment@host",
    password: "from the environment",
    displayName: "public",
  });
  assert.equal(read(change("mqtt:\n  password: ${PW}\n").text).mqtt.password, "own");
  assert.throws(() => change("mqtt:\n  displayName: ${NAME}\n", { environment }), /gives no NAME for mqtt.displayName/);
});

Deno.test("a gateway refuses its own sections, a file elsewhere, and sites that lack it, whoever has signed them", () => {
  for (const key of ["gateway", "fleet", "upgrade"]) {
    assert.throws(() => change(`${key}: {}\n`), new RegExp(`cannot change ${key}`));
  }
  assert.throws(() => change("<<: { upgrade: { publicKey: x } }\n"), /cannot change/);
  for (const name of ["../a.csv", "/a.csv", ".hidden/a.csv"]) {
    assert.throws(() => change("log: {}\n", { files: { [name]: new Uint8Array() } }), /not beside/);
  }
  assert.throws(() => change("log: {}\n", { sites: { other: {} } }), /no row for "g"/);
});

Deno.test("going back undoes only the push's sections, and keeps an edit that has come since", () => {
  const { text, sections } = change("opcua: off\nhistory:\nmqtt: { url: new }\n");
  assert.deepEqual(Object.keys(read(text)), ["gateway", "log", "history", "mqtt"]);
  assert.equal(changeBack(text, OWN, sections).text, OWN);
  const edited = changeBack(text.replace("debug", "warn"), OWN, sections).text;
  assert.deepEqual(read(edited), { ...read(OWN), log: { level: "warn" } });
  assert.match(edited, /^# Ours/);
});

Deno.test("a variable's default stands in for one that is unset or empty", () => {
  const values = (typed, environment) => mapAt(read(`a:\n  b: ${typed}\n`, environment), "a").b;
  assert.deepEqual([{}, { A: "" }, { A: "set" }].map((environment) => values("x${A:-mqtt://h:1}y", environment)), [
    "xmqtt://h:1y",
    "xmqtt://h:1y",
    "xsety",
  ]);
  assert.deepEqual([values("a${A:-}"), values("$${A:-b}")], ["a", "${A:-b}"]);
  assert.match(readSource("a: ${A:-${B}}", () => "b").problems[0].fix, /\$\{NAME:-default\}/);
});
