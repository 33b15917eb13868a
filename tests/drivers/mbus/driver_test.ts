import assert from "node:assert/strict";
import { REGISTRIES } from "../../../cli/registries.ts";
import { loadConfig } from "../../../core/gateway/config/load.ts";
import { forecast } from "../../../core/gateway/forecast/forecast.ts";
import { simulateOnPty } from "../../../drivers/mbus/simulator.ts";
import { freePort, tempDirectory, until } from "../../support/basics.ts";
import { testGateway } from "../../support/gateway.ts";
import { meterOf, testConverter } from "../../support/mbus.ts";
import { testBroker } from "../../support/servers.ts";

const valuesOf = async (sluice, device) =>
  Object.fromEntries(
    Object.entries(await sluice.points(device)).map(([name, { value, reason }]) => [name, value ?? reason]),
  );
const HEADER = { meter_number: "12345678", status: 0 };

Deno.test("points are found with one readout on a serial port, and keep their names as records come, fail and go", async () => {
  let records = ["04 05 40 e2 01 00  02 59 52 1c  02 6c 00 00"];
  const header = { status: 0 };
  await using bus = await simulateOnPty({ meters: [meterOf(5, () => records, header)], echoes: true });
  await using sluice = await testGateway({
    ports: { bus: { path: bus.place, baud: 2400, parity: "even" } },
    devices: {
      heat: { driver: "mbus", port: "bus", address: 5, points: { flow_temperature: { decimals: 0 } } },
      site: { driver: "computed", points: { twice: { expr: "heat.energy * 2" } } },
    },
  });
  const poll = async (...next) => {
    records = next;
    await sluice.api("POST", "/api/devices/heat/commands/poll", {});
    return [await valuesOf(sluice, "heat"), sluice.deviceStatus("heat").reason];
  };
  await sluice.reaches("heat", "online");
  assert.deepEqual(await valuesOf(sluice, "heat"), { ...HEADER, energy: 12345.6, flow_temperature: 73 });
  assert.equal(sluice.deviceStatus("heat").counters.telegrams, 1);
  await until("the computed point", async () => (await valuesOf(sluice, "site")).twice === 24691.2);

  const inError = "the meter marks this value as in error";
  assert.deepEqual(await poll("32 59 0f 27  01 2b 07  02 6c 5f 3c"), [
    {
      ...HEADER,
      energy: "the meter no longer sends this record",
      flow_temperature: inError,
      power: 7,
      date: "2026-12-31",
    },
    `flow_temperature: ${inError}`,
  ]);
  header.status = 4;
  const [{ energy, status }, reason] = await poll("01 06 02  01 5b 03  01 13 09");
  assert.deepEqual([energy, status, reason], [2, 4, "the meter reports that its power is low"]);
  records = ["01 06 05  01 1b 01"];
  assert.equal((await sluice.gateway.device("heat").read(["energy"]))[0].value, 5);
  assert.deepEqual(Object.keys(await valuesOf(sluice, "heat")).includes("mass"), false);
});

Deno.test("a list of points ends the readout early, and a name that the meter lacks is said", async () => {
  await using bus = await testConverter([meterOf(5, () => ["01 06 01  01 2b 02 1f", "01 13 03"])]);
  const entry = { driver: "mbus", host: bus.host, address: "1234 5678" };
  await using sluice = await testGateway({
    devices: { short: { ...entry, points: ["energy"] }, typo: { ...entry, address: 5, points: ["volme", "power"] } },
  });
  await sluice.reaches("typo", "degraded");
  assert.deepEqual(await valuesOf(sluice, "short"), { ...HEADER, energy: 1 });
  assert.equal(sluice.deviceStatus("short").counters.telegrams, 1);
  assert.equal(sluice.deviceStatus("typo").reason, 'the meter has no point "volme": did you mean "volume"?');
  const { body } = await sluice.api("POST", "/api/drivers/mbus/tools/scan", {
    device: { host: bus.host, timeoutMs: 100 },
    input: { step: 1 },
  });
  assert.deepEqual(body.found, [{ label: "address 5: meter 12345678 (KAM, heat)", keys: { address: "5" } }]);
});

Deno.test("the energy that is found has its intervals", async () => {
  let wattHours = 1000;
  await using broker = await testBroker();
  await using bus = await testConverter([
    meterOf(5, () => [`04 03 ${new Uint8Array(Int32Array.of(wattHours++).buffer).toHex()}`]),
  ]);
  const heat = {
    driver: "mbus",
    host: bus.host,
    address: 5,
    everyMs: 50,
    intervals: { everyMs: 1000, points: ["energy"] },
  };
  await using _sluice = await testGateway({ mqtt: { url: broker.url }, devices: { heat } });
  const { payload } = await until(
    "an interval",
    () => broker.messages.find(({ topic }) => topic === "acme/gw1/heat/interval"),
  );
  const { energy, energy_reading } = JSON.parse(payload).metrics;
  assert(energy_reading >= 1 && energy_reading <= wattHours / 1000 && energy >= 0 && energy < 0.03, payload);
});

