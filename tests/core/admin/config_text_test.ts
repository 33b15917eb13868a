import assert from "node:assert/strict";
import * as fc from "fast-check";
import { stringify } from "yaml";
import { applyEdits, editsOf } from "../../../core/admin/config_edits.ts";
import { difference } from "../../../core/admin/config_text.ts";
import { treeOf } from "../../../core/admin/config_tree.ts";
import { hideSecrets, restoreSecrets } from "../../../core/admin/secrets.ts";
import { SEEDED } from "../../support/basics.ts";

const WITH_SECRETS = `shared: &pw hunter2
mqtt:
  url: ["mqtt://me:hunter2@a", "wss://b/x?sig=hunter2"]
  password: *pw # was password: hunter2
  tls: { keyPassword: 'hunter2 ''x''', key: gw.key }
opcua:
  keyPassword: "\${KEY}"
  users:
    me:
      passwordHash: |
        hunter2
apps: { run: { a: { module: a.ts, settings: { pin: hunter2 } } } }
`;

Deno.test("secrets are hidden wherever they stand, in a broken file too, and come back as they were typed", () => {
  for (
    const text of [
      WITH_SECRETS,
      WITH_SECRETS.replaceAll("\n", "\r\n"),
      'mqtt: { url: "mqtt://me:hunter2@a\n\tpassword: hunter2\n',
      'url: "mqtt://me:correct hunter2@a"',
      ...["*hunter2", "!hunter2", "&hunter2", "{hunter2}"].map((typed) => `mqtt:\n  password: ${typed}\n  qos: 1\n`),
    ]
  ) {
    const hidden = hideSecrets(text);
    assert.doesNotMatch(hidden, /hunter2/);
    assert.equal(restoreSecrets(hidden, text), text);
  }
  assert.match(hideSecrets(WITH_SECRETS), /mqtt:\/\/me:__hidden_\w{8}__@a.*key: gw.key.*\$\{KEY\}.*module: a.ts/s);
});

Deno.test("any password survives hiding, an edit elsewhere and a change of its quotes", async () => {
  await fc.assert(
    fc.property(fc.string({ minLength: 1 }).filter((text) => !text.includes("$")), fc.boolean(), (password, isJson) => {
      const text = (isJson ? JSON.stringify : stringify)({ mqtt: { password: `s3${password}`, qos: 1 } });
      const hidden = hideSecrets(text);
      const requoted = hidden.replace(/["']?(__hidden_\w{8}__)["']?/, "'$1'");
      assert.doesNotMatch(hidden.replace(/__hidden_\w{8}__/, ""), /s3/);
      for (const edited of [applyEdits(hidden, [[["mqtt", "qos"], 2]]), requoted]) {
        assert.equal(treeOf(restoreSecrets(edited, text)).mqtt.password, `s3${password}`);
      }
    }),
    SEEDED,
  );
});

Deno.test("a placeholder cannot be moved to where its secret would show, nor invented", () => {
  const text = "gateway: { id: a }\nmqtt: { password: hunter2 }\n";
  const [placeholder] = /__hidden_\w{8}__/.exec(hideSecrets(text));
  assert.throws(
    () => restoreSecrets(`gateway: { id: ${placeholder} }`, text),
    /Line 1: .* does not stand for a secret here/,
  );
  assert.throws(() => restoreSecrets(`mqtt: { password: &p ${placeholder}, qos: *p }`, text), /would show a secret/);
  assert.throws(() => restoreSecrets("\nmqtt: { password: __hidden_00000000__ }", text), /Line 2/);
  for (
    const moved of [
      `mqtt: { password: ${placeholder} } # ${placeholder}`,
      `a: b # ${placeholder}`,
      `unit: "mqtt://u:${placeholder}@h"`,
      `unit: |\n  # password: ${placeholder}`,
      `opcua: { keyPassword: ${placeholder} }`,
      `mqtt: &m { password: ${placeholder} }\nnames: { <<: *m }`,
      `devices: { ${placeholder}: a }`,
    ]
  ) assert.throws(() => restoreSecrets(moved, text), /would show a secret/, moved);
});

Deno.test("a patch keeps comments, order, leading zeros and variables, and JSON stays JSON", () => {
  const text =
    '# top\ngateway: { id: 007 } # why\nmqtt:\n  # broker\n  url: "${URL}"\n  qos: 1 # at least once\n  gzip: no\n';
  const patch = {
    mqtt: { qos: 2, gzip: null, absent: null },
    devices: { "a.b": { host: "x: y", points: { n: { address: 1 } } } },
  };
  const edited = applyEdits(text, editsOf(patch));
  assert(edited.startsWith(text.replace("qos: 1", "qos: 2").replace("  gzip: no\n", "")), edited);
  assert.deepEqual(JSON.parse(JSON.stringify(treeOf(edited).devices)), {
    "a.b": { host: "x: y", points: { n: { address: "1" } } },
  });
  assert.deepEqual(JSON.parse(applyEdits('{"a": {"b": 1, "c": "2"}}', editsOf({ a: { b: 3 }, d: {} }))), {
    a: { b: 3, c: "2" },
    d: {},
  });
  assert.throws(() => applyEdits("a: &x { b: 1 }\nc: *x", editsOf({ c: { b: 2 } })), /c is an alias/);
});

Deno.test("a difference names each changed key, and shows no secret", () => {
  const changes = difference("a: { b: 1, c: [x], password: hunter2 } # one", "a:\n  b: 2\n  d: y\n  password: hunter3");
  assert.deepEqual(changes.map(({ key, from, to }) => `${key} ${from} ${to}`.replace(/__hidden_\w{8}__/g, "*")), [
    "a.b 1 2",
    "a.c [x] undefined",
    "a.password * *",
    "a.d undefined y",
  ]);
});
