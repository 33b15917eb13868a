// Plants marked secrets, makes many seeded changes, and looks for the mark in all that the gateway gives out.

import assert from "node:assert/strict";
import * as fc from "fast-check";
import { decodePayload } from "../../core/dialects/kura/decode.ts";
import { SEEDED, tempDirectory, until } from "../support/basics.ts";
import { apiClient, FROM_SOURCE, Process } from "../support/process.ts";
import { testBroker } from "../support/servers.ts";

const MARK = /zq7/i;
const CHANGES = Number(Deno.env.get("SWEEP_CHANGES") ?? 120);
const env = { KEY_PASSWORD: "Zq7key", LONG: `Zq7${"long ".repeat(40)}`, SHORT: "Zq7", ID: "gw1" };

const fileFor = (broker) =>
  `gateway: { account: acme, id: "\${ID}" }
http: { listen: "127.0.0.1:0" }
mqtt:
  url: ["${broker.url}", "ws://127.0.0.1:${broker.port}/mqtt?signature=Zq7url"]
  password: Zq7plain # it was password: Zq7old
  username: "\${SHORT}"
  remoteConfig: true
devices:
  m:
    driver: modbus
    host: "127.0.0.1:${broker.port}"
    enabled: false
    points: { a: { table: holding, address: 0, unit: V } }
`;

const KEYS = [
  ...["gateway.id", "gateway.account", "log.level", "store.maxMessages", "pki.path", "ports.p", "ports.p.path"],
  ...["qos", "topic", "clientId", "displayName", "url", "tls.ca", "tls.serverName", "will.payload", "password"]
    .map((key) => `mqtt.${key}`),
  ...["unitId", "host", "port", "driver", "points", "points.a.unit", "points.a.type", "points.a.description"]
    .map((key) => `devices.m.${key}`),
];
const VARIABLES = ["KEY_PASSWORD", "LONG", "SHORT"].map((name) => `\${${name}}`);
const WRAPPINGS = ["%", "a %", "mqtt://u:%@127.0.0.1:1", "x # password: %", "/%.csv"];
const PASSWORDS = ["Zq7", "aZq7/Zq7+=", "Zq7 Zq7", "Zq7:Zq7", "Zq7@Zq7", "a?Zq7", "Zq7,Zq7", "#Zq7", "*Zq7", "!Zq7"]
  .concat("&Zq7", "{Zq7}", "[Zq7", "Zq7: Zq7", '"Zq7', "'Zq7", "%Zq7");
const MISTYPINGS = [
  'password:\n    "%"',
  'proxy: "http://u://%@127.0.0.1:1"',
  ...["password", "pasword", "pass", "Passwort", "kennwort", "pw"].flatMap((
    key,
  ) => [`${key}: %`, `${key}:%`, `${key} = %`, `${key} %`, `\t${key}: %`, `tls: { ${key}: % }`]),
  ...["proxy", "uri", "qos"].flatMap((key) =>
    ['"http://u:%@127.0.0.1:1"', '"u:%@127.0.0.1:1"', "http:/u:%@127.0.0.1:1", '"http://u:%@127.0.0.1:1']
      .map((url) => `${key}: ${url}`)
  ),
];

