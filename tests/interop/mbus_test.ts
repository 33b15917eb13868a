import assert from "node:assert/strict";
import { longFrame } from "../../drivers/mbus/protocol/frames.ts";
import { heatMeterTelegrams } from "../../drivers/mbus/simulator.ts";
import { tempDirectory, until } from "../support/basics.ts";
import { telegramOf } from "../support/mbus.ts";
import { Process, runToEnd } from "../support/process.ts";
import { installPacked } from "./peers.ts";
import { buildLibmbusReader } from "./peers/libmbus.ts";

/** By libmbus's unit and Sluice's, how many of the first make one of the second. */
const UNIT_RATIOS = { "Wh kWh": 1000, "J kWh": 3.6e6, "s h": 3600 };
const THIRD_TELEGRAM = "0b 2d 02 00 f0  84 40 0e 24 00 00 00  c2 01 fd 48 fd 08  26 3b ff ff ff ff ff ff";

async function simulator({ executable, options }, ...args) {
  const process = new Process([executable, "simulate", "mbus", ...args], options);
  const [, place] = await process.expect("stdout", / on (\S+)\n/);
  return Object.assign(process, { place });
}

Deno.test("libmbus reads the same from the simulated meter as the gateway does, by address and by number", async () => {
  using directory = tempDirectory();
  const [packed, libmbusRead] = await Promise.all([installPacked(directory), buildLibmbusReader()]);
  const [first, second] = heatMeterTelegrams("12345678", 1000);
  const third = Uint8Array.of(...first.subarray(0, 13), ...telegramOf(THIRD_TELEGRAM).subarray(13));
  const files = [first, [...second, 0x1f], third].map((data, index) =>
    directory.write(`${index}.hex`, longFrame(8, 0, data).toHex())
  );
  await using bus = await simulator(packed, ...files, "--listen", "127.0.0.1:0", "--addresses", "5");
  for (const address of ["12345678FFFFFFFF", "5"]) {
    const { code, stdout } = await runToEnd([libmbusRead, bus.place.split(":")[1], address]);
    assert.equal(code, 0);
    const records = [...stdout.matchAll(/<DataRecord[^]*?<\/DataRecord>/g)]
      .map(([record]) => Object.fromEntries([...record.matchAll(/<(\w+)>([^<]*)</g)].map((match) => match.slice(1))))
      .filter((record) => record.Function !== "More records follow");
    await using sluice = await packed.start({ devices: { heat: { driver: "mbus", host: bus.place, address } } });
    await until("the readout", async () => (await sluice.api("GET", "/api/devices/heat")).body.state === "online");
    const { meter_number, status: _, ...points } = (await sluice.api("GET", "/api/devices/heat/points")).body;
    assert.equal(meter_number.value, /<Id>(\d+)/.exec(stdout)[1]);
    assert.deepEqual([records.length, Object.keys(points).length], [19, 19]);
    for (const [index, [name, { value, unit }]] of Object.entries(points).entries()) {
      const { Value, Unit, StorageNumber, Tariff, Device, Function } = records[index];
      const expected = Value / (UNIT_RATIOS[`${Unit} ${unit}`] ?? 1);
      assert(value === Value || Math.abs(value - expected) < 1e-6, `${name} is ${value} ${unit}, not ${Value} ${Unit}`);
      const numbers = ["storage", "tariff", "subunit"].map((word) =>
        new RegExp(`_${word}(\\d+)`).exec(name)?.[1] ?? "0"
      );
      assert.deepEqual(numbers, [StorageNumber, Tariff ?? "0", Device ?? "0"], name);
      assert.equal(/_(max|min)\b/.exec(name)?.[1] ?? "ins", Function.slice(0, 3).toLowerCase(), name);
    }
  }
});

Deno.test("the commands find and read simulated meters on a pty that echoes", async () => {
  using directory = tempDirectory();
  const packed = await installPacked(directory);
  await using bus = await simulator(packed, "--addresses", "2,11", "--echo", "--baud", "38400");
  const mbus = (...args) =>
    runToEnd([packed.executable, "mbus", ...args, "--port", bus.place, "--baud", "38400"], packed.options);

  const scan = await mbus("scan", "--addresses", "1-3", "--progress");
  assert.equal(scan.stdout, "address 2: meter 12345002 (SLU, heat)\nFound 1 meter.\n");
  assert.match(scan.stderr, /100 % address 3/);
  const byNumber = await mbus("scan", "--numbers", "--timeout", "100");
  assert.equal(byNumber.stdout, "meter 12345002 (SLU, heat)\nmeter 12345011 (SLU, heat)\nFound 2 meters.\n");

  const table = await mbus("read", "2", "--frames");
  assert.match(table.stdout, /^Meter 12345002 \(SLU, heat\), 2 telegrams, status 0\n[^]*\nflow_temperature +72.5 °C\n/);
  assert.match(table.stderr, /^> 10 40 02 42 16\n< 10 40 02 42 16 e5\n/);
  const { meterNumber, points } = JSON.parse((await mbus("read", "12345011", "--json")).stdout);
  assert.deepEqual([meterNumber, points.power_max], ["12345011", { value: 48500, unit: "W" }]);
  for (
    const [args, code, message] of [
      [["254", "--timeout", "100"], 1, /more than one meter may have this address/],
      [["3", "--timeout", "50"], 1, /Cannot read 3: the meter does not answer\. Check the baud rate/],
      [["251"], 2, /METER: "251" is not valid/],
    ]
  ) {
    const result = await mbus("read", ...args);
    assert.equal(result.code, code);
    assert.match(result.stderr, message);
  }
});
