// One box takes the place of another, with and without a backup.

import assert from "node:assert/strict";
import { tempDirectory, until } from "../support/basics.ts";
import { apiClient, FROM_SOURCE, Process, runToEnd, startSluice } from "../support/process.ts";
import { modbusTcpServer, testBroker } from "../support/servers.ts";

const sluice = (directory, ...args) => runToEnd([...FROM_SOURCE, ...args], { cwd: directory.path });

async function plant(stack) {
  const broker = stack.use(await testBroker());
  const meter = { energy: 100 };
  const { port } = stack.use(await modbusTcpServer(() => [3, 2, 0, meter.energy]));
  const points = {
    total: { expr: "increase(m.e)" },
    limit: { value: 5, writable: true },
    high: { expr: "m.e > 140 && m.e < 155", alarm: {} },
  };
  const sections = {
    mqtt: { url: broker.url, idMetric: "id" },
    devices: {
      m: { driver: "modbus", host: `127.0.0.1:${port}`, everyMs: 50, points: "lists/m.csv" },
      k: { driver: "computed", points },
    },
  };
  const sent = (topic) =>
    broker.messages.filter((each) => each.topic.startsWith(`acme/gw1/${topic}`)).map(({ payload }) =>
      JSON.parse(payload).metrics
    );
  const box = () => {
    const directory = stack.use(tempDirectory());
    Deno.mkdirSync(directory.file("lists"));
    directory.write("lists/m.csv", "name,table,address\ne,holding,0\n");
    return directory;
  };
  const old = box();
  const first = stack.use(await startSluice(old, sections));
  await until("a total", () => sent("k/data").at(-1)?.total === 0);
  for (const energy of [125, 150]) {
    await until("the total", () => (meter.energy = energy) && sent("k/data").at(-1).total === energy - 100);
  }
  await first.api("PUT", "/api/devices/k/points/limit", { value: 9 });
  await until("the alarm", () => sent("k/alarm").at(-1).active);
  return { broker, meter, sections, sent, box, old, first };
}

function assertNoIdRepeats(sent) {
  const ids = sent("").map(({ id }) => id);
  assert.equal(new Set(ids).size, ids.length);
}

Deno.test("a box with a fresh state says so, repeats no id, and clears the alarm that the old one has left", async () => {
  await using stack = new AsyncDisposableStack();
  const { meter, sections, sent, box, first } = await plant(stack);
  const { state } = (await first.api("GET", "/api/status")).body;
  await first.stop("SIGKILL");
  meter.energy = 160;
  const second = stack.use(await startSluice(box(), sections));
  await until("the clearing", () => sent("k/alarm").at(-1).active === false);
  const next = (await second.api("GET", "/api/status")).body.state;
  assert.deepEqual([next.origin, next.id === state.id], ["fresh", false]);
  assert.match(second.stderr, /its state is fresh/);
  assertNoIdRepeats(sent);
});

for (const how of ["stopped", "running"]) {
  Deno.test(`a backup of a ${how} gateway moves its files, totals, setpoints and token, and the alarm is said again`, async () => {
    await using stack = new AsyncDisposableStack();
    const { meter, sent, old, first } = await plant(stack);
    Deno.mkdirSync(old.file("state/pki/https/private"), { recursive: true });
    old.write("state/pki/https/private/key.pem", "a key");
    if (how === "stopped") await first.stop();
    const made = await sluice(old, "backup", "box.backup");
    assert.deepEqual([made.code, Deno.statSync(old.file("box.backup")).mode & 0o777], [0, 0o600], made.stderr);
    if (how === "running") assert.match((await sluice(old, "restore", "box.backup")).stderr, /is running/);
    await first.stop("SIGKILL");
    assert.match((await sluice(old, "restore", "box.backup")).stderr, /has totals .*--force/);

    const spare = stack.use(tempDirectory());
    spare.write("cut.backup", Deno.readFileSync(old.file("box.backup")).subarray(0, 300));
    assert.match((await sluice(spare, "restore", "cut.backup")).stderr, /is damaged/);
    const restored = await sluice(spare, "restore", old.file("box.backup"));
    assert.equal(restored.code, 0, restored.stderr);
    assert.equal(Deno.readTextFileSync(spare.file("state/pki/https/private/key.pem")), "a key");
    const alarmsBefore = sent("k/alarm").length;
    for (const energy of [152, 154]) {
      meter.energy = energy;
      const second = stack.use(new Process([...FROM_SOURCE, "run"], { cwd: spare.path }));
      await until("the total", () => sent("k/data").at(-1).total === energy - 100);
      const api = apiClient((await second.expect("stderr", /listening on (\S+)/))[1], first.token);
      assert.equal((await api("GET", "/api/status")).body.state.origin, "restored");
      assert.equal((await api("GET", "/api/devices/k/points/limit")).body.value, 9);
      await second.stop();
    }
    assert.deepEqual(sent("k/alarm").slice(alarmsBefore).map(({ active, sequence }) => [active, sequence]), [[
      true,
      1,
    ]]);
    assertNoIdRepeats(sent);
  });
}
