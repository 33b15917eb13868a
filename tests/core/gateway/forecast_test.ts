// The forecasts, against what the packed executable was measured to write and to send.

import assert from "node:assert/strict";
import { DIALECTS } from "../../../core/dialects/registry.ts";
import { forecast } from "../../../core/gateway/forecast/forecast.ts";
import { busConfig } from "../../support/bus.ts";
import { loadSections } from "../../support/modbus_virtual.ts";

function meter(unitId, count, type, everyMs) {
  const points = Array.from({ length: count }, (_, index) => [`p${index}`, { address: 2 * index, type }]);
  return { driver: "modbus", host: "127.0.0.1", unitId, everyMs, table: "holding", points: Object.fromEntries(points) };
}

const five = (count, type) => Object.fromEntries([1, 2, 3, 4, 5].map((id) => [`d${id}`, meter(id, count, type, 200)]));
const whole = five(100, "uint16");

for (
  const [what, devices, measuredGb, whileUp] of [
    ["whole numbers", whole, 0.99, /writes nothing while/],
    ["floats", five(40, "float32"), 1.41, /writes nothing while/],
    ["one slow meter", { d1: meter(1, 40, "float32", 1000) }, 0.37, /writes nothing while/],
    ["one device at QoS 2", { ...whole, d1: { ...whole.d1, qos: 2 } }, 4.24, /synced first, such as d1,/],
    [
      "a total",
      { ...whole, k: { driver: "computed", points: { e: { expr: "integral(d1.p0)" } } } },
      4.66,
      /such as k,/,
    ],
  ]
) {
  Deno.test(`the forecast of writes for ${what} is within 20 % of the measured ${measuredGb} GB a day`, async () => {
    const [, line] = await forecast(await loadSections({ devices }));
    const [, number, unit] = line.match(/otherwise about ([\d.]+) (\w+) a day/);
    assert(Math.abs(number / (unit === "GB" ? 1 : 1000) / measuredGb - 1) < 0.2, line);
    assert.match(line, whileUp);
  });
}

const textOf = async (sections) => (await forecast(await loadSections(sections), DIALECTS)).join("\n");
const bus = () => busConfig("mqtt://127.0.0.1", "127.0.0.1:1", ["127.0.0.1:2", "127.0.0.1:3", "127.0.0.1:4"]);
const mqtt = { url: "mqtt://127.0.0.1" };

function assertNear(text, pattern, measured) {
  assert(Math.abs(pattern.exec(text)[1] / measured - 1) < 0.2, text);
}

Deno.test("the forecasts for the bus are within 20 % of what was measured for 18 hours a day", async () => {
  const { mqtt, devices } = bus();
  const text = await textOf({ mqtt, devices });
  assertNear(text, /([\d.]+) MB a month at the socket/, 51.5 / 0.75);
  assertNear(text, /([\d.]+) MB with TCP/, 102 / 0.75);
  assertNear(text, /otherwise about (\d+) MB/, 179 / 0.75);
  assertNear(text, /outage of about (\d+) days/, 2083 / 24);
  assert.match(text, /assume that .*a fix a second.*4 people pass each door every 2 minutes/);
  assert.doesNotMatch(text, /budget|Not forecast/);

  const bare = Object.entries(devices).map(([name, { driver, host, zone }]) => [name, { driver, host, zone }]);
  const unset = await textOf({ mqtt: { url: mqtt.url }, devices: Object.fromEntries(bare) });
  assertNear(unset, /([\d.]+) MB a month at the socket/, 4662 / 0.75);
  assertNear(unset, /outage of about ([\d.]+) hours/, 17);
});

Deno.test("a sum over twelve meters halves the outage that the store holds", async () => {
  const meters = Object.fromEntries(
    Array.from({ length: 12 }, (_, index) => [`m${index}`, meter(index + 1, 2, "uint16", 1000)]),
  );
  const site = { driver: "computed", points: { sum: { expr: "sum('m*'.p0)" }, twice: { expr: "site.sum * 2" } } };
  assert.match(await textOf({ devices: meters }), /about 23.1 hours/);
  assert.match(await textOf({ devices: { ...meters, site } }), /about 11.6 hours/);
});

Deno.test("a forecast names what it leaves out, and says what a budget will do", async () => {
  const devices = { d1: meter(1, 2, "uint16", 1000), scanner: { driver: "lines", host: "127.0.0.1:1" } };
  const withBudget = (mbPerMonth, report?) =>
    textOf({
      mqtt: { ...mqtt, budget: { mbPerMonth } },
      devices: { ...devices, d1: { ...devices.d1, ...report && { report } } },
    });
  assert.match(
    await withBudget(100),
    /beyond the budget of 100 MB, so raw readings will be thinned[^]*Not forecast: what scanner will send/,
  );
  assert.match(
    await withBudget(5, { when: "window", everyMs: 900_000 }),
    /mqtt: the budget of 5 MB cannot be kept, since 1\d MB/,
  );
});

Deno.test("the writes for open windows and saved totals are within 20 % of what was measured", async () => {
  const windowed = (everyMs) => ({ ...meter(1, 4, "uint16", 1000), report: { when: "window", everyMs } });
  const total = (minIntervalMs) => ({
    driver: "computed",
    points: { e: { expr: "integral(m.p1)" } },
    report: { minIntervalMs },
  });
  for (
    const [devices, measuredMb] of [
      [{ m: windowed(60_000) }, 86],
      [{ m: windowed(10_000), k: total(10_000) }, 430],
      [{ m: { ...windowed(0), report: { when: "never" } }, k: total(60_000) }, 105],
    ]
  ) assertNear(await textOf({ devices }), /it writes about (\d+) MB/, measuredMb);
});
