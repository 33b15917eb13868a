// The can driver and its commands, against the simulated vehicle on a real pty and a real socket.

import assert from "node:assert/strict";
import { join } from "node:path";
import { ROOT, tempDirectory, until } from "../support/basics.ts";
import { engineSpeed, vin } from "../support/can.ts";
import { testGateway } from "../support/gateway.ts";
import { FROM_SOURCE, Process, runToEnd } from "../support/process.ts";
import { plugIn } from "../support/serial.ts";

const PACK = join(ROOT, "tests/drivers/can/pack.dbc");
const survey = (...args) => runToEnd([...FROM_SOURCE, "can", "survey", ...args]);
const valuesOf = (points) => Object.fromEntries(Object.entries(points).map(([name, { value }]) => [name, value]));

async function vehicle(...args) {
  const process = new Process([...FROM_SOURCE, "simulate", "can", ...args]);
  return Object.assign(process, { place: (await process.expect("stdout", / on (\S+)\n/))[1] });
}

Deno.test("a DBC file's signals go from the simulator through a pty to the points, and into the trace", async () => {
  const given = { Voltage: 400.5, Current: -2.5, State: "Charging", Charged: 229.1, Cell2: 3.333, Outlet: -5 };
  await using pack = await vehicle("--dbc", PACK, ...Object.entries(given).map((pair) => pair.join("=")));
  await using sluice = await testGateway({
    ports: { slcan0: { path: pack.place, baud: 115_200 } },
    devices: {
      pack: { driver: "can", port: "slcan0", bitrate: 250_000, dbc: PACK, signals: Object.keys(given), everyMs: 50 },
    },
  });
  await until("every point", async () => !Object.values(valuesOf(await sluice.points("pack"))).includes(null));
  assert.deepEqual(valuesOf(await sluice.points("pack")), given);
  const trace = (await sluice.api("GET", "/api/devices/pack/trace")).body;
  assert(trace.some(({ peer, bytes }) => peer === "00000100" && bytes === "9a 19 65 43 00 00 00 00"));
});

Deno.test("an adapter is closed, set and opened each time that it is plugged in, and is closed at the stop", async () => {
  using directory = tempDirectory();
  const path = directory.file("port");
  await using stack = new AsyncDisposableStack();
  const sluice = stack.use(
    await testGateway({
      ports: { slcan0: { path, baud: 115_200 } },
      devices: {
        d: { driver: "can", port: "slcan0", bitrate: "1M", listenOnly: true, profile: "fms", timeoutMs: 400 },
      },
    }),
  );
  const isLost = () => sluice.deviceStatus("d").reason?.startsWith("port slcan0: ");
  await until("the missing port", isLost);
  using first = plugIn(path);
  await until("the opening", () => first.heard.startsWith("C\rS8\rL\r"));
  first.unplug();
  using second = plugIn(path);
  await until("the next opening", () => second.heard.startsWith("C\rS8\rL\r"));
  await stack.disposeAsync();
  await second.hears("\rC\r");
});

Deno.test("the console's scan finds the bit rate and the profile, and a test read takes a DBC file", async () => {
  await using bus = await vehicle("--listen", "127.0.0.1:0", "--bitrate", "500k", "engine_speed=1500");
  await using sluice = await testGateway({});
  const post = async (path, device, input?) =>
    (await sluice.api("POST", `/api/drivers/can/${path}`, { device: { host: bus.place, ...device }, input })).body;
  assert.deepEqual(await post("tools/scan", {}, { step: 0 }), { found: [], steps: 8 });
  const { found: [{ label, keys }] } = await post("tools/scan", {}, { step: 1 });
  assert.match(label, /^FMS on 500000 bit\/s, with \d+ identifiers$/);
  sluice.directory.write("own.dbc", 'BO_ 2565866496 E: 8 X\n SG_ rpm : 24|16@1+ (0.125,0) [0|0] "" X\n');
  const { points } = await post("read", { ...keys, dbc: "own.dbc", signals: ["rpm", "engine_speed", "doors"] });
  assert.deepEqual(valuesOf(points), { engine_speed: 1500, doors: "closed", rpm: 1500 });
});

