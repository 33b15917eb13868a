// A vehicle's CAN bus behind an slcan adapter, over minutes and hours.

import assert from "node:assert/strict";
import { activeFaults, attachAdapter, distance, engineSpeed, vin } from "../../support/can.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const SIGNALS = ["engine_speed", "total_distance", "vin"];

/** Each entry of `bus.sending` is `[everyMs, frames]`. */
function onBus(name, story) {
  Deno.test(name, () =>
    play({}, async (stage) => {
      const adapter = attachAdapter(stage.machine.network);
      const device = (name = "engine") => stage.running.gateway.device(name);
      const bus = Object.assign(adapter, {
        sending: {},
        entry: (keys?) => ({
          driver: "can",
          host: adapter.host,
          bitrate: 250_000,
          profile: "fms",
          signals: SIGNALS,
          ...keys,
        }),
        start: (keys?) => stage.start({ devices: { engine: bus.entry(keys) } }),
        point: (name, of?) => device(of).point(name).value ?? device(of).point(name).reason,
        status: () => device().status(),
        says: (pattern) =>
          stage.until(() => pattern.test(`${bus.status().state}: ${bus.status().reason}`), 15 * SECOND),
        values: (name) => stage.consumer().valuesOf("engine", name).map(({ value }) => value),
        faults: () =>
          stage.consumer().reports.filter(({ subtopic }) => subtopic === "faults")
            .map(({ metrics: { source, spn, fmi, active } }) => `${active ? "+" : "-"}${source}/${spn}/${fmi}`),
      });
      const tick = (turn) => {
        stage.machine.loop.after(100, () => tick(turn + 1));
        for (const [everyMs, frames] of Object.values(bus.sending)) if (turn * 100 % everyMs === 0) bus.send(frames);
      };
      tick(0);
      await story(stage, bus);
    }));
}

onBus("a message that stops is bad within 6 s, while the others stay good, and it recovers", async (stage, bus) => {
  bus.sending = { engine: [100, engineSpeed(800)], distance: [1000, distance(5)], vin: [10_000, vin("WDB1234567")] };
  await bus.start();
  await stage.sleep(MINUTE);
  assert.deepEqual([SIGNALS.map((name) => bus.point(name)), bus.status().state], [[800, 5, "WDB1234567"], "online"]);
  assert(bus.values("engine_speed").length <= 61 && bus.values("vin").length <= 7);
  delete bus.sending.engine;
  assert(await bus.says(/^degraded: stale: EEC1 from source 0 has stopped/) < 6 * SECOND);
  assert.deepEqual(SIGNALS.map((name) => bus.point(name)), ["stale: EEC1 from source 0 has stopped", 5, "WDB1234567"]);
  await stage.sleep(MINUTE);
  assert.equal(bus.values("engine_speed_error").length, 1);
  bus.sending.engine = [100, engineSpeed(900)];
  await bus.says(/^online/);
  assert.equal(bus.point("engine_speed"), 900);
  assert.deepEqual(new Set(bus.commands), new Set(["C", "S5", "O", "F"]));
});

onBus("a message that is slower than it is declared has its period learned", async (stage, bus) => {
  bus.sending = { distance: [30_000, distance(5)] };
  await bus.start();
  await stage.sleep(2 * MINUTE);
  const errors = bus.values("total_distance_error").length;
  await stage.sleep(10 * MINUTE);
  assert.deepEqual([bus.values("total_distance_error").length, bus.status().state], [errors, "online"]);
});

onBus("a parked vehicle costs a few messages, and its last values go out first", async (stage, bus) => {
  bus.sending = { engine: [100, engineSpeed(800)], distance: [1000, distance(5)] };
  await bus.start({ everyMs: 60_000 });
  await stage.sleep(10 * SECOND);
  bus.send(distance(6));
  // A unit that the device does not read wakes now and then.
  bus.sending = { alarm: [20_000, "123#00"] };
  const before = stage.consumer().from("engine").length;
  assert(await bus.says(/^offline/) < 7 * SECOND);
  await stage.sleep(HOUR);
  assert(stage.consumer().from("engine").length - before <= 5);
  assert.deepEqual(bus.values("total_distance"), [5, 6]);
  assert.match(bus.point("engine_speed"), /^stale: EEC1 has stopped, and only other frames/);
  bus.sending = { engine: [100, engineSpeed(700)] };
  assert(await bus.says(/^online/) <= SECOND);
  await stage.sleep(6 * SECOND);
  assert.deepEqual([bus.point("engine_speed"), bus.point("total_distance")], [
    700,
    "stale: VDHR from source 0 has stopped",
  ]);
});

onBus('"not available" is a bad point, is no fault, and is not in every reading', async (stage, bus) => {
  bus.sending = { engine: [100, "0CF00400#FFFFFFFFFFFFFFFF"], distance: [1000, distance(5)] };
  await bus.start();
  await stage.sleep(50 * SECOND);
  assert.deepEqual([bus.values("engine_speed_error"), bus.values("engine_speed")], [["not available"], []]);
  assert.deepEqual([bus.point("vin"), bus.status().state], ["VI has not been received", "online"]);
});

