import assert from "node:assert/strict";
import { testCan } from "./can_steps.ts";
import { LIMIT_MS } from "./machine.ts";
import { startRig } from "./rig.ts";
import { testSerialService } from "./serial_steps.ts";
import { lineSettingsIn } from "./uart_trace.ts";

const SECTIONS = {
  http: { listen: "127.0.0.1:8080" },
  ports: {
    bus: { path: "/dev/ttyS0", baud: 19200, parity: "even" },
    cable: { path: "/dev/ttyS1", baud: 9600 },
    spare: { path: "/dev/ttyS2", baud: 9600 },
  },
  devices: {
    meter: {
      driver: "modbus",
      port: "bus",
      everyMs: 1000,
      // The emulated processor stalls for seconds while it compiles.
      timeoutMs: 10_000,
      points: {
        holding: { table: "holding", address: 3 },
        limit: { table: "holding", address: 10, type: "int16", scale: 0.1, writable: true },
        negative: { table: "input", address: 20, type: "int32" },
        relay: { table: "coil", address: 0, writable: true },
        flame: { table: "discrete", address: 6 },
      },
    },
  },
};
const START_VALUES = { holding: 1003, limit: 101, negative: -123456789, relay: false, flame: true };

// One test, because the boot and the unpacking are most of its time.
Deno.test("the packed executable on an emulated Cortex-A53 with 512 MB and a read-only root", async (test) => {
  await using rig = await startRig(SECTIONS);
  const { machine, libmodbus, messages, publish, waitFor } = rig;
  const readings = () => messages("acme/gw1/meter/data").map(({ metrics }) => metrics);

  await test.step("polls libmodbus through the 16550 driver, and Mosquitto gets the values", async () => {
    assert.deepEqual(await waitFor("a reading", () => readings()[0]), START_VALUES);
    assert.deepEqual(lineSettingsIn(machine.uartTrace()), { baud: 19200, dataBits: 8, parity: "even", stopBits: 1 });
  });

  await test.step("a write from the broker reaches libmodbus, and the next readings", async () => {
    const channels = [{ name: "limit", value: "-12.5" }, { name: "relay", value: "true" }];
    await publish("$EDC/acme/gw1/ASSET-V1/EXEC/write", {
      metrics: { "request.id": "1", "requester.client.id": "ops" },
      body: btoa(JSON.stringify([{ name: "meter", channels }])),
    });
    const { holding, coils } = JSON.parse((await libmodbus.expect("stdout", /^wrote 5: (.*)\n/m))[1]);
    assert.deepEqual([holding[10], coils[0]], [0x10000 - 125, 1]);
    const reading = await waitFor("the new values", () => readings().find(({ relay }) => relay));
    assert.deepEqual(reading, { ...START_VALUES, limit: -12.5, relay: true });
  });

  await test.step("the root is read-only", async () => {
    assert.match(await machine.run("! touch /etc/new"), /Read-only file system/);
  });

  await test.step("the API answers with the port's state", async () => {
    const header = '--header "Authorization: Bearer $(cat /var/state/admin.token)"';
    const { device, settings, counters } = JSON.parse(
      await machine.run(`wget -qO- ${header} http://127.0.0.1:8080/api/ports/bus/status`),
    );
    assert.deepEqual([device, settings.baud, settings.parity, counters.framing], ["/dev/ttyS0", 19200, "even", 0]);
    assert(counters.receivedBytes > 0);
  });

  await test.step("the kernel refuses the port to another program", async () => {
    assert.match(await machine.run("! su sluice -c 'stty -F /dev/ttyS0'"), /Device or resource busy/);
  });

  await test.step("SIGHUP applies a configuration with no device, and the port is released", async () => {
    const isHeld = async () => (await machine.run("ls -l /proc/$!/fd 2>&1 || true")).includes("/dev/ttyS0");
    assert(await isHeld());
    await rig.reconfigure({ devices: {} });
    await waitFor("the port", async () => !await isHeld(), LIMIT_MS);
  });

  await testSerialService(test, rig);
  await testCan(test, rig);

  await test.step("SIGTERM ends it with status 0, and the kernel has killed nothing for memory", async () => {
    assert.equal(await machine.run("kill $! && wait $! && grep oom_kill /proc/vmstat"), "oom_kill 0");
    const complaints = (await rig.log()).split("\n").filter((line) =>
      !/^\S+ info |support baud 230400| (device (engine|pack|wired)|interface v?can0): /.test(line)
    );
    assert.deepEqual(complaints, []);
  });
});
