// M-Bus meters and BACnet devices with intervals, totals and rules.

import assert from "node:assert/strict";
import { analog, attachDevice, deviceOf } from "../../support/bacnet.ts";
import { attachBus, bcd8, int32, meterOf } from "../../support/mbus.ts";
import { intervalRecords } from "../features/intervals.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const intervals = { everyMs: 15 * MINUTE, points: ["energy"] };
const counting = (device) => ({ driver: "computed", points: { used: { expr: `increase(${device}.energy)` } } });
const pointOf = (stage, device, name) => stage.running.gateway.device(device).point(name);
/** The rise and the flag of each record but the first, which begins with the start. */
const risesOf = (stage, device) =>
  intervalRecords(stage.consumer(), device).slice(1).map(({ energy, energy_estimated }) => [energy, energy_estimated]);
const minutesOf = (stage) => Math.floor(stage.nowMs / MINUTE);

function heatMeter(stage, recordsOf, header = {}) {
  return { driver: "mbus", host: attachBus(stage.machine.network, [meterOf(5, recordsOf, header)]), address: 5 };
}

function pulseMeter(stage, accumulator) {
  const { entry } = attachDevice(stage.machine.network, deviceOf(7, { "accumulator:1": accumulator }));
  return { ...entry, points: { energy: { object: "accumulator:1" } }, intervals };
}

Deno.test("a slow meter is read at each boundary and no more often, so its records are exact", () =>
  play({}, async (stage) => {
    await stage.sleep(7 * MINUTE);
    const heat = heatMeter(stage, () => [`04 06 ${int32(1000 + minutesOf(stage))}`]);
    await stage.start({ devices: { heat: { ...heat, intervals } } });
    await stage.sleep(HOUR);
    assert.deepEqual(risesOf(stage, "heat"), Array(3).fill([15, false]));
    assert.equal(stage.running.gateway.device("heat").status().counters.polls, 5);
  }));

Deno.test("a counter wraps where its device says: at the last BCD digit, and at an accumulator's maximum", () =>
  play({}, async (stage) => {
    const heat = heatMeter(stage, () => [`0c 05 ${bcd8(99_999_960 + minutesOf(stage))}`]);
    const accumulator = { name: "pulses", unit: "kWh", scaleExponent: -1, maxValue: 9999 };
    Object.defineProperty(accumulator, "value", { get: () => (9960 + minutesOf(stage)) % 10_000 });
    await stage.sleep(SECOND);
    await stage.start({
      devices: {
        heat: { ...heat, everyMs: MINUTE, intervals },
        pulses: pulseMeter(stage, accumulator),
        heatBill: counting("heat"),
        pulseBill: counting("pulses"),
      },
    });
    await stage.sleep(HOUR + 30 * SECOND);
    for (const device of ["heat", "pulses"]) assert.deepEqual(risesOf(stage, device), Array(3).fill([1.5, false]));
    for (const device of ["heatBill", "pulseBill"]) {
      assert.equal(pointOf(stage, device, "used").value.toFixed(6), "6.000000");
    }
    assert.equal(stage.problems(), "");
  }));

Deno.test("a total takes a meter with another number as a new baseline, even if it was swapped in a power cut", () =>
  play({}, async (stage) => {
    const header = { number: "11111111" };
    let leadKwh = 1000;
    const heat = heatMeter(stage, () => [`04 06 ${int32(leadKwh + minutesOf(stage))}`], header);
    await stage.sleep(SECOND);
    await stage.start({ devices: { heat: { ...heat, everyMs: MINUTE }, bill: counting("heat") } });
    await stage.sleep(20.5 * MINUTE);
    await stage.powerCut(30 * SECOND, () => [header.number, leadKwh] = ["22222222", 1005]);
    await stage.sleep(10.5 * MINUTE);
    assert.equal(pointOf(stage, "bill", "used").value, 30);
    assert.match(stage.problems(), /total bill.used: heat.energy went from 1020 to 1026, .* swapped meter/);
  }));