Deno.test("a survey shows values and fault codes, and names a wrong bit rate", async () => {
  await using bus = await vehicle("--listen", "127.0.0.1:0", "--fault", "110:3", "fuel_level=74.8");
  const [right, wrong] = await Promise.all(
    ["250000", "125000"].map((rate) => survey("--host", bus.place, "--bitrate", rate, "--seconds", "2")),
  );
  assert.match(right.stdout, /^18FEFC00 +65276 +0 +8 .* DD +ff bb ff.*\n +fuel_level = 74.8 %$/m);
  assert.match(right.stdout, /active fault: SPN 110, FMI 3/);
  assert.equal(wrong.code, 1);
  assert.match(wrong.stderr, /^No frame: the bus has errors and no frames, so the bit rate may be wrong/);
});

Deno.test("a recording is surveyed, and is played at its pace until it ends, or again and again", async () => {
  using directory = tempDirectory();
  const frames = [engineSpeed(600), ...vin("WDB1234567"), engineSpeed(700), engineSpeed(900, 1), "123#0"];
  const recording = directory.write(
    "a.log",
    frames.map((frame, index) => `(${(1e9 + index / 20).toFixed(6)}) can0 ${frame}\n`).join(""),
  );
  const { stdout } = await survey(recording);
  assert.match(stdout, /^6 frames in 0.[23] s, 1 unreadable line. 5 identifiers, 3 known.\n/);
  assert.match(stdout, /^0CF00400 +61444 +0 +8 +2 +200.0 +EEC1 .*\n +engine_speed = 700 rpm$/m);
  assert.match(stdout, /vin = WDB1234567\n[^]*EEC1 comes from the sources 0, 1\./);

  const once = { driver: "can", recording, profile: "fms", everyMs: 10, timeoutMs: 1000 };
  await using sluice = await testGateway({ devices: { once, again: { ...once, repeat: true } } });
  await until("the end", () => sluice.deviceStatus("once").reason?.startsWith("the recording has ended"));
  assert.equal(sluice.deviceStatus("once").counters.frames, 6);
  await until("a repeat", () => sluice.deviceStatus("again").counters.frames > 12);
  assert.equal((await sluice.points("again")).vin.value, "WDB1234567");
});

Deno.test("a DBC file is replaced through the API, and a scan leaves an adapter that is in use alone", async () => {
  await using bus = await vehicle("--listen", "127.0.0.1:0", "--bitrate", "500k", "engine_speed=1500");
  const dbc = (scale) => `BO_ 2565866496 E: 8 X\n SG_ rpm : 24|16@1+ (${scale},0) [0|0] "" X\n`;
  await using sluice = await testGateway({});
  const device = { driver: "can", host: bus.place, bitrate: 500_000, dbc: "own.dbc", everyMs: 50 };
  await sluice.api("PUT", "/api/config/files/own.dbc", dbc(1));
  await sluice.api("PATCH", "/api/config", { devices: { d: device } });
  await until("the first scale", async () => (await sluice.points("d")).rpm?.value === 12_000);
  await sluice.api("PUT", "/api/config/files/own.dbc", dbc(0.125));
  await until("the second scale", async () => (await sluice.points("d")).rpm?.value === 1500);
  const scan = await sluice.api("POST", "/api/drivers/can/tools/scan", { device, input: { step: 0 } });
  assert.match(scan.text, /409.*Disable that device first/);
});

Deno.test("a survey says when a file would match by PGN", async () => {
  using directory = tempDirectory();
  const dbc = directory.write("a.dbc", 'BO_ 2364540158 E: 8 X\n SG_ rpm : 24|16@1+ (0.125,0) [0|0] "" X\n');
  const { stdout } = await survey(directory.write("a.log", `(1.0) can0 ${engineSpeed(600)}\n`), "--dbc", dbc);
  assert.match(stdout, /0 known[^]*1 more identifier would match by PGN/);
});
