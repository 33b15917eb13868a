// The count of bytes, and the budget.

import assert from "node:assert/strict";
import { TRUE_START_MS } from "../machine/clock.ts";
import { HOUR, MINUTE, play, SECOND } from "./scenario.ts";

const bothWays = ({ sentBytes, receivedBytes }) => sentBytes + receivedBytes;
const historyOf = (stage) => stage.running.gateway.uplink.traffic.meter.history();
const setDate = (stage, iso) => stage.machine.clock.errorMs = Date.parse(iso) - TRUE_START_MS - stage.nowMs;

Deno.test("bytes are counted by day and month across a stop, and those of an unset clock go to the day that it is set to", () =>
  play({}, async (stage) => {
    setDate(stage, "2027-01-31T23:59:00Z");
    await stage.start({ devices: stage.meters(1, { everyMs: SECOND }) });
    await stage.sleep(2 * MINUTE);
    await stage.running.stop();
    const [atSocket, { segments }] = [bothWays(stage.broker.socket), stage.broker.socket];
    stage.fail("down", 5 * SECOND);
    await stage.powerCut(SECOND);
    const { days, months } = historyOf(stage);
    assert.deepEqual([Object.keys(days), Object.keys(months)], [["2027-01-31", "2027-02-01"], ["2027-01", "2027-02"]]);
    const [january, february] = Object.values(months).map(bothWays);
    // Bytes get their day when they are saved, up to 10 s later.
    assert(Math.abs(january / february - 1) < 0.25, `${january} and ${february}`);
    // A message and its confirmation are two segments, and TCP acknowledges the second.
    assert(Math.abs((january + february) / (atSocket + 78 * segments) - 1) < 0.05);

    await stage.sleep(MINUTE);
    const undated = bothWays(stage.status().uplink.traffic.month) - february;
    assert(undated > 10_000);
    setDate(stage, "2027-02-02T10:00:00Z");
    assert.equal(bothWays(historyOf(stage).days["2027-02-02"]), undated);
  }));

Deno.test("a budget thins raw readings evenly, lets counts and alarms go, says so, and survives power cuts", () =>
  play({ latencyMs: 150 }, async (stage) => {
    const [door, meter] = [stage.door(), stage.meter(9, { everyMs: SECOND })];
    const devices = {
      ...stage.meters(3, { everyMs: SECOND }),
      meter: meter.entry,
      door: { driver: "pcn", host: door.host, everyMs: 1000, report: { when: "never" } },
      guard: {
        driver: "computed",
        report: { when: "never" },
        points: { high: { expr: "meter.power > 500", alarm: { severity: "warning" } } },
      },
    };
    await stage.start({ mqtt: { keepAliveSeconds: 600, budget: { mbPerMonth: 36 } }, devices });
    for (let turn = 0; turn < 12; turn++) {
      await stage.sleep(10 * MINUTE);
      meter.setPower(turn % 2 === 0 ? 900 : 100);
      await door.cycle(1);
      await stage.sleep(2 * SECOND);
      assert.equal(stage.consumer().from("door", "counts").filter(({ metrics }) => metrics.in).length, turn + 1);
      if (turn % 3 === 1) await stage.powerCut(SECOND).then(() => stage.machine.clock.errorMs = 0);
    }
    assert.equal(stage.consumer().from("guard", "alarm").filter(({ metrics }) => metrics.sequence > 0).length, 12);
    // The even rate is 49 kB an hour. It starts with an hour's credit, and catches up on the first half of the month.
    const { traffic, budget } = stage.status().uplink;
    const billed = bothWays(stage.broker.socket) + 78 * stage.broker.socket.segments;
    assert(billed > 150_000 && billed < 49_000 * (1 + 2 * 2), `${billed}`);
    assert(Math.abs(bothWays(traffic.month) / billed - 1) < 0.1, `${bothWays(traffic.month)} of ${billed}`);
    assert.deepEqual([budget.action, budget.bytesPerMonth, budget.usedBytes], [
      "thinning",
      36e6,
      bothWays(traffic.month),
    ]);
    assert.match(stage.problems(), /^budget: raw readings are being thinned, to stay within the budget of 36 MB/);
    const lately = ["m0", "m1", "m2"].map((name) =>
      stage.consumer().from(name).filter(({ atMs }) => atMs > HOUR).length
    );
    assert(Math.min(...lately) > 20 && Math.max(...lately) < 1.2 * Math.min(...lately), `${lately}`);
    assert(stage.status().store.messages < 10);

    await stage.reload({ mqtt: { budget: { mbPerMonth: 100_000 } }, devices });
    await stage.until(() => stage.problems() === "", MINUTE);
  }));

Deno.test("a budget that is spent holds the backlog back and lets windows go, and the next month sends it", () =>
  play({}, async (stage) => {
    setDate(stage, "2027-01-31T23:00:00Z");
    const billing = stage.meter(9, { everyMs: 10 * SECOND, report: { when: "window", everyMs: MINUTE } }).entry;
    const devices = { ...stage.meters(1, { everyMs: SECOND }), billing };
    await stage.start({ devices });
    await stage.sleep(20 * MINUTE);
    stage.outage(MINUTE);
    await stage.sleep(50 * SECOND);
    await stage.reload({ mqtt: { budget: { mbPerMonth: 0.2 }, keepAliveSeconds: 600 }, devices });
    const [raw, windows] = ["m0", "billing"].map((name) => stage.consumer().from(name).length);
    await stage.sleep(30 * MINUTE);
    assert.deepEqual(["m0", "billing"].map((name) => stage.consumer().from(name).length), [raw, windows + 31]);
    assert.match(stage.problems(), /held back, since the budget of 0.2 MB a month is spent/);
    await stage.sleep(10 * MINUTE);
    assert(stage.consumer().from("m0").length >= raw + 45);
  }));

Deno.test("a gateway that needs less than its budget is never thinned, also after an outage", () =>
  play({}, async (stage) => {
    await stage.start({ mqtt: { budget: { mbPerMonth: 100 } }, devices: stage.meters(1, { everyMs: 10 * SECOND }) });
    await stage.sleep(10 * MINUTE);
    stage.outage(HOUR / 2);
    await stage.sleep(HOUR);
    assert.equal(new Set(stage.consumer().valuesOf("m0", "tick").map(({ value }) => value)).size, 421);
    assert.deepEqual(stage.story.filter(({ text }) => /budget/.test(text)), []);
  }));

Deno.test("attempts that fail after their handshake are counted, and do not spend the budget", () =>
  play({ version: 3 }, async (stage) => {
    await stage.start({ mqtt: { version: "3.1.1", maxReconnectDelayMs: 1000, budget: { mbPerMonth: 10 } } });
    await stage.sleep(10 * HOUR);
    const { usedBytes } = stage.status().uplink.budget;
    assert(usedBytes > 50_000 && usedBytes < 32_000 + 2 * 10 * 10e6 / 720, `${usedBytes}`);
    stage.broker.traits.version = 4;
    await stage.until(() => stage.status().uplink.connected, 5 * MINUTE);
  }));

Deno.test("a budget that urgent devices will overrun is not said to be kept", () =>
  play({}, async (stage) => {
    await stage.start({ mqtt: { budget: { mbPerMonth: 5 } }, devices: stage.meters(1, { priority: 5 }) });
    await stage.sleep(MINUTE);
    assert(stage.consumer().from("m0").length >= 599);
    assert.match(stage.problems(), /will be overrun at this rate/);
  }));
