import assert from "node:assert/strict";
import { join } from "node:path";
import { fleetBroker, withClient } from "../../cli/fleet/broker.ts";
import { addRollout } from "../../cli/fleet/orders.ts";
import { readSecretKey } from "../../cli/fleet/secret_key.ts";
import { REGISTRIES } from "../../cli/registries.ts";
import { hideSecrets } from "../../core/admin/secrets.ts";
import { retainedFileOf } from "../../core/fleet/retained_files.ts";
import { loadConfigText } from "../../core/gateway/config/load.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { testGateway } from "../support/gateway.ts";
import { FROM_SOURCE, runToEnd } from "../support/process.ts";
import { testBroker } from "../support/servers.ts";

const PUBLIC_KEY = `RWQ${"A".repeat(53)}`;
const METER = 'devices:\n  m:\n    driver: modbus\n    host: "${HOST}"\n    points: m.csv\n';
const LIST = "name,table,address\na,holding,0\n";

async function checkPush(files, ...args) {
  using directory = tempDirectory();
  for (const [name, content] of Object.entries({ "m.csv": LIST, ...files })) {
    Deno.mkdirSync(join(directory.path, "push", name, ".."), { recursive: true });
    directory.write(`push/${name}`, content);
  }
  const { code, stdout, stderr } = await runToEnd([...FROM_SOURCE, "fleet", "push", "push", "--check", ...args], {
    cwd: directory.path,
  });
  return `${code} ${stderr}${stdout}`;
}

Deno.test("a push is checked for every site, and each fault names its place and its sites", async () => {
  const sites = "id,HOST\na,h:1\nb,h:99999\nc,\n";
  const cases = [
    [
      { "sluice.yaml": METER, "sites.csv": sites },
      /^1 push\/sluice.yaml:4:5: .*"h:99999".*\(for b\)\n.*no value for HOST.*\(for c\)\n2 errors/,
    ],
    [{ "sluice.yaml": METER, "sites.csv": "id,HOTS\na,h\n" }, /^1 .*has no column HOST. Fix: did you mean HOTS\?/],
    [{ "sluice.yaml": METER, "sites.csv": "id,HOST\na,h\na,i\n" }, /^1 push\/sites.csv:3:1: "a" has a row on line 2/],
    [
      { "sluice.yaml": METER, "Sites.CSV": "ID;host;Depot\na;h;north\n" },
      /^0 Warning: .*"DEPOT".*\nIt is valid for 1 site, and has sluice.yaml, m.csv/,
    ],
    [{ "sluice.yaml": METER.replace("HOST", "HOST:-h"), "sites.xlsx": "" }, /^1 sites.xlsx is not read/],
    [
      { "sluice.yaml": METER.replace("m.csv", "../m.csv").replace("HOST", "HOST:-h"), "../m.csv": LIST },
      /^1 devices.m names .*Move it into push/,
    ],
    [{ "sluice.yaml": METER.replace('host: "${HOST}"', "port: rs485") }, /^0 It is valid for every gateway/],
    [{ "sluice.yaml": `gateway: { account: a, id: "\${ID}" }\nlog: {}\n`, "sites.csv": "id\nx\n" }, /^0 It is valid/],
    [{ "sluice.yaml": "gateway: { account: a, id: x }\nlog: {}\n" }, /^1 .*gateway.id: a push cannot change gateway/],
    [{ "sluice.yaml": `upgrade: { publicKey: ${PUBLIC_KEY} }\nlog: {}\n` }, /^1 .*cannot change upgrade/],
    [
      { "sluice.yaml": "mqtt: { url: mqtt://h, username: u, password: hush }\n" },
      /^1 .*mqtt.password: .*cannot have a secret(?!.*hush)/,
    ],
    [{ "sluice.yaml": "mqtt: { url: mqtt://u:hush@h }\n" }, /^1 .*mqtt.url: .*cannot have a secret/],
    [
      { "sluice.yaml": 'mqtt: { url: "${U}" }\n', "sites.csv": "id,U\na,mqtt://u:hush@h\n" },
      /^1 .*cannot have a secret(?!.*hush)/,
    ],
    [{ "sluice.yaml": 'mqtt: { url: mqtt://h, displayName: "${id}" }\n' }, /^0 It is valid for every gateway/],
    [{ "sluice.yaml": "# mqtt://u:hush@h\nlog: {}\n" }, /^1 push\/sluice.yaml:1:.*cannot have a secret/],
    [
      { "sluice.yaml": 'mqtt: { url: "mqtt://u:${PW}@h" }\n', "sites.csv": "id,PW\na,hush\n" },
      /^1 .*remove the column PW/,
    ],
    [
      { "sluice.yaml": 'mqtt: { url: "mqtts://u:${PW}@h", tls: { cert: own.pem, key: own.key } }\n' },
      /^0 .*has sluice.yaml\.\n$/,
    ],
    [{ "sluice.yaml": "apps: { run: { a: {} } }\n", "apps/a.ts": "export default (" }, /^1 .*apps.run.a: /],
  ];
  for (const [files, expected] of cases) assert.match(await checkPush(files), expected);
});