Deno.test("no secret comes out of a gateway", async (test) => {
  using directory = tempDirectory();
  using elsewhere = tempDirectory();
  await using broker = await testBroker();
  const original = fileFor(broker);
  const file = directory.write("sluice.yaml", original);
  await using sluice = new Process([...FROM_SOURCE, "run", "--config", file], { env });
  const [, url] = await sluice.expect("stderr", /listening on (\S+)/);
  await sluice.expect("stderr", /connected/);
  const client = apiClient(url, Deno.readTextFileSync(directory.file("state/admin.token")));
  let doing = "";
  async function api(method, path, body?) {
    const answer = await client(method, path, body, { "if-match": "*" });
    assert.doesNotMatch(answer.text, MARK, `${method} ${path} after ${doing}: ${answer.text}`);
    assert(answer.status !== 500, `${doing}: ${answer.text}`);
    return answer;
  }
  const sample = (...choices) =>
    fc.sample(fc.tuple(...choices.map((it) => fc.constantFrom(...it))), { ...SEEDED, numRuns: CHANGES });
  const hidden = (await api("GET", "/api/config")).text;

  await test.step("variables and placeholders cannot be moved to where they show", async () => {
    for (
      const [key, secret, wrapping] of await sample(
        KEYS,
        [...VARIABLES, ...hidden.match(/__hidden_\w{8}__/g)],
        WRAPPINGS,
      )
    ) {
      const patch = key.split(".").reduceRight((value, key) => ({ [key]: value }), wrapping.replace("%", secret));
      doing = JSON.stringify(patch);
      const { status } = await api("PATCH", "/api/config", patch);
      if (status !== 200) continue;
      assert.match(doing, /^\{"mqtt":\{"(url|password)":".*__hidden/);
      for (const path of ["config", "config/xml", "status", "devices/m/specs"]) await api("GET", `/api/${path}`);
      assert.equal((await api("POST", "/api/config/rollback", {})).status, 200);
    }
    const { body } = await api("POST", "/api/config/check", hidden.replace("unit: V", 'unit: "${UNSET}"'));
    assert.match(JSON.stringify(body.problems), /"line":13,.*from afar cannot put \$\{UNSET\} here/);
    assert.equal((await api("PUT", "/api/config", hidden.replace("unit: V", "unit: A"))).status, 200);
    assert.equal(Deno.readTextFileSync(file), original.replace("unit: V", "unit: A"));
  });

  await test.step("nor through the broker", async () => {
    // The changes before this have each made a new connection, so an earlier birth says nothing.
    await until("the last connection", async () => (await api("GET", "/api/uplink")).body.connected);
    await until("the birth", () => broker.control.at(-1)?.topic.endsWith("/BIRTH"));
    const body = `<configurations><configuration pid="sluice.devices.m"><properties>
      <property name="unitId" type="String"><value>\${KEY_PASSWORD}</value></property>
    </properties></configuration></configurations>`;
    for (const [id, verb] of ["PUT", "GET"].entries()) {
      const metrics = { "request.id": `r${id}`, "requester.client.id": "office" };
      await broker.publish(
        `$EDC/acme/gw1/CONF-V1/${verb}/configurations`,
        JSON.stringify({ metrics, body: btoa(body) }),
      );
      const reply = await until("the reply", () => broker.control.find(({ topic }) => topic.endsWith(`REPLY/r${id}`)));
      const { body: bytes, metrics: said } = await decodePayload(reply.payload);
      const answer = new TextDecoder().decode(bytes) + JSON.stringify(said);
      assert.match(answer, [/from afar cannot put/, /__hidden_/][id]);
      assert.doesNotMatch(answer, MARK);
    }
  });

  await test.step("errors quote no file from elsewhere, nor the gateway's own", async () => {
    const table = "user,password\nZq7,Zq7\n";
    Deno.symlinkSync(elsewhere.write("users.csv", table), directory.file("link.csv"));
    const useList = (points) =>
      api("PATCH", "/api/config", { devices: { m: { points, columns: { user: "name", password: "address" } } } });
    for (const path of [elsewhere.file("users.csv"), "link.csv", directory.write("state/a.csv", table), file]) {
      assert.match((await useList(path)).text, /not shown from afar/);
    }
    assert.match((await useList(directory.write("own.csv", "user,password\na,seven\n"))).text, /own.csv:2:1: a.table/);
  });

  const reload = async (text) => {
    const count = async () => (await api("GET", "/api/audit?limit=1")).text;
    const before = await count();
    Deno.writeTextFileSync(file, text);
    await api("GET", "/api/config");
    await api("POST", "/api/config/check", text);
    sluice.child.kill("SIGHUP");
    await until("the reload", async () => await count() !== before);
  };

  await test.step("a mistyped file shows no password", async () => {
    for (const [line, password] of await sample(MISTYPINGS, PASSWORDS)) {
      doing = line.replace("%", password);
      await reload(original.replace(/ {2}password.*/, `  ${doing}`));
    }
  });

  await test.step("an error shows a variable as it was typed", async () => {
    for (const variable of VARIABLES) {
      for (const key of ["unitId", "framing", "port", "everyMs"]) {
        await reload(`${original}    ${doing = `${key}: "${variable}"`}\n`);
      }
      assert(sluice.stderr.includes(`"${variable}" is not valid`));
    }
  });

  await test.step("a mistyped key can be mended without knowing its password", async () => {
    await reload(original.replace("password: Zq7plain", "kennwort: Zq7new"));
    const mended = (await api("GET", "/api/config")).text.replace("kennwort", "password");
    assert.equal((await api("PUT", "/api/config", mended)).status, 200);
    assert.equal(Deno.readTextFileSync(file), original.replace("Zq7plain", "Zq7new"));
  });

  await test.step("no route, audit entry, log line or message has one", async () => {
    const { paths } = (await api("GET", "/api/openapi.json")).body;
    const readable = Object.keys(paths).filter((path) => paths[path].get && !/events/.test(path));
    assert(readable.length > 15);
    // Compressed bytes hide a secret, and can have the mark by chance.
    const headers = { authorization: `Bearer ${Deno.readTextFileSync(directory.file("state/admin.token")).trim()}` };
    const archive = (await fetch(`${url}/api/support`, { headers })).body.pipeThrough(new DecompressionStream("gzip"));
    assert.doesNotMatch(await new Response(archive).text(), MARK);
    for (const path of readable.filter((path) => path !== "/api/support")) {
      await api("GET", path.replace("{device}", "m").replace(/\{\w+\}/g, "a"));
    }
    for (const id of (await api("GET", "/api/config/snapshots")).body.ids) {
      await api("GET", `/api/config/snapshots/${id}`);
    }
    await sluice.stop();
    const sent = [...broker.messages, ...broker.control].map(({ topic, payload }) =>
      `${topic} ${String.fromCharCode(...new Uint8Array(payload))}`
    );
    const lines = [sluice.stdout, sluice.stderr, Deno.readTextFileSync(directory.file("state/audit.log")), ...sent]
      .join("\n").split("\n");
    assert.deepEqual(lines.filter((line) => MARK.test(line)), []);
  });
});
