// A store that cannot be opened until some time after the start, or that cannot be written for a while.

import assert from "node:assert/strict";
import { MINUTE, play, SECOND } from "./scenario.ts";

async function restartWithLateStore(stage, beforeOpening = () => {}) {
  const { machine } = stage;
  machine.kill();
  await stage.sleep(SECOND);
  Object.assign(machine.clock, { boots: machine.clock.boots + 1, bootedMs: stage.nowMs - 9000 });
  machine.disk.fault = "opening";
  await machine.start();
  await stage.sleep(5 * SECOND);
  beforeOpening();
  machine.disk.fault = undefined;
  await stage.sleep(5 * SECOND);
}

Deno.test("what it has set aside is tried again", () =>
  play({}, async (stage) => {
    stage.fail("acl", 10 * SECOND, { code: 0x87, by: "answer", forbids: (topic) => topic.includes("m0") });
    await stage.start({ devices: stage.meters(2) });
    await stage.sleep(9 * SECOND);
    assert(stage.status().store.setAside > 0);
    await stage.sleep(500);
    await restartWithLateStore(stage);
    await stage.until(() => stage.status().store.setAside === 0, MINUTE);
  }));

Deno.test("an alarm that is told again keeps its time when the clock is corrected", () =>
  play({}, async (stage) => {
    const [meter, { clock }] = [stage.meter(0), stage.machine];
    const guard = {
      driver: "computed",
      points: { high: { expr: "meter.power > 500", alarm: { severity: "warning" } } },
    };
    await stage.start({ devices: { meter: meter.entry, guard } });
    await stage.sleep(5 * SECOND);
    await stage.sleep(SECOND, meter.setPower(900));
    const { sentOn, metrics } = stage.consumer().from("guard", "alarm").at(-1);
    await restartWithLateStore(stage, () => (clock.errorMs = -7000, stage.outage(8 * SECOND)));
    await stage.sleep(30 * SECOND, clock.errorMs = 0);
    const told = stage.consumer().from("guard", "alarm").filter((each) => each.metrics.sequence === metrics.sequence);
    assert.deepEqual(told.map((each) => each.sentOn), [sentOn, sentOn]);
  }));

Deno.test("a disk that takes writes again is found to, although a state waits to be saved whenever it is tested", () =>
  play({}, async (stage) => {
    await stage.start({ devices: stage.meters(1) });
    const stateAfter = async (lengthMs, fault) => {
      stage.machine.disk.fault = fault;
      for (const endMs = stage.nowMs + lengthMs; stage.nowMs < endMs; await stage.sleep(20)) {
        stage.running.gateway.savedStateOf("test").save("time", stage.nowMs, fault ? "now" : "later");
      }
      return stage.status().store.state;
    };
    assert.deepEqual([await stateAfter(2 * SECOND, "writes"), await stateAfter(6 * SECOND, undefined)], [
      "failing",
      "ok",
    ]);
  }));
