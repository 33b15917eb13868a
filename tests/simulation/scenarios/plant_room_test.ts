// The manual's plant room, from a Friday morning into the night.

import assert from "node:assert/strict";
import { PLANT_ROOM_YAML, plantRoomConfig } from "../../support/plant_room.ts";
import { Actuator } from "../features/actuator.ts";
import { intervalRecords } from "../features/intervals.ts";
import { BROKER_URL, HOUR, MINUTE, play, SECOND } from "./scenario.ts";

Deno.test("the manual's plant room bills, limits its demand and turns down at night, in under 40 lines", () =>
  play({ latencyMs: 30 }, async (stage) => {
    assert(PLANT_ROOM_YAML.trim().split("\n").length < 40);
    const [meter, charger, boiler] = [1, 2, 3].map(() => new Actuator(stage));
    let hundredths = 4_821_150;
    const count = () => {
      stage.machine.loop.after(SECOND, count);
      hundredths += meter.registers[2] / 36_000;
      meter.registers.splice(0, 2, hundredths >>> 16, hundredths & 0xffff);
    };
    meter.registers[2] = 30_000;
    count();
    const config = plantRoomConfig(BROKER_URL, { meter: meter.host, charger: charger.host, boiler: boiler.host });
    config.gateway = { ...config.gateway, account: "a", id: "g" };
    config.history.keepFreeBytes = 2 ** 20;
    await stage.sleep(11.9 * HOUR + SECOND / 2);
    const firstHundredths = Math.floor(hundredths);
    await stage.start(config);
    await stage.sleep(20 * MINUTE);
    assert.deepEqual([charger.registers[0], boiler.registers[0], stage.problems()], [100, 625, ""]);

    meter.registers[2] = 50_000;
    assert.equal(Math.round(await stage.until(() => charger.registers[0] === 30, HOUR) / (30 * SECOND)), 15);
    assert.equal(stage.status().alarms[0].name, "shedding");
    await stage.running.gateway.device("site").write("ceiling", 60_000, "test");
    assert.equal(Math.round(await stage.until(() => charger.registers[0] === 100, HOUR) / MINUTE), 5);
    await stage.powerCut(20 * MINUTE, () => boiler.registers[0] = 0);
    await stage.sleep(MINUTE);
    assert.deepEqual([stage.running.gateway.device("site").point("ceiling").value, boiler.registers[0]], [60_000, 0]);
    stage.machine.clock.errorMs = 0;
    await stage.until(() => boiler.registers[0] === 625, 5 * SECOND);
    await stage.until(() => boiler.registers[0] === 450, HOUR);
    // That is 22:00 in Berlin.
    assert.equal(Math.floor(stage.nowMs / SECOND), 13 * 3600);
    assert.deepEqual([charger.writes.map(({ value }) => value), boiler.writes.length], [[100, 30, 100], 3]);

    meter.registers[2] = 0;
    await stage.sleep(16 * MINUTE);
    const records = intervalRecords(stage.consumer(), "meter");
    assert.deepEqual(records.map(({ sentOn }) => stage.sinceStart(sentOn) / HOUR), [12, 12.25, 12.5, 12.75, 13, 13.25]);
    assert.deepEqual(records.map(({ energy_estimated }) => energy_estimated), [true, false, true, true, true, false]);
    assert.equal(
      records.reduce((sum, { energy }) => sum + Math.round(100 * energy), 0),
      Math.floor(hundredths) - firstHundredths,
    );
    const query = { device: "meter", point: "energy_interval", from: 0, to: 4e12, format: "csv" };
    const { text } = await stage.running.gateway.services.get("history").read(query);
    const rows = records.map((
      each,
    ) => [new Date(each.sentOn).toJSON(), each.energy, "", each.energy_reading, each.energy_estimated]);
    assert.deepEqual(text.trim().split("\r\n"), [
      "time,value,reason,reading,estimated",
      ...rows.map((row) => row.join()),
    ]);
  }));
