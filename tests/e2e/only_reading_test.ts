import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { fingerprintTree } from "../support/fingerprint_tree.ts";
import { FROM_SOURCE, runToEnd, startSluice } from "../support/process.ts";
import { modbusTcpServer } from "../support/servers.ts";

const LIST = "name,table,address\nvoltage,holding,0\n";
const QUERIES = { "/api/messages": "?state=unpublished", "/api/config/query": "?xpath=count(//*)" };

Deno.test("no command or route that only reads changes a byte or a name, with the gateway running, killed or stopped", async () => {
  using directory = tempDirectory();
  using elsewhere = tempDirectory();
  await using meter = await modbusTcpServer(() => [3, 2, 8, 247]);
  const host = `127.0.0.1:${meter.port}`;
  directory.write("list.csv", LIST);
  for (const name of ["train", "kura_snapshot.xml"]) {
    cpSync(join(ROOT, "docs/examples", name), directory.file(name), { recursive: true });
  }
  const sections = {
    history: { keepHours: 1 },
    opcua: { listen: "127.0.0.1:0", keyPassword: "a password for tests", hostnames: ["localhost"] },
    devices: { meter: { driver: "modbus", host, everyMs: 86_400_000, points: "list.csv" } },
  };
  const needingGateway = ["status", `support --out ${elsewhere.file("support.tar.gz")}`];
  const ofState = ["check", "export", "export --format csv", "history meter voltage", "pki list", ...needingGateway];
  const others = [
    "schema",
    "ports",
    `modbus read --host ${host} --timeout 10000 holding:0`,
    `modbus scan --host ${host} --timeout 10000 --units 1`,
    "modbus import list.csv",
    "modbus profiles",
    "mvb check train/project.yaml",
    "mvb polllist train/project.yaml",
    "import-kura kura_snapshot.xml",
    "xpath count(//*) kura_snapshot.xml",
  ];
  const changesNothing = async (what, isRunning, work) => {
    // A running gateway saves its history by the clock, so only the names of those files are held to.
    const look = () =>
      Object.entries(fingerprintTree(directory.path))
        .map(([name, facts]) => isRunning && name.includes("history.db") ? name : `${name} ${facts}`).sort();
    const before = look();
    await work();
    assert.deepEqual(look(), before, what);
  };
  const tryAll = async (lines, isRunning) => {
    for (const line of lines) {
      await changesNothing(line, isRunning, async () => {
        const { code, stderr } = await runToEnd([...FROM_SOURCE, ...line.split(" ")], { cwd: directory.path });
        assert.equal(code, !isRunning && needingGateway.includes(line) ? 1 : 0, `${line}: ${stderr}`);
      });
    }
  };
  const startIdle = async (messages) => {
    const sluice = await startSluice(directory, sections);
    await until("a reading", async () => (await sluice.api("GET", "/api/status")).body.store.messages === messages);
    // A post is synced together with all that is waiting to be.
    await sluice.api("POST", "/api/messages", { topic: "note", payload: "a" });
    await sluice.api("POST", "/api/config/snapshots");
    await sluice.api("GET", "/api/audit");
    return sluice;
  };

  {
    await using sluice = await startIdle(1);
    await sluice.stop();
  }
  await tryAll([...ofState, ...others], false);

  await using sluice = await startIdle(3);
  await tryAll(ofState, true);
  const { paths } = (await sluice.api("GET", "/api/openapi.json")).body;
  const [id] = (await sluice.api("GET", "/api/config/snapshots")).body.ids;
  const operands = { device: "meter", point: "voltage", instance: "opcua", name: "list.csv", id };
  const routes = Object.keys(paths).filter((path) => paths[path].get && path !== "/api/upgrade");
  assert(routes.length > 30 && routes.includes("/api/messages/export"));
  for (const route of routes) {
    const path = route.replace(/\{(\w+)\}/g, (_, name) => operands[name] ?? "none") + (QUERIES[route] ?? "");
    await changesNothing(path, true, async () => {
      const response = await fetch(sluice.url + path, { headers: { authorization: `Bearer ${sluice.token}` } });
      await (/event-stream/.test(response.headers.get("content-type")) ? response.body.cancel() : response.bytes());
    });
  }
  const names = () => Object.keys(fingerprintTree(directory.path));
  const before = names();
  const { body } = await sluice.api("POST", "/api/config/files/list.csv/check", `${LIST}current,holding,1\n`);
  assert.deepEqual([body.valid, body.restarts.changed, names()], [true, ["devices.meter"], before]);

  await sluice.stop("SIGKILL");
  await tryAll(ofState, false);
});
