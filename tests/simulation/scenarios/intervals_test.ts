import assert from "node:assert/strict";
import { Actuator } from "../features/actuator.ts";
import { intervalRecords } from "../features/intervals.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

/** A meter whose first two registers count once and twice a second, for as long as `isCounting`. */
function counting(stage, entry = {}) {
  const meter = Object.assign(new Actuator(stage), { isCounting: true, wrapAt: 2 ** 16 });
  meter.registers.splice(0, 2, 20_000, 30_000);
  const count = () => {
    stage.machine.loop.after(SECOND, count);
    for (const at of meter.isCounting ? [0, 1] : []) {
      meter.registers[at] = (meter.registers[at] + at + 1) % meter.wrapAt;
    }
  };
  stage.machine.loop.after(SECOND / 2, count);
  const points = { e: { table: "holding", address: 0 }, w: { table: "holding", address: 1 } };
  const intervals = { everyMs: MINUTE, points: ["e"] };
  meter.entry = {
    driver: "modbus",
    host: meter.host,
    timeoutMs: 300,
    points,
    intervals,
    report: { when: "never" },
    ...entry,
  };
  return meter;
}

const recordsOf = (stage, device = "m", encoding?) => intervalRecords(stage.consumer(encoding), device);
const minutesOf = (stage, records) => records.map(({ sentOn }) => stage.sinceStart(sentOn) / MINUTE);
const sumOf = (records, name = "e") => records.reduce((sum, record) => sum + (record[name] ?? 0), 0);
/** A sign for each record: "." for a measured one, and "e" for an estimate. */
const marksOf = (records, name = "e") =>
  records.map((record) => record[`${name}_error`] ? "!" : record[`${name}_estimated`] ? "e" : ".").join("");

for (const encoding of ["json", "kura", "plain", "sparkplug", "thingsboard"]) {
  Deno.test(`intervals with no readings are filled from the counter and marked, in ${encoding}`, () =>
    play({}, async (stage) => {
      const meter = counting(stage);
      const mqtt = { encoding, ...encoding === "thingsboard" && { deviceName: "{device}" } };
      await stage.start({ mqtt, devices: { m: meter.entry } });
      await stage.sleep(2.5 * MINUTE);
      await stage.powerCut(2 * MINUTE);
      await stage.sleep(2 * MINUTE);
      assert.match(stage.problems(), /intervals m: no record is made until the clock can be trusted/);
      stage.machine.clock.errorMs = 0;
      await stage.sleep(MINUTE);
      meter.isSilent = true;
      await stage.sleep(2 * MINUTE);
      meter.isSilent = false;
      await stage.sleep(2 * MINUTE);
      const records = recordsOf(stage, "m", encoding);
      assert.deepEqual(minutesOf(stage, records), [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]);
      assert.equal(marksOf(records), "e.eee..eee.");
      assert.deepEqual(records.map(({ e }) => e), Array(11).fill(60));
      assert.equal(records.at(-1).e_reading, 20_660);
      assert.equal(stage.problems(), "");
    }));
}

Deno.test("a load that is switched on at a boundary, and a reload there, make no estimate", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry } });
    await stage.sleep(2 * MINUTE - 1200 - stage.nowMs);
    for (let second = 0; second < 5; second++) meter.registers[0] += 5, await stage.sleep(SECOND);
    await stage.sleep(3 * MINUTE - 100 - stage.nowMs);
    await stage.reload({ devices: { n: { ...meter.entry, timeoutMs: 200 } } });
    await stage.sleep(70 * SECOND);
    const records = [...recordsOf(stage), ...recordsOf(stage, "n")];
    assert.deepEqual([marksOf(records), sumOf(records)], ["e...", 265]);
  }));

Deno.test("a swapped meter adds nothing of its own total, and is told", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry } });
    await stage.sleep(2.5 * MINUTE);
    meter.registers[0] = 45_000;
    await stage.sleep(1.6 * MINUTE);
    const records = recordsOf(stage);
    assert.deepEqual([marksOf(records), records.map(({ e }) => e)], ["e.e.", [60, 60, 59, 60]]);
    assert.equal(records[2].e_reading, 45_030);
    assert.match(stage.problems(), /^intervals m\.e: m\.e went from 20150 to 45001, .* swapped meter/);
    assert.deepEqual(stage.consumer().from("m", "adjustment").map(({ metrics }) => metrics.kind), ["baseline"]);
  }));

