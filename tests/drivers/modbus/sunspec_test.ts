import assert from "node:assert/strict";
import { createTables, respond } from "../../../drivers/modbus/protocol/responder.ts";
import { loadSections, virtualDevice } from "../../support/modbus_virtual.ts";

const text = (value, registers) =>
  Array.from({ length: registers }, (_, n) => (value.charCodeAt(2 * n) << 8) | value.charCodeAt(2 * n + 1));

/** `values` are by offset. */
function model(id, length, blank, values) {
  const body = new Array(length).fill(blank);
  for (const [offset, words] of Object.entries(values)) {
    body.splice(Number(offset), [words].flat().length, ...[words].flat());
  }
  return [id, length, ...body];
}

const zeros = (first, count) => ({ [first]: new Array(count).fill(0) });
const COMMON = model(1, 65, 0, { 0: text("Acme", 16), 48: text("42", 16) });
// With no scale factor, nothing that needs one is implemented.
const INVERTER = model(103, 50, 0x8000, {
  0: [1234, 0xffff, 0xffff, 0xffff, -2],
  12: [4567, -1],
  22: [1, 0, 1],
  36: [4, ...new Array(13).fill(0xffff)],
});
const FLOAT_INVERTER = model(113, 60, 0xffff, { 20: [0x4365, 0x8000] });
const METER = model(203, 105, 0x8000, { 16: [-500], 20: 1, ...zeros(36, 67), 103: [0xffff, 0xffff] });
const MPPT = model(160, 8 + 20 * 8, 0xffff, { 0: [0x8000, -1, 0x8000, 0x8000], [8 + 20 * 7 + 10]: 6001 });

async function sunspecDevice(models, { base = 40_000, end = [0xffff, 0], entry, beyond, refused } = {}) {
  const tables = createTables(0x10000);
  const device = { tables, endsAt: 0, refused };
  device.serve = (models) => {
    const words = [0x5375, 0x6e53, ...models.flat(), ...end];
    tables.holding.set(words, base);
    device.endsAt = base + words.length;
  };
  device.serve(models);
  const exists = ({ address, count }) =>
    address >= base && address + count <= device.endsAt &&
    !(address <= device.refused && device.refused < address + count);
  const site = await virtualDevice(
    { profile: "sunspec", points: undefined, ...entry },
    ({ pdu, send, reply }) => {
      const isBeyond = beyond !== undefined && (pdu[1] << 8 | pdu[2]) >= device.endsAt;
      if (!isBeyond) send(reply(respond(tables, pdu, exists)));
      else if (beyond !== "silence") send(reply(Uint8Array.of(pdu[0] | 0x80, beyond)));
    },
    { host: "127.0.0.1" },
  );
  await site.pass(500);
  return Object.assign(site, { device, last: () => site.metrics().at(-1), state: () => site.devices.d.status() });
}

const READING = {
  common_Mn: "Acme",
  common_SN: "42",
  inverter_A: 12.34,
  inverter_W: 456.7,
  inverter_WH: 655360,
  inverter_St: "MPPT",
};

for (const options of [{}, { base: 0 }, { base: 50_000 }, { end: [] }, { end: [0, 0] }]) {
  Deno.test(`SunSpec points are found and scaled, with ${JSON.stringify(options)}`, async () => {
    await using site = await sunspecDevice([COMMON, model(64_001, 7, 1, {}), INVERTER], options);
    assert.deepEqual([site.last(), site.state().state], [READING, "online"]);
    const models = await site.devices.d.runCommand("models");
    assert.deepEqual(models.map(({ id, isRead }) => [id, isRead]), [[1, true], [64_001, false], [103, true]]);
  });
}

Deno.test("meters and strings are numbered, and a scale factor may be beyond one request", async () => {
  await using site = await sunspecDevice([METER, METER, MPPT]);
  const { meter_W, meter2_W, module8_DCV, module7_DCV, meter_TotWhImp } = site.last();
  assert.deepEqual([meter_W, meter2_W, module8_DCV, module7_DCV, meter_TotWhImp], [
    -5000,
    -5000,
    600.1,
    undefined,
    undefined,
  ]);
});

Deno.test("a point appears with its first value, follows its factor, and is bad when it has none again", async () => {
  await using site = await sunspecDevice([COMMON, INVERTER]);
  const body = 40_002 + COMMON.length + 2;
  site.device.tables.holding.set([1, 5001, -2], body + 13);
  await site.pass(1000);
  assert.deepEqual(site.last(), { ...READING, inverter_W: 45670, inverter_Hz: 50.01 });
  site.device.tables.holding[body + 14] = 0xffff;
  await site.pass(1000);
  assert.deepEqual([site.last().inverter_Hz_error, site.state().state], ["the device reports no data", "degraded"]);
});

Deno.test("when the map changes, nothing is published from the old addresses", async () => {
  await using site = await sunspecDevice([COMMON, INVERTER]);
  const { spec } = site.devices.d.point("inverter_W");
  site.device.serve([COMMON, FLOAT_INVERTER]);
  await site.pass(3000);
  assert.deepEqual([...new Set(site.metrics().map(({ inverter_W }) => inverter_W))], [456.7, 229.5]);
  assert.equal(site.devices.d.point("inverter_W").spec, spec);
});