onBus("two units with one PGN are never mixed, and a second device reads the other", async (stage, bus) => {
  bus.sending = {
    b: [100, engineSpeed(2000, 9)],
    a: [500, engineSpeed(1000, 5)],
    mute: [100, "0CF00401#FFFFFFFFFFFFFFFF"],
  };
  await stage.start({ devices: { engine: bus.entry(), second: bus.entry({ address: 9 }) } });
  await stage.sleep(10 * SECOND);
  delete bus.sending.a;
  await stage.sleep(MINUTE);
  assert.deepEqual(new Set(bus.values("engine_speed")), new Set([1000]));
  assert.deepEqual([bus.point("engine_speed"), bus.point("engine_speed", "second")], [
    'stale: EEC1 from source 5 has stopped. Source 9 sends it: give "address", or run the command rechoose',
    2000,
  ]);
  assert(bus.status().counters.otherSourceFrames > 600);
  await stage.powerCut(SECOND, () => bus.sending.late = [100, engineSpeed(1100, 0)]);
  await bus.says(/^degraded: EEC1 from source 5 has not been received. Source 0 sends it/);
  assert.deepEqual(new Set(bus.values("engine_speed")), new Set([1000]));
  await stage.running.gateway.device("engine").runCommand("rechoose", {});
  await stage.until(() => bus.point("engine_speed") === 1100, 2 * SECOND);
  await bus.says(/^online/);
});

onBus("each trouble of an adapter is named, and passes by itself", async (_stage, bus) => {
  const running = { engine: [100, engineSpeed(800)] };
  bus.answers = { L: "\x07" };
  await bus.start({ listenOnly: true });
  await bus.says(/^offline: the adapter refuses to open.*listenOnly/);
  bus.answers = { F: "FA4\r" };
  await bus.says(/^offline: the bus has errors and no frames, so the bit rate may be wrong/);
  [bus.answers, bus.sending] = [{}, running];
  await bus.says(/^online/);
  bus.say("F08\r");
  await bus.says(/^degraded: frames have been dropped/);
  await bus.says(/^online/);
  bus.say("sb256256\r");
  bus.isOpen = false;
  await bus.says(/^offline: the controller is bus-off/);
  await bus.says(/^online/);
  // An adapter that has lost its power is closed.
  bus.isOpen = false;
  await bus.says(/^offline: nothing received for 5000 ms/);
  await bus.says(/^online/);
  const { droppedFrames, busOffs } = bus.status().counters;
  assert.deepEqual([droppedFrames, busOffs, bus.commands.includes("O")], [1, 1, false]);
});

onBus("the identifier that a DBC file declares takes over from another, which is told", async (stage, bus) => {
  const dbc = 'BO_ 2565810163 Pack: 8 X\n SG_ volts : 0|8@1+ (1,0) [0|0] "V" X\nBA_ "ProtocolType" "J1939";\n';
  stage.machine.disk.write("pack.dbc", dbc);
  bus.sending = { otherPack: [100, "18EF27F4#46"], otherReceiver: [100, "18EF56F3#07"] };
  await bus.start({ profile: undefined, dbc: "pack.dbc", signals: "volts" });
  await stage.sleep(5 * SECOND);
  bus.sending.declared = [100, "18EF27F3#41"];
  await stage.sleep(5 * SECOND);
  assert.match(stage.problems(), /Pack is now read from source 243 as its DBC file declares it/);
  delete bus.sending.declared;
  await stage.sleep(MINUTE);
  assert.deepEqual([...new Set(bus.values("volts"))], [7, 65]);
});

onBus(
  "a fault code is told when it comes, goes or changes its lamp, and a power cut repeats none",
  async (stage, bus) => {
    bus.sending = { engine: [1000, activeFaults([[110, 0], [520_193, 31]])], brakes: [1000, activeFaults([], 11)] };
    await bus.start();
    await stage.sleep(10 * SECOND);
    await stage.powerCut(SECOND);
    await stage.sleep(10 * SECOND);
    await stage.powerCut(SECOND, () => bus.sending = { engine: [1000, activeFaults([[110, 0]])] });
    await stage.sleep(10 * SECOND);
    bus.sending.engine[1] = activeFaults([[110, 0]])[0].replace("#04", "#10");
    await stage.sleep(10 * SECOND);
    assert.deepEqual(bus.faults(), ["+0/110/0", "+0/520193/31", "-0/520193/31", "+0/110/0"]);
    const lamps = stage.consumer().from("engine", "faults").map(({ metrics }) => metrics.lamps);
    assert.deepEqual(lamps, ["warning", "warning", "warning", "stop"]);
    assert.deepEqual(await stage.running.gateway.device("engine").runCommand("faults", {}), [
      { source: 0, spn: 110, fmi: 0, occurrences: 1, lamps: "stop" },
    ]);
  },
);

onBus("a device clears the fault codes that it no longer hears, under its own name", async (stage, bus) => {
  bus.sending = { engine: [1000, activeFaults([[110, 0]])], gears: [1000, activeFaults([[177, 0], [161, 2]], 3)] };
  await bus.start();
  for (const devices of [{ engine: bus.entry({ address: 0 }) }, { motor: bus.entry({ address: 0 }) }]) {
    await stage.sleep(5 * SECOND);
    await stage.reload({ devices });
  }
  await stage.sleep(5 * SECOND);
  const told = (name) =>
    stage.consumer().from(name, "faults").map(({ metrics }) => metrics.active ? metrics.spn : -metrics.spn);
  assert.deepEqual([told("engine"), told("motor")], [[110, 177, 161, -177, -161, -110], [110]]);
});

onBus("a fault code that comes and goes each second is held to a rate, and ends up true", async (stage, bus) => {
  await bus.start();
  for (let second = 0; second < 600; second++) {
    await stage.sleep(SECOND);
    bus.send([engineSpeed(800), ...activeFaults(second % 2 ? [] : [[100, 1]])]);
  }
  await stage.sleep(MINUTE);
  assert(bus.faults().length > 100 && bus.faults().length < 170, `${bus.faults().length}`);
  assert.equal(bus.faults().at(-1), "-0/100/1");
});