Deno.test("a scaled counter wraps where its register does, or where wrapAt says, with exact decimals", async () => {
  for (const [wrapAt, keys] of [[2 ** 16, {}], [50_000, { wrapAt: 5000 }]]) {
    await play({}, async (stage) => {
      const meter = Object.assign(counting(stage), { wrapAt });
      meter.registers[0] = wrapAt - 100;
      Object.assign(meter.entry.intervals, keys);
      meter.entry.points.e.scale = 0.1;
      await stage.start({ devices: { m: meter.entry } });
      await stage.sleep(3.1 * MINUTE);
      assert.deepEqual(recordsOf(stage).map(({ e, e_reading }) => [e, e_reading]), [[6, (wrapAt - 40) / 10], [6, 2], [
        6,
        8,
      ]]);
      assert.deepEqual([marksOf(recordsOf(stage)), stage.problems()], ["e..", ""]);
    });
  }
});

Deno.test("a computed counter's rises have its own decimals, and a preset is no use", () =>
  play({}, async (stage) => {
    const { entry: { intervals, ...entry } } = counting(stage);
    const k = { driver: "computed", intervals, points: { e: { expr: "increase(m.e) * 0.001" } } };
    await stage.start({ devices: { m: entry, k } });
    await stage.sleep(2.5 * MINUTE);
    await stage.running.gateway.device("k").preset("e", 0.19, "test");
    await stage.sleep(1.6 * MINUTE);
    assert.deepEqual(recordsOf(stage, "k").map(({ e }) => e), [0.06, 0.06, 0.059, 0.06]);
  }));

Deno.test("one bad counter holds the others up for a hundred intervals, and its rise comes later", () =>
  play({}, async (stage) => {
    const meter = counting(stage, { intervals: { everyMs: 10 * SECOND, points: ["e", "w"] } });
    meter.entry.points.w.max = 30_100;
    await stage.start({ devices: { m: meter.entry } });
    await stage.sleep(10 * MINUTE);
    assert.equal(recordsOf(stage).length, 5);
    await stage.sleep(10 * MINUTE + 5 * SECOND);
    assert.equal(marksOf(recordsOf(stage)), `e${".".repeat(119)}`);
    delete meter.entry.points.w.max;
    await stage.reload({ devices: { m: meter.entry } });
    await stage.sleep(25 * SECOND);
    assert.match(marksOf(recordsOf(stage), "w"), /^e\.{4}!+e\.+$/);
    assert.equal(sumOf(recordsOf(stage), "w"), 2 * sumOf(recordsOf(stage)));
  }));

Deno.test("a removed meter's last interval is reported, and the series goes on if it comes back", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry } });
    await stage.sleep(2.5 * MINUTE);
    await stage.reload({});
    await stage.sleep(3 * MINUTE);
    assert.deepEqual(recordsOf(stage).map(({ e }) => e), [60, 60, 30]);
    await stage.reload({ devices: { m: meter.entry } });
    await stage.sleep(1.6 * MINUTE);
    assert.deepEqual([minutesOf(stage, recordsOf(stage)), sumOf(recordsOf(stage))], [[1, 2, 3, 4, 5, 6, 7], 420]);
  }));

Deno.test("a point that is moved to another counter starts from a new baseline", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    meter.registers[1] = 20_100;
    await stage.start({ devices: { m: meter.entry } });
    await stage.sleep(1.5 * MINUTE);
    await stage.reload({ devices: { m: { ...meter.entry, points: { e: { ...meter.entry.points.w, scale: 0.5 } } } } });
    await stage.sleep(1.6 * MINUTE);
    assert.deepEqual(recordsOf(stage).map(({ e }) => Math.round(e / 5) * 5), [60, 60, 60]);
  }));

Deno.test("a store that is full, or whose disk fails, delays records and loses none", () =>
  play({}, async (stage) => {
    const meter = counting(stage, { intervals: { everyMs: 10 * SECOND, points: ["e"] } });
    stage.outage(10 * MINUTE);
    await stage.start({ store: { maxMessages: 10 }, devices: { m: meter.entry } });
    await stage.sleep(9 * MINUTE);
    assert.match(stage.problems(), /intervals m: records are waiting, and none is lost/);
    stage.machine.disk.fault = "writes";
    await stage.sleep(3 * MINUTE);
    stage.machine.disk.fault = undefined;
    await stage.sleep(3 * MINUTE + 5 * SECOND);
    assert.deepEqual([marksOf(recordsOf(stage)), sumOf(recordsOf(stage))], [`e${".".repeat(89)}`, 900]);
  }));

