// The forecast of writes, against what the packed executable was measured to write in an outage.

import assert from "node:assert/strict";
import { forecast } from "../../../core/gateway/forecast/forecast.ts";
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