Deno.test("a point with a period of its own is not read from an old address either", async () => {
  await using site = await sunspecDevice([COMMON, INVERTER], { entry: { points: { inverter_W: { everyMs: 130 } } } });
  site.device.serve([COMMON, FLOAT_INVERTER]);
  await site.pass(3000);
  const readings = site.metrics().filter((each) => "inverter_W" in each || "inverter_W_error" in each);
  assert.deepEqual([...new Set(readings.map(({ inverter_W }) => inverter_W))], [456.7, 229.5]);
});

Deno.test("a device whose serial number is never the same twice is offline, and is not asked without a pause", async () => {
  await using site = await sunspecDevice([COMMON, INVERTER]);
  const { push } = site.requests;
  site.requests.push = (request) =>
    site.device.tables.holding[40_052] = 0x4100 + 65 + push.call(site.requests, request) % 26;
  await site.pass(10_000);
  assert.deepEqual([site.state().state, site.requests.length < 200], ["offline", true]);
});

Deno.test("values need their serial number to be read, unless the device has never given it", async () => {
  const [entry, serialNumberAt] = [{ points: { common_SN: { enabled: false } } }, 40_052];
  {
    await using site = await sunspecDevice([COMMON, INVERTER], { entry, refused: serialNumberAt });
    await site.pass(3000);
    assert.deepEqual([site.last().inverter_W, site.state().state], [456.7, "online"]);
  }
  await using site = await sunspecDevice([COMMON, INVERTER], { entry });
  site.device.refused = serialNumberAt;
  await site.pass(3000);
  assert.match(site.last().inverter_W_error, /the serial number of the model at 40002 could not be read/);
});

Deno.test("a device with no marker says so, and is found once it has one", async () => {
  await using site = await sunspecDevice([COMMON, INVERTER], { base: 100 });
  assert.match(site.state().reason, /no SunSpec marker/);
  site.device.tables.holding.copyWithin(40_000, 100, 400);
  site.device.endsAt = 41_000;
  await site.pass(5000);
  assert.deepEqual(site.last(), READING);
});

Deno.test("entries under points change, drop, await and add to SunSpec points", async () => {
  const points = {
    inverter_W: { scale: 0.001, unit: "kW" },
    common_SN: { enabled: false },
    controls_WMaxLimPct: { writable: true },
    meter2_W: {},
    marker: { table: "holding", address: 40_000 },
  };
  await using site = await sunspecDevice([COMMON, INVERTER, model(123, 24, 0, { 21: -2 })], { entry: { points } });
  const { inverter_W, common_SN, meter2_W_error, marker } = site.last();
  assert.deepEqual([inverter_W, common_SN, marker], [0.4567, undefined, 0x5375]);
  assert.match(meter2_W_error, /no such point/);
  await site.write("controls_WMaxLimPct", 70);
  assert.equal(site.device.tables.holding[40_002 + COMMON.length + INVERTER.length + 2 + 3], 7000);
  await assert.rejects(site.write("controls_Conn", 0), /read-only/);
});

Deno.test("the check refuses a point that SunSpec does not have", () => {
  const d = { driver: "modbus", host: "127.0.0.1", profile: "SunSpec", points: { inverter_Hs: { decimals: 1 } } };
  return assert.rejects(loadSections({ devices: { d } }), /no such point.*inverter_Hz/);
});

Deno.test("a startValue is written by the device's scale factor, and one that does not fit degrades the device", async () => {
  for (const [startValue, register, state] of [[50, 5000, "online"], [9999, 0, "degraded"]]) {
    const entry = { points: { controls_WMaxLimPct: { writable: true, startValue } } };
    await using site = await sunspecDevice([COMMON, INVERTER, model(123, 24, 0, { 21: -2 })], { entry });
    const written = site.device.tables.holding[40_002 + COMMON.length + INVERTER.length + 2 + 3];
    assert.deepEqual([written, site.state().state, site.counters().crashes], [register, state, 0]);
  }
});

const ENDINGS = [{}, { end: [] }, { end: [0, 0] }, { end: [], beyond: "silence" }, { end: [], beyond: 4 }];

for (const options of ENDINGS) {
  Deno.test(`models that come later are found, and the others stay good, with ${JSON.stringify(options)}`, async () => {
    await using site = await sunspecDevice([COMMON], options);
    await site.pass(20_000);
    assert.equal(site.state().state, "degraded");
    assert.match(site.state().reason, /no SunSpec model with measurements.*\[1\].*ends at holding 40069/);
    site.device.serve([COMMON, INVERTER]);
    await site.pass(20_000);
    assert.deepEqual([site.last(), site.state().state], [READING, "online"]);
    site.device.serve([COMMON, INVERTER, model(64_001, 7, 1, {}), METER]);
    await site.pass(60_000);
    assert.equal(site.last().meter_W, -5000);
    assert.deepEqual(site.metrics().filter(({ common_Mn }) => common_Mn !== "Acme"), []);
  });
}

Deno.test("a device whose chain breaks, or whose models have no values, says that it has no measurements", async () => {
  const tooLong = [1, 68, ...COMMON.slice(2), 0];
  for (
    const [models, reason] of [
      [[tooLong, INVERTER], /no SunSpec model with measurements.*ends at holding \d+ in /],
      [[COMMON, model(113, 60, 0xffff, {})], /no measurement yet.*\[1, 113\]/],
    ]
  ) {
    await using site = await sunspecDevice(models);
    assert.deepEqual([site.state().state, site.last().common_Mn], ["degraded", "Acme"]);
    assert.match(site.state().reason, reason);
  }
});