Deno.test("a boot with a clock that is years ahead fills no years, and the right clock's intervals follow", () =>
  play({}, async (stage) => {
    const [meter, { machine }] = [counting(stage), stage];
    await stage.start({ devices: { m: meter.entry } });
    for (const errorMs of [1024 * 168 * HOUR, 0]) {
      await stage.sleep(2.5 * MINUTE);
      machine.kill();
      Object.assign(machine.clock, { boots: machine.clock.boots + 1, bootedMs: stage.nowMs, errorMs });
      await machine.start();
    }
    await stage.sleep(2.1 * MINUTE);
    assert.match(stage.problems(), /gap in the intervals of m: .* Check the clock/);
    const records = recordsOf(stage);
    assert.deepEqual(minutesOf(stage, records).filter((minute) => minute < 100), [1, 2, 3, 4, 5, 6, 7]);
    assert(records.length <= 10);
    assert.equal(sumOf(records), 420);
  }));

Deno.test("a day's window ends at local midnight, and survives a power cut", () =>
  play({}, async (stage) => {
    const { entry: { intervals: _, ...entry } } = counting(stage, { everyMs: MINUTE });
    const gateway = { account: "a", id: "g", timeZone: "asia/kathmandu" };
    await stage.start({
      gateway,
      devices: { m: { ...entry, report: { when: "window", every: "day", stats: ["count"] } } },
    });
    await stage.sleep(3 * HOUR);
    await stage.powerCut(HOUR);
    stage.machine.clock.errorMs = 0;
    await stage.sleep(7 * HOUR);
    const [{ sentOn, metrics }, ...others] = stage.consumer().from("m");
    assert.deepEqual([new Date(sentOn).toJSON(), others], ["2027-01-15T18:15:00.000Z", []]);
    assert(metrics.e_count >= 550 && metrics.e_count <= 556, `${metrics.e_count}`);
  }));

for (const [moment, delayMs] of [["before", 0], ["after", 500]]) {
  Deno.test(`a record is in the history once, if the gateway is killed just ${moment} it gets there`, () =>
    play({}, async (stage) => {
      const [meter, { machine }] = [counting(stage), stage];
      await stage.start({ history: { keepFreeBytes: 2 ** 20 }, devices: { m: meter.entry } });
      await stage.sleep(1.5 * MINUTE);
      stage.running.gateway.events.on("intervalStored", () => machine.loop.after(delayMs, () => machine.kill()));
      await stage.sleep(2 * MINUTE);
      await machine.start();
      await stage.sleep(MINUTE);
      const query = { device: "m", point: "e_interval", from: 0, to: 4e12, format: "json" };
      const { samples } = JSON.parse((await stage.running.gateway.services.get("history").read(query)).text);
      const records = recordsOf(stage);
      assert.deepEqual(minutesOf(stage, records), [1, 2, 3, 4]);
      assert.deepEqual(
        samples,
        records.map(({ sentOn, e, e_reading, e_estimated }) => ({
          time: sentOn,
          value: e,
          reading: e_reading,
          estimated: e_estimated,
        })),
      );
    }));
}

/** Edits of the first counter that are wrong: it then rises a hundred times as fast, or stands at 0. */
const WRONG_EDITS = { "a wrong scale and address": { address: 1, scale: 50 }, "an empty register": { address: 5 } };
const edited = ({ entry }, keys) => ({ ...entry, points: { ...entry.points, e: { ...entry.points.e, ...keys } } });
const secondGrid = {
  driver: "computed",
  points: { e: { expr: "m.e / 1000" } },
  intervals: { everyMs: 2 * MINUTE, points: ["e"] },
  report: { when: "never" },
};

async function tryOut(stage, devices, trialMs) {
  const { configuration, gateway } = stage.running;
  await configuration.replace(JSON.stringify({ ...JSON.parse(gateway.config.text), devices }), { actor: "t", trialMs });
}