Deno.test("a converter that comes late does not cost a quarter of an hour", async () => {
  const port = freePort();
  await using sluice = await testGateway({
    devices: { heat: { driver: "mbus", host: `127.0.0.1:${port}`, address: 5 } },
  });
  await sluice.reaches("heat", "offline");
  await using _bus = await testConverter([meterOf(5, () => ["01 06 01"])], {}, port);
  await sluice.reaches("heat", "online");
});

Deno.test("the check keeps a number's leading zeros, refuses what is no address, and forecasts a meter", async () => {
  using directory = tempDirectory();
  const load = (keys) =>
    loadConfig(
      directory.write(
        "sluice.yaml",
        `gateway: { account: a, id: b }\ndevices:\n  heat: { driver: mbus, host: converter, ${keys} }`,
      ),
      REGISTRIES,
    );
  const config = await load("address: 00001234, resetSubcode: 0x10");
  assert.deepEqual([config.devices[0].settings.address, config.devices[0].address.name], [
    "00001234FFFFFFFF",
    "converter:10001",
  ]);
  const lines = (await forecast(config, REGISTRIES.dialects)).join("\n");
  assert.match(lines, /an M-Bus meter has 12 records/);
  assert.doesNotMatch(lines, /Not forecast/);
  await assert.rejects(load("address: 1234"), /write all 8 digits: "00001234"/);
  await assert.rejects(load("address: 253"), /write a primary address from 0 to 250/);
  await assert.rejects(load("everyMs: 1000"), /address: it is missing/);
});

Deno.test("a total keeps its name when the net one goes, and a meter with another number is a new baseline", async () => {
  let records = ["01 06 02  01 86 3b 09"];
  const header = { number: "11111111" };
  await using bus = await testConverter([meterOf(5, () => records, header)]);
  const intervals = { everyMs: 3_600_000, points: ["energy_forward", "enrgy"] };
  await using sluice = await testGateway({
    devices: { heat: { driver: "mbus", host: bus.host, address: 5, intervals } },
  });
  const says = (pattern) =>
    until(`${pattern}`, () => sluice.gateway.status().problems.some(({ message }) => pattern.test(message)));
  await says(/no point "enrgy": did you mean "energy"/);
  records = ["01 86 3b 09"];
  await sluice.api("POST", "/api/devices/heat/commands/poll", {});
  const { energy, energy_forward } = await valuesOf(sluice, "heat");
  assert.deepEqual([energy, energy_forward], ["the meter no longer sends this record", 9]);
  [header.number, records] = ["22222222", ["01 06 02  01 86 3b 0a"]];
  await sluice.api("POST", "/api/devices/heat/commands/poll", {});
  await says(/went from 9 to 10, .* swapped meter. Nothing is counted/);
});

Deno.test("the check names a port's mistake, also if a computed point reads a meter on it", async () => {
  const site = { driver: "computed", points: { twice: { expr: "heat.energy * 2" } } };
  const sections = {
    ports: { bus: { path: "/dev/null" } },
    devices: { heat: { driver: "mbus", port: "bus", address: 5 }, site },
  };
  await assert.rejects(testGateway(sections), /baud/);
});

Deno.test("two meters at one address of a bus are refused, and so is 254 beside another", async () => {
  using directory = tempDirectory();
  const load = (...entries) => {
    const devices = entries.map((keys, at) => [`m${at}`, { driver: "mbus", host: "192.0.2.30", ...keys }]);
    const config = { gateway: { account: "a", id: "b" }, devices: Object.fromEntries(devices) };
    return loadConfig(directory.write("sluice.yaml", JSON.stringify(config)), REGISTRIES);
  };
  await assert.rejects(load({ address: 5 }, { address: 5 }), /m1.address: m0 has this address on host 192.0.2.30/);
  await assert.rejects(load({ address: "12345678" }, { address: "123456782D2C0104" }), /m0 has this address/);
  await assert.rejects(load({ address: 254 }, { address: 5 }), /m0.address: every meter answers to 254, and m1 is on/);
  const others = [{ host: "192.0.2.31", address: 254 }, { enabled: false }, { resetSubcode: 16 }, { address: 6 }];
  const { devices } = await load({ address: 5 }, ...others.map((keys) => ({ address: 5, ...keys })));
  assert.equal(devices.length, 5);
});
