import assert from "node:assert/strict";
import { Actuator } from "../features/actuator.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

/** The device `d` has the writable point `out` in its first register, and `a` and `b` in the next two. */
async function controlled(stage, points, out = {}) {
  const device = new Actuator(stage);
  const at = (address, keys?) => ({ table: "holding", address, ...keys });
  const d = {
    driver: "modbus",
    host: device.host,
    timeoutMs: 300,
    points: { out: at(0, { writable: true, ...out }), a: at(1), b: at(2) },
  };
  const config = { devices: { d, k: { driver: "computed", points } } };
  await stage.start(config);
  await stage.sleep(SECOND / 2);
  return Object.assign(device, {
    config,
    values: () => device.writes.map(({ value }) => value),
    shown: (name) => {
      const { value, reason } = stage.running.gateway.device("k").point(name);
      return reason ?? value;
    },
    async set(address, value, waitMs = 2 * SECOND) {
      device.registers[address] = value;
      await stage.sleep(waitMs);
    },
  });
}

Deno.test("a rule writes on change, puts right a device that has forgotten, and is audited by its name", () =>
  play({}, async (stage) => {
    const device = await controlled(stage, { r: { expr: "d.a / 3", writeTo: "d.out" } }, { scale: 0.1 });
    await stage.sleep(MINUTE);
    assert.deepEqual(device.values(), []);
    await device.set(1, 100, MINUTE);
    await device.set(0, 0, MINUTE);
    await stage.reload({ devices: { ...device.config.devices, k: { ...device.config.devices.k, priority: 6 } } });
    await stage.powerCut(MINUTE);
    await stage.sleep(MINUTE);
    assert.deepEqual(device.values(), [333, 333]);
    assert.match(
      stage.machine.disk.read("state/audit.log"),
      /"actor":"rule k.r","action":"write","target":"d\/out","detail":"33.3","outcome":"done"/,
    );
  }));

Deno.test("a bad result writes nothing, unless the expression has a stand-in", async () => {
  for (const [expr, values] of [["100 / d.a", [20]], ["(100 / d.a) ?? 7", [7, 20, 7]]]) {
    await play({}, async (stage) => {
      const device = await controlled(stage, { r: { expr, writeTo: "d.out" } });
      await device.set(1, 5);
      await device.set(1, 0, MINUTE);
      assert.deepEqual(device.values(), values);
    });
  }
});

for (const [fault, cause] of [["exception", /refused the write/], ["ignore", /holds another value/]]) {
  Deno.test(`a write that keeps failing by ${fault} is a problem, is tried less and less often, and then succeeds`, () =>
    play({}, async (stage) => {
      const device = await controlled(stage, { r: { expr: "d.a", writeTo: "d.out" } });
      device.writeFault = fault;
      await device.set(1, 5, 15 * SECOND);
      assert.match(stage.problems(), /^rule k\.r: it keeps failing to write d\.out/);
      assert.match(stage.problems(), cause);
      await stage.sleep(HOUR);
      assert(device.writes.length < 25, `${device.writes.length}`);
      device.writeFault = undefined;
      await stage.until(() => stage.problems() === "" && device.registers[0] === 5, 6 * MINUTE);
    }));
}

Deno.test("a rule that never rests slows down and says so, unless it has a pace of its own", async () => {
  for (
    const [keys, least, most, problem] of [[{}, 250, 450, /now waits 5 minutes/], [
      { minIntervalMs: 20_000 },
      1000,
      1081,
      /^$/,
    ]]
  ) {
    await play({}, async (stage) => {
      const device = await controlled(stage, { r: { expr: "d.a", writeTo: "d.out", ...keys } });
      for (let second = 1; second <= 6 * 3600; second += 2) await device.set(1, second);
      assert(device.writes.length >= least && device.writes.length <= most, `${device.writes.length}`);
      assert.match(stage.problems(), problem);
      await stage.until(() => device.registers[0] === device.registers[1] && stage.problems() === "", 16 * MINUTE);
    });
  }
});

Deno.test("a deadband spares writes, and a point that cannot be read is written again after its device's silence", () =>
  play({}, async (stage) => {
    const device = await controlled(stage, { r: { expr: "d.a ?? 50", writeTo: "d.out", deadband: 5 } }, {
      readable: false,
    });
    for (const value of [3, 48, 50]) await device.set(1, value);
    assert.deepEqual(device.values(), [0, 48]);
    device.isSilent = true;
    await stage.sleep(30 * SECOND);
    device.isSilent = false;
    device.registers[0] = 0;
    await stage.sleep(MINUTE);
    assert.deepEqual([device.values(), stage.problems()], [[0, 48, 50], ""]);
  }));