for (const [edit, keys] of Object.entries(WRONG_EDITS)) {
  Deno.test(`a trial with ${edit} counts nothing, through a kill and in a second grid too`, () =>
    play({}, async (stage) => {
      const meter = counting(stage);
      await stage.start({ devices: { m: meter.entry, k: secondGrid } });
      await stage.sleep(1.5 * MINUTE);
      await tryOut(stage, { m: edited(meter, keys), k: secondGrid }, 3 * MINUTE);
      await stage.sleep(MINUTE);
      stage.machine.kill();
      await stage.machine.start();
      await stage.sleep(MINUTE);
      assert.match(stage.problems(), /intervals m: e has been edited, so its records wait/);
      await stage.sleep(8.2 * MINUTE - stage.nowMs);
      assert.deepEqual(recordsOf(stage).map(({ e }) => e), Array(8).fill(60));
      assert.deepEqual(recordsOf(stage, "k").map(({ e }) => e), Array(4).fill(0.12));
      assert.doesNotMatch(stage.problems(), /intervals/);
    }));
}

const totalOfMeter = { driver: "computed", points: { t: { expr: "increase(m.e)" } } };
const totalsOf = (stage) =>
  stage.consumer().from("k").map(({ metrics }) => metrics.t).filter((t) => typeof t === "number");

for (const [edit, keys] of Object.entries({ ...WRONG_EDITS, "a wrong scale": { scale: 100 } })) {
  for (const isKilled of [false, true]) {
    Deno.test(`a total is right after a trial with ${edit}${isKilled ? ", and a kill" : ""}`, () =>
      play({}, async (stage) => {
        const meter = counting(stage);
        await stage.start({ devices: { m: meter.entry, k: totalOfMeter } });
        await stage.sleep(1.5 * MINUTE);
        const offset = meter.registers[0] - totalsOf(stage).at(-1);
        await tryOut(stage, { m: edited(meter, keys), k: totalOfMeter }, 3 * MINUTE);
        await stage.sleep(MINUTE);
        if (isKilled) await stage.machine.kill(), await stage.machine.start();
        await stage.sleep(5 * MINUTE);
        meter.isCounting = false;
        await stage.sleep(10 * SECOND);
        assert.ok(Math.abs(totalsOf(stage).at(-1) - (meter.registers[0] - offset)) <= 1, `${totalsOf(stage).at(-1)}`);
        assert.deepEqual(totalsOf(stage), totalsOf(stage).toSorted((a, b) => a - b));
        assert.doesNotMatch(stage.problems(), /total/);
      }));
  }
}

Deno.test("a wrong edit counts nothing if its trial begins before the one that was just confirmed has a reading", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry, k: totalOfMeter } });
    await stage.sleep(1.5 * MINUTE);
    await tryOut(stage, { m: edited(meter, { type: "int16" }), k: totalOfMeter }, MINUTE);
    await stage.sleep(10_500);
    await stage.running.configuration.confirm("t");
    await tryOut(stage, { m: edited(meter, { scale: 100 }), k: totalOfMeter }, MINUTE);
    await stage.sleep(5.2 * MINUTE - stage.nowMs);
    assert.ok(Math.abs(totalsOf(stage).at(-1) - 5.2 * 60) <= 3, `${totalsOf(stage).at(-1)}`);
    assert.ok(Math.abs(sumOf(recordsOf(stage)) - 5 * 60) <= 2, `${recordsOf(stage).map(({ e }) => e)}`);
  }));

Deno.test("a wrong edit counts nothing if its trial goes on after a kill that came before the total was saved", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ store: { groupCommitMs: 1000 }, devices: { m: meter.entry, k: totalOfMeter } });
    await stage.sleep(1.5 * MINUTE + 300);
    const { disk } = stage.machine;
    // The trial is on record and the file is written, but the store has taken nothing of the edit.
    const storeBefore = ["", "-wal", "-witness"].map((end) => [end, disk.readBytes(`state/store.db${end}`)]);
    await tryOut(stage, { m: edited(meter, { scale: 100 }), k: totalOfMeter }, MINUTE);
    stage.machine.kill();
    for (const [end, bytes] of storeBefore) disk.writeBytes(`state/store.db${end}`, bytes);
    await stage.machine.start();
    await stage.sleep(5.2 * MINUTE - stage.nowMs);
    assert.ok(Math.abs(totalsOf(stage).at(-1) - 5.2 * 60) <= 3, `${totalsOf(stage).at(-1)}`);
    assert.ok(Math.abs(sumOf(recordsOf(stage)) - 5 * 60) <= 2, `${recordsOf(stage).map(({ e }) => e)}`);
  }));