for (const [unit, mixed] of [["kWh", 14], ["m3", 10]]) {
  Deno.test(`a counter whose unit becomes ${unit} is remarked on, and no record mixes the two`, () =>
    play({}, async (stage) => {
      const accumulator = { name: "pulses", unit: "Wh", scaleExponent: 3 };
      Object.defineProperty(accumulator, "value", { get: () => 5000 + minutesOf(stage) });
      await stage.sleep(5 * MINUTE + SECOND);
      await stage.start({ devices: { pulses: pulseMeter(stage, accumulator) } });
      await stage.sleep(29 * MINUTE + 55 * SECOND);
      Object.assign(accumulator, { unit, scaleExponent: 0 });
      await stage.sleep(26 * MINUTE);
      // What is used between the two readings around the change is not counted.
      assert.deepEqual(risesOf(stage, "pulses"), [[15_000, false], [mixed, true], [15, false]]);
      assert.match(stage.problems(), new RegExp(`unit pulses.energy: it has changed from Wh to ${unit}`));
      assert.equal(/the last 4000 Wh .* cannot be converted/.test(stage.problems()), unit === "m3");
    }));
}

Deno.test("an expression that names a point which the meter does not have is a problem until it has", () =>
  play({}, async (stage) => {
    let records = "01 06 01";
    const site = { driver: "computed", points: { a: { expr: "heat.energi" } } };
    const water = { driver: "computed", points: { b: { expr: "heat.volume" } } };
    await stage.start({ devices: { heat: heatMeter(stage, () => [records]), site, water } });
    await stage.sleep(SECOND);
    const misspelt = 'device site: degraded: heat has no point "energi": did you mean "energy"?';
    assert(stage.problems().startsWith(`${misspelt}\ndevice water: degraded: heat has no point "volume"`));
    records += " 01 16 02";
    await stage.sleep(15 * MINUTE);
    assert.equal(stage.problems(), misspelt);
  }));

Deno.test("a rule releases its priority with null, once, and takes it again at the value that the point has", () =>
  play({}, async (stage) => {
    const fan = analog(1, { isWritable: true });
    const { entry } = attachDevice(stage.machine.network, deviceOf(7, { "binary-output:1": fan }));
    const ahu = { ...entry, points: { fan: { object: "binary-output:1", writable: true, priority: 8 } } };
    const start = (expr, writeTo = "ahu.fan") => {
      const points = {
        isAuto: { value: false, writable: true },
        other: { value: true, writable: true },
        rule: { expr, writeTo },
      };
      return stage.start({ devices: { ahu, site: { driver: "computed", points } } });
    };
    await assert.rejects(start("isAuto ? null : true", "other"), /site.other would refuse null: .* cannot be released/);
    await assert.rejects(start("!(isAuto ? null : true)"), /null is no value/);
    await start("isAuto ? null : other");
    const site = stage.running.gateway.device("site");
    for (const [isAuto, held] of [[false, 1], [true, null], [false, 1], [true, null]]) {
      await site.write("isAuto", isAuto, "test");
      await stage.sleep(10 * MINUTE);
      assert.deepEqual([fan.priorities[7], stage.problems()], [held, ""]);
    }
    assert.equal(site.status().counters.writes, 4);
  }));

Deno.test("a priority is released when it is edited, though its device has been renamed since it was written", () =>
  play({}, async (stage) => {
    const setpoint = analog(20, { isWritable: true });
    const { entry } = attachDevice(stage.machine.network, deviceOf(7, { "analog-value:1": setpoint }));
    const at = (priority) => ({ ...entry, points: { supply: { object: "analog-value:1", writable: true, priority } } });
    await stage.start({ devices: { ahu: at(8) } });
    await stage.running.gateway.device("ahu").write("supply", 21, "test");
    await stage.reload({ devices: { roof: at(8) } });
    await stage.sleep(SECOND);
    assert.equal(setpoint.priorities[7], 21);
    await stage.reload({ devices: { roof: at(10) } });
    await stage.sleep(SECOND);
    assert.equal(setpoint.priorities[7], null);
  }));