Deno.test("a broadcast is written once, and a point that cannot be read is no excuse for a write with no answer", () =>
  play({}, async (stage) => {
    const device = Object.assign(new Actuator(stage), { isSilent: true });
    const points = { out: { table: "holding", address: 0, writable: true, readable: false } };
    const d = { driver: "modbus", host: device.host, timeoutMs: 300, points };
    const k = { driver: "computed", points: { r: { expr: "5", writeTo: "d.out" } } };
    await stage.start({ devices: { d, k } });
    await stage.until(() => /keeps failing/.test(stage.problems()), 20 * SECOND);
    await stage.reload({ devices: { d: { ...d, unitId: 0, broadcast: true }, k } });
    await stage.sleep(10 * MINUTE);
    assert.deepEqual([stage.machine.disk.read("state/audit.log").match(/The broadcast/g).length, stage.problems()], [
      1,
      "",
    ]);
  }));

Deno.test("a setpoint keeps what was written through a restart and renames, and gives way to a new value in the file", () =>
  play({}, async (stage) => {
    const setpoint = { value: "7,5", writable: true, min: 0, max: 10 };
    const others = {
      auto: { value: true, writable: true },
      mode: { value: 0, writable: true, map: { 0: "off", 1: "eco" } },
      fixed: { value: "north" },
    };
    const device = await controlled(stage, { s: setpoint, ...others });
    const write = (point, value) => stage.running.gateway.device("k").write(point, value, "test");
    assert.deepEqual(["s", "auto", "mode", "fixed"].map(device.shown), [7.5, true, "off", "north"]);
    for (
      const [point, value, message] of [["s", 11, /above/], ["s", "x", /must be a number/], ["mode", "x", /no value/], [
        "fixed",
        "x",
        /read-only/,
      ]]
    ) {
      await assert.rejects(write(point, value), message);
    }
    await Promise.all([write("s", 9), write("auto", false), write("mode", "eco")]);
    await stage.powerCut(SECOND);
    await stage.sleep(SECOND);
    assert.deepEqual(["s", "auto", "mode"].map(device.shown), [9, false, "eco"]);
    const shownWith = async (name, point, entry) => {
      await stage.reload({ devices: { [name]: { driver: "computed", points: { [point]: entry } } } });
      await stage.sleep(SECOND);
      return stage.running.gateway.device(name).point(point).value;
    };
    assert.deepEqual([await shownWith("j", "s", setpoint), await shownWith("j", "t", setpoint)], [9, 9]);
    assert.deepEqual([await shownWith("j", "t", { ...setpoint, value: 3 }), await shownWith("j", "t", setpoint)], [
      3,
      9,
    ]);
    assert.equal(await shownWith("j", "t", { ...setpoint, max: 8 }), 7.5);
  }));

Deno.test("a written setpoint is sent at once, whatever its device's report says", () =>
  play({}, async (stage) => {
    const k = {
      driver: "computed",
      report: { when: "change", minIntervalMs: HOUR },
      points: { s: { value: 1, writable: true } },
    };
    await stage.start({ devices: { k } });
    await stage.running.gateway.device("k").write("s", 2, "test");
    await stage.sleep(SECOND);
    assert.deepEqual(stage.consumer().valuesOf("k", "s").map(({ value }) => value), [1, 2]);
  }));

Deno.test("a hysteresis keeps its side between its limits, also through a power cut", () =>
  play({}, async (stage) => {
    const device = await controlled(stage, { h: { expr: "hysteresis(d.a, 10, 20)" } });
    const shown = [];
    for (const value of [20, 21, 10, "cut", 9, 15]) {
      await (value === "cut" ? stage.powerCut(MINUTE).then(() => stage.sleep(SECOND)) : device.set(1, value));
      shown.push(device.shown("h"));
    }
    assert.deepEqual(shown, [false, true, true, true, false, false]);
  }));