Deno.test("a total has no value while its new counter is on trial, and then adds what that has counted", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry, k: totalOfMeter } });
    await stage.sleep(MINUTE);
    await tryOut(stage, { m: edited(meter, { address: 1 }), k: totalOfMeter }, 5 * MINUTE);
    await stage.sleep(5 * SECOND);
    const before = totalsOf(stage);
    await stage.sleep(95 * SECOND);
    assert.deepEqual(totalsOf(stage), before);
    assert.match(stage.problems(), /total k.t: .* no new value until the trial has ended/);
    await stage.running.configuration.confirm("t");
    await stage.sleep(10 * SECOND);
    assert.ok(Math.abs(totalsOf(stage).at(-1) - before.at(-1) - 220) <= 4, `${totalsOf(stage).at(-1)}`);
  }));

Deno.test("the records of an edited counter follow with their times once its trial is confirmed", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry } });
    await stage.sleep(1.5 * MINUTE);
    await tryOut(stage, { m: edited(meter, { address: 1 }) }, 5 * MINUTE);
    await stage.sleep(3 * MINUTE);
    assert.equal(recordsOf(stage).length, 1);
    await stage.running.configuration.confirm("t");
    await stage.sleep(10 * SECOND);
    assert.deepEqual([marksOf(recordsOf(stage)), recordsOf(stage).slice(2).map(({ e }) => e)], ["ee..", [120, 120]]);
  }));

Deno.test("undoing a wrong edit makes up for what the counter has used meanwhile", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    await stage.start({ devices: { m: meter.entry } });
    for (const m of [edited(meter, { address: 5 }), edited(meter, { address: 6, scale: 10 }), meter.entry]) {
      await stage.sleep(1.4 * MINUTE);
      await stage.reload({ devices: { m } });
    }
    await stage.sleep(2 * MINUTE);
    assert.deepEqual([recordsOf(stage).length, sumOf(recordsOf(stage))], [6, 360]);
  }));

Deno.test("a second grid wraps where its meter does, while the gateway is off", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    meter.registers[0] = 65_000;
    await stage.start({ devices: { m: edited(meter, { scale: 0.1 }), k: secondGrid } });
    await stage.sleep(3 * MINUTE);
    stage.machine.kill();
    await stage.sleep(15 * MINUTE);
    await stage.machine.start();
    await stage.sleep(2.5 * MINUTE);
    assert.deepEqual(recordsOf(stage, "k").map(({ e }) => e), Array(10).fill(0.012));
  }));

Deno.test("a load in an outage is counted, though the meter has only been seen on standby", () =>
  play({}, async (stage) => {
    const meter = counting(stage);
    const k = { driver: "computed", points: { used: { expr: "increase(m.e)" } }, report: { when: "never" } };
    await stage.start({ devices: { m: edited(meter, { scale: 0.00001, unit: "kWh" }), k } });
    await stage.sleep(1.5 * MINUTE);
    meter.isSilent = true;
    await stage.sleep(MINUTE);
    meter.registers[0] += 40_000;
    meter.isSilent = false;
    await stage.sleep(4.1 * MINUTE - stage.nowMs);
    assert.equal(Math.round(1e5 * sumOf(recordsOf(stage))), 40_240);
    assert(stage.running.gateway.device("k").point("used").value > 0.4);
  }));

Deno.test("a range of the history has the intervals that lie in it", () =>
  play({}, async (stage) => {
    await stage.start({ history: { keepFreeBytes: 2 ** 20 }, devices: { m: counting(stage).entry } });
    await stage.sleep(5.5 * MINUTE);
    const [from, , , to] = recordsOf(stage).map(({ sentOn }) => sentOn);
    const read = async (keys) => {
      const query = { device: "m", point: "e_interval", from, to, format: "json", ...keys };
      return JSON.parse((await stage.running.gateway.services.get("history").read(query)).text);
    };
    assert.deepEqual((await read({})).samples.map(({ time }) => stage.sinceStart(time) / MINUTE), [2, 3, 4]);
    assert.deepEqual((await read({ buckets: 3 })).buckets.map(({ count }) => count), [1, 1, 1]);
  }));
