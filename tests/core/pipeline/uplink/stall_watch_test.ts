// Telling a broker that does not answer a message from a link that is slow.

import assert from "node:assert/strict";
import { StallWatch } from "../../../../core/pipeline/uplink/send/stall_watch.ts";
import { virtualTime } from "../../../support/virtual_time.ts";

function watching(flights, congestionTimeoutMs?) {
  const time = virtualTime(0);
  const [pings, failures] = [[], []];
  const connection = { ping: (answered) => pings.push(answered), fail: (reason) => failures.push(reason) };
  const watch = new StallWatch(connection, { all: () => flights }, congestionTimeoutMs);
  return {
    watch,
    pings,
    failures,
    /** Returns how many pings and failures there have been. */
    async checkAt(atMs) {
      await time.run(atMs);
      watch.check(5000);
      return [pings.length, failures.length];
    },
    [Symbol.dispose]: () => time[Symbol.dispose](),
  };
}

Deno.test("a message with no answer is followed by one ping, and is a stall only 5 s after that is answered", async () => {
  for (const step of ["sent", "released"]) {
    using box = watching([{ step: "ready", sentMs: 0 }, { step, sentMs: 1000 }]);
    assert.deepEqual([await box.checkAt(1499), await box.checkAt(1500), await box.checkAt(60_000)], [[0, 0], [1, 0], [
      1,
      0,
    ]]);
    box.pings[0]();
    assert.deepEqual([await box.checkAt(64_999), box.watch.hasStalled], [[1, 0], false]);
    assert.deepEqual([await box.checkAt(65_000), box.watch.hasStalled], [[1, 1], true]);
  }
});

Deno.test("each message has its own time as the oldest, and one that is sent after the ping needs another", async () => {
  const flights = [0, 0, 0].map((sentMs) => ({ step: "sent", sentMs }));
  using box = watching(flights);
  await box.checkAt(500);
  flights[2].sentMs = 501;
  box.pings[0]();
  flights.shift();
  assert.deepEqual([await box.checkAt(5000), await box.checkAt(9999)], [[1, 0], [1, 0]]);
  flights.shift();
  assert.deepEqual(await box.checkAt(10_000), [2, 0]);
  flights.shift();
  assert.deepEqual(await box.checkAt(60_000), [2, 0]);
});

Deno.test("the congestion timeout runs from the oldest message or the last answer, and is no stall", async () => {
  using box = watching([{ step: "sent", sentMs: 1000 }], 300);
  assert.deepEqual(await box.checkAt(1299), [0, 0]);
  box.watch.noteAnswer();
  assert.deepEqual([await box.checkAt(1598), await box.checkAt(1599)], [[1, 0], [1, 1]]);
  assert.deepEqual([box.failures, box.watch.hasStalled], [["the broker has confirmed nothing for 300 ms"], false]);
});