Deno.test("the delays switch on time with no poll, start afresh after a break, and run on through a reload", () =>
  play({}, async (stage) => {
    const points = {
      s: { value: false, writable: true },
      on: { expr: "onDelay(s, 10000)" },
      off: { expr: "OFFDELAY(s, 20 * 1000)" },
    };
    const device = await controlled(stage, points);
    const write = (value) => stage.running.gateway.device("k").write("s", value, "test");
    await write(true);
    await stage.sleep(8 * SECOND);
    assert.deepEqual([device.shown("on"), device.shown("off")], [false, true]);
    await write(false);
    await write(true);
    assert.equal(Math.round(await stage.until(() => device.shown("on"), MINUTE) / SECOND), 10);
    await write(false);
    await stage.sleep(5 * SECOND);
    await stage.reload({ devices: { k: { driver: "computed", priority: 6, points } } });
    assert.deepEqual([device.shown("on"), device.shown("off")], [false, true]);
    assert.equal(Math.round(await stage.until(() => !device.shown("off"), MINUTE) / SECOND), 15);
  }));

Deno.test("a rolling mean weighs readings by their time, and leaves out the time in which they were bad", () =>
  play({}, async (stage) => {
    const device = await controlled(stage, { mean: { expr: "rollingMean(d.a, 600000)", decimals: 0 } });
    await device.set(1, 100, 15 * MINUTE);
    assert.equal(device.shown("mean"), 100);
    await device.set(1, 200, 3 * MINUTE);
    assert.equal(device.shown("mean"), 130);
    device.isSilent = true;
    await stage.sleep(4 * MINUTE);
    assert.match(device.shown("mean"), /^d\.a: /);
    device.isSilent = false;
    await stage.sleep(2 * SECOND);
    assert.equal(Math.round(device.shown("mean") / 2), 75);
  }));

Deno.test("one alarm stands for each meter that matches, and its changes are kept through a power cut", () =>
  play({}, async (stage) => {
    const meters = [0, 1, 2].map((index) => stage.meter(index, { everyMs: SECOND, timeoutMs: 300 }));
    const points = {
      high: { expr: "'m*'.power > 500", alarm: { clear: "'m*'.power < 400", text: "{device} draws too much" } },
      total: { expr: "sum('m*'.power ?? 0)" },
      answering: { expr: "count(good('m*'.power))" },
      whole: { expr: "good('m*'.power)" },
    };
    const devices = Object.fromEntries(meters.map(({ name, entry }) => [name, entry]));
    await stage.start({ devices: { ...devices, k: { driver: "computed", points } } });
    const k = () => stage.running.gateway.device("k");
    meters[0].isSilent = true;
    for (const power of [600, 450]) meters[1].setPower(power), await stage.sleep(3 * SECOND);
    assert.deepEqual(["total", "answering", "whole"].map((name) => k().point(name).value), [550, 2, false]);
    assert.deepEqual(stage.status().alarms.map(({ name, text }) => [name, text]), [["high_m1", "m1 draws too much"]]);
    await k().acknowledge("high_m1", "test");
    meters[1].setPower(100);
    await stage.sleep(3 * SECOND);
    await stage.powerCut(MINUTE);
    assert.deepEqual(
      k().alarmChanges().map(({ change, time }) => [change, Math.round(stage.sinceStart(time) / 3000)]),
      [["raised", 0], ["acknowledged", 2], ["cleared", 2]],
    );
  }));

Deno.test("a restart switches nothing: the delays keep their sides, and a mean its past", () =>
  play({}, async (stage) => {
    const device = await controlled(stage, {
      pump: { expr: "onDelay(d.a > 0, 30000) ? 1 : 0", writeTo: "d.out" },
      off: { expr: "offDelay(d.b > 0, 60000)" },
      mean: { expr: "rollingMean(d.a, 600000)" },
    });
    await device.set(1, 100, 15 * MINUTE);
    await device.set(2, 1);
    device.registers.splice(1, 2, 1100, 0);
    stage.machine.kill();
    await stage.machine.start();
    await stage.sleep(MINUTE - SECOND);
    assert.deepEqual([device.values(), device.shown("off")], [[1], true]);
    assert(device.shown("mean") > 190 && device.shown("mean") < 215, `${device.shown("mean")}`);
    await stage.sleep(10 * MINUTE);
    assert.deepEqual([device.shown("mean"), device.shown("off")], [1100, false]);
  }));

Deno.test("a setpoint that is written under another value is back when that edit is undone", () =>
  play({}, async (stage) => {
    const withValue = (value) => ({ devices: { k: { driver: "computed", points: { s: { value, writable: true } } } } });
    const setpoint = () => stage.running.gateway.device("k");
    await stage.start(withValue(62.5));
    await setpoint().write("s", 55, "test");
    await stage.reload(withValue(20));
    for (const value of [33, 34]) await setpoint().write("s", value, "test");
    await stage.reload(withValue(62.5));
    await stage.sleep(SECOND);
    assert.equal(setpoint().point("s").value, 55);
  }));