Deno.test("the fleet takes from mqtt what it does not give, but never a login for another broker", async () => {
  const loginWith = async (keys) => {
    const mqtt = { url: ["mqtt://a", "mqtt://other:pass@b"] };
    const text = JSON.stringify({
      gateway: { account: "a", id: "g" },
      mqtt,
      fleet: { group: "x", publicKey: PUBLIC_KEY, ...keys },
    });
    const { brokers, clientId } = (await loadConfigText("sluice.yaml", text, REGISTRIES)).fleet.access;
    return [clientId, ...brokers.map(({ hostname, username, password }) => `${username}:${password}@${hostname}`)].join(
      " ",
    );
  };
  assert.equal(await loginWith({}), "g-fleet undefined:undefined@a other:pass@b");
  assert.equal(await loginWith({ username: "u", password: "p" }), "g-fleet u:p@a u:p@b");
  assert.equal(
    await loginWith({ url: ["mqtt://b", "mqtt://c"], clientId: "own" }),
    "own other:pass@b undefined:undefined@c",
  );
  await assert.rejects(loginWith({ clientId: "g" }), /fleet.clientId: mqtt has the same/);
  const alone = `gateway: { account: a, id: g }\nfleet: { group: x, publicKey: ${PUBLIC_KEY} }\n`;
  await assert.rejects(loadConfigText("sluice.yaml", alone, REGISTRIES), /fleet.url: there is no mqtt section/);
});

Deno.test("check says that an encoding without control topics needs the fleet to be managed", async () => {
  using directory = tempDirectory();
  const check = async (mqtt, more = "") => {
    const text =
      `gateway: { account: a, id: g }\nmqtt: { url: mqtt://h, ${mqtt} }\nupgrade: { publicKey: ${PUBLIC_KEY} }\n${more}`;
    const { stdout, stderr } = await runToEnd([...FROM_SOURCE, "check", "-c", directory.write("sluice.yaml", text)]);
    return stdout + stderr;
  };
  assert.match(await check("encoding: plain"), /no upgrade can come through the broker/);
  assert.match(await check("encoding: sparkplug, remoteConfig: true"), /A "fleet" section manages/);
  assert.doesNotMatch(await check("encoding: plain", `fleet: { group: x, publicKey: ${PUBLIC_KEY} }`), /no upgrade/);
});

Deno.test("a default hides as a secret only where it is one", () => {
  const shown = 'mqtt:\n  url: "mqtt://${HOST:-broker}:${PORT:-1883}"\n';
  assert.equal(hideSecrets(shown), shown);
  for (const line of ['url: "mqtt://u:${PW:-hush}@h"', 'url: "${URL:-mqtt://u:hush@h}"', "password: ${PW:-hush}"]) {
    assert.doesNotMatch(hideSecrets(`fleet:\n  ${line}\n`), /hush/);
  }
});

Deno.test("the API cannot change the fleet's key, and a gateway that leaves the fleet says so", async () => {
  await using broker = await testBroker();
  await using sluice = await testGateway({ fleet: { group: "x", publicKey: PUBLIC_KEY, url: broker.url } });
  const state = () =>
    JSON.parse(broker.messages.findLast(({ topic }) => topic === "sluice/acme/gw1/state")?.payload ?? "{}");
  await until("its state", () => state().online);
  const other = { fleet: { publicKey: PUBLIC_KEY.replace(/A$/, "B") } };
  assert.match((await sluice.api("PATCH", "/api/config", other)).text, /cannot be changed from afar/);
  await sluice.api("PATCH", "/api/config", { fleet: { group: "y" } });
  await until("its new group", () => state().online && state().group === "y");
  sluice.directory.write(
    "sluice.json",
    JSON.stringify({ gateway: { account: "acme", id: "gw1" }, http: { listen: "127.0.0.1:0" } }),
  );
  await sluice.configuration.reload("test");
  assert.deepEqual([state().online, sluice.gateway.status().services], [false, {}]);
});

Deno.test("the broker keeps a push for as long as a gateway may need it, and no file of another", async () => {
  using directory = tempDirectory();
  await using broker = await testBroker();
  await runToEnd([...FROM_SOURCE, "fleet", "keygen", directory.file("key")]);
  const book = { account: "a", group: "g", kind: "push", key: await readSecretKey(directory.file("key")) };
  await withClient(await fleetBroker({ url: broker.url, account: "a" }), async (client) => {
    const push = async (name, sections, only?) => {
      const content = new TextEncoder().encode(name);
      const { rollouts } = await addRollout(client, book, {
        name,
        sections,
        only,
        files: [{ ...retainedFileOf(content), content }],
      });
      return rollouts.map(({ name, only = [] }) => name + only).join(" ");
    };
    await push("M", ["mqtt"]);
    await push("A", ["devices"], ["1"]);
    assert.equal(await push("A", ["devices"], ["2"]), "A1,2 M");
    assert.equal(await push("A", ["devices"]), "A M");
    for (const name of ["B", "C"]) await push(name, ["devices"]);
    assert.equal(await push("D", ["devices"]), "D C B M");
  });
  const parts = new Map(
    broker.messages.filter(({ topic }) => topic.includes("/files/")).map(({ topic, payload }) => [topic, payload]),
  );
  assert.deepEqual([...parts.values()], ["M", "", "B", "C", "D"]);
});

Deno.test("the status shows others' text as text, and passes over what is no state", async () => {
  await using broker = await testBroker();
  const retain = (topic, content) => broker.publish(`sluice/acme/${topic}`, JSON.stringify(content), { retain: true });
  await retain("junk/state", [1]);
  await retain("odd/state", { online: true, version: 5, backlog: "x", problems: ["a\x1b[2J\nb"] });
  await retain("dead/state", { online: true, version: "1.0.0", problems: [] });
  await retain("dead/seen", { sentOn: Date.now() - 3_600_000, nextInMs: 900_000, backlog: 7, problems: [] });
  const { stdout } = await runToEnd([...FROM_SOURCE, "fleet", "status", "--url", broker.url, "--account", "acme"]);
  assert.match(
    stdout,
    /^2 gateways: 1 online[^]*\nodd .*\n {4}a\\u001b\[2J\\u000ab\ndead .*offline, last heard 1.0 hours ago +1.0.0 +- +7/,
  );
});
