// Faults of TCP and of scheduling, each against a device that misbehaves in that way.

import assert from "node:assert/strict";
import { bytes } from "../../support/basics.ts";
import { holding, virtualDevice, virtualSite } from "../../support/modbus_virtual.ts";

const HOST = { host: "127.0.0.1" };
const TWO_BLOCKS = { points: { a: holding(0), b: holding(10) } };
const TWO_GROUPS = { everyMs: 100, points: { fast: holding(0), slow: holding(10, { everyMs: 60_000 }) } };

Deno.test("half-open TCP: the socket is replaced after three silent requests", async () => {
  await using site = await virtualDevice({}, ({ index, send, reply, connection }) => {
    if (index === 0 || connection.openedMs > 0) send(reply());
  }, HOST);
  await site.pass(3500);
  assert.deepEqual([site.metrics().map(({ a }) => a), site.connections.length], [[100, undefined, undefined, 100], 2]);
});

Deno.test("late TCP reply: it does not shift the stream", async () => {
  await using site = await virtualDevice({ ...TWO_BLOCKS, timeoutMs: 500, retries: 0 }, ({ index, send, reply }) => {
    send(reply(), index === 1 ? 2100 : 200);
  }, HOST);
  await site.pass(3900);
  assert.deepEqual(site.metrics().map(({ a, b }) => [a, b]), [[100, undefined], [100, 110], [100, 110], [100, 110]]);
  assert.equal(site.counters().discardedBytes, 11);
});

Deno.test("a TCP reply that is cut off does not swallow the next", async () => {
  await using site = await virtualDevice(
    {},
    ({ index, send, reply }) => send(reply().subarray(0, index ? 99 : 9)),
    HOST,
  );
  await site.pass(500);
  assert.deepEqual([site.metrics(), site.connections.length], [[{ a: 100 }], 2]);
});

Deno.test("several requests in one segment: only one is ever in flight", async () => {
  await using site = await virtualSite({ d: TWO_GROUPS, e: { ...TWO_BLOCKS, unitId: 2 } }, undefined, HOST);
  await site.start().pass(50);
  assert.deepEqual(site.requests.map(({ atMs }) => atMs), [0, 5, 10, 15]);
});

for (
  const [name, spoil, cure, reason] of [
    [
      "transaction id 0",
      (frame) => frame.fill(0, 0, 2),
      { checkTransactionId: false },
      /received 00 00 00 00 00 05.*checkTransactionId/,
    ],
    ["another unit id", (frame) => frame.with(6, 255), { checkUnitId: false }, /received ff 03 02.*checkUnitId/],
  ]
) {
  Deno.test(`off-spec MBAP, ${name}: the bytes are shown, and a named option accepts it`, async () => {
    for (const entry of [{}, cure]) {
      await using site = await virtualDevice(entry, ({ send, reply }) => send(spoil(reply())), HOST);
      await site.pass(900);
      if (entry === cure) assert.deepEqual(site.metrics(), [{ a: 100 }]);
      else assert.match(site.metrics()[0].a_error, reason);
    }
  });
}

Deno.test("off-spec MBAP, a greeting: the bytes are shown, and connectDelayMs drops it", async () => {
  for (const connectDelayMs of [0, 50]) {
    const onOpen = (send) => send(new TextEncoder().encode("Welcome\r\n"), 1);
    await using site = await virtualDevice({ connectDelayMs, retries: 0 }, undefined, { ...HOST, onOpen });
    await site.pass(200);
    if (connectDelayMs) assert.deepEqual(site.metrics(), [{ a: 100 }]);
    else assert.match(site.metrics()[0].a_error, /received 57 65 6c.*connectDelayMs/);
  }
});

Deno.test("first request after connect is ignored: one timeout keeps the connection, and a delay avoids it", async () => {
  for (const connectDelayMs of [0, 1500]) {
    await using site = await virtualDevice({ connectDelayMs }, ({ atMs, connection, send, reply }) => {
      if (atMs - connection.openedMs > 50) send(reply());
    }, HOST);
    await site.pass(1900);
    assert.deepEqual([site.metrics()[0], site.connections.length, site.counters().retries], [
      { a: 100 },
      1,
      connectDelayMs ? 0 : 1,
    ]);
  }
});

Deno.test("device takes one client only: the connection is released between polls", async () => {
  await using site = await virtualDevice(
    { keepConnected: false, points: { a: holding(0, { writable: true }), b: holding(9) } },
    undefined,
    HOST,
  );
  await site.pass(2500);
  assert.deepEqual(site.connections.map(({ isOpen }) => isOpen), [false, false, false]);
  await site.write("a", 7);
  await site.pass(900);
  assert.deepEqual(site.metrics().map(({ a }) => a), [100, 100, 100, 7]);
});

for (const [everyMs, timeoutMs] of [[1, 1000], [250, 1000], [250, 200], [1000, 3000]]) {
  Deno.test(`one dead unit of ten: the others keep 90 % of their rate (every ${everyMs} ms, timeout ${timeoutMs} ms)`, async () => {
    const pollsWithDead = async (deadId) => {
      const entries = Array.from(
        { length: 10 },
        (_, index) => [`d${index + 1}`, { ...TWO_BLOCKS, unitId: index + 1, everyMs, timeoutMs }],
      );
      await using site = await virtualSite(Object.fromEntries(entries), ({ unitId, send, reply }) => {
        if (unitId !== deadId) send(reply(), 8);
      }, { port: { baud: 19200 } });
      await site.start().pass(60 * timeoutMs);
      return entries.slice(0, 9).map(([name]) => site.metrics(name).filter(({ b }) => b === 110).length);
    };
    const [healthy, degraded] = [await pollsWithDead(), await pollsWithDead(10)];
    healthy.forEach((polls, index) =>
      assert(polls > 40 && degraded[index] >= 0.9 * polls, `${degraded[index]} of ${polls}`)
    );
  });
}

Deno.test("polling outruns the bus: turns are skipped and counted, and a write still goes first", async () => {
  const points = { a: holding(0, { writable: true }), b: holding(10), c: holding(20, { everyMs: 15 }) };
  await using site = await virtualDevice({ everyMs: 10, points }, ({ send, reply }) => send(reply(), 50));
  await site.pass(10_000);
  const sent = site.requests.length;
  await site.write("a", 1);
  assert.equal(site.requests[sent].hex, "0600000001");
  assert(site.counters().overruns > 1000 && sent < 200);
});

Deno.test("busy or slow device: it is asked again a bounded number of times, and its response times show", async () => {
  await using site = await virtualDevice({ retries: 2, timeoutMs: 600 }, ({ index, send, reply }) => {
    send(index === 2 ? reply() : reply(bytes("83 06")), index === 2 ? 400 : 10);
  });
  await site.pass(1900);
  assert.deepEqual(site.metrics(), [{ a: 100 }, { a_error: "exception 6 (server device busy)" }]);
  const { retries, lastResponseMs, meanResponseMs, maxResponseMs, exceptions } = site.counters();
  assert.deepEqual([retries, lastResponseMs, meanResponseMs, maxResponseMs, exceptions], [4, 10, 75, 400, 1]);
});

Deno.test("poll groups keep their own periods, and each message has only what was read", async () => {
  await using site = await virtualDevice({
    everyMs: 100,
    points: { fast: holding(0), slow: holding(1, { everyMs: 500 }) },
  });
  await site.pass(990);
  const count = (text) => site.metrics().filter((metrics) => JSON.stringify(metrics) === text).length;
  assert.deepEqual([count('{"fast":100}'), count('{"slow":101}'), site.metrics().length], [10, 2, 12]);
  assert.equal(site.devices.d.status().state, "online");
});

Deno.test("stale values: a slow group turns bad when its device dies, and good when it is back", async () => {
  await using site = await virtualDevice(
    TWO_GROUPS,
    ({ atMs, send, reply }) => (atMs < 500 || atMs > 3000) && send(reply()),
  );
  const state = () => [site.devices.d.status().state, site.devices.d.point("slow").value];
  await site.pass(2000);
  assert.deepEqual(state(), ["offline", null]);
  await site.pass(3000);
  assert.deepEqual(state(), ["online", 110]);
});

Deno.test("groups that the device ignores neither spoil nor starve another", async () => {
  const points = {
    alike: holding(0),
    other: { table: "input", address: 0, everyMs: 30 },
    good: holding(10, { everyMs: 1000 }),
  };
  await using site = await virtualDevice(
    { everyMs: 100, points },
    ({ pdu, send, reply }) => pdu[2] === 10 && send(reply()),
  );
  await site.pass(20_000);
  const reports = site.metrics().filter((metrics) => "good" in metrics || "good_error" in metrics);
  assert(reports.length >= 15 && reports.every(({ good }) => good === 110), JSON.stringify(reports));
  assert.equal(site.devices.d.status().state, "degraded");
});

Deno.test("a point's own deadband rules its reports, and a change of quality passes", async () => {
  const entry = { retries: 0, report: { when: "change" }, points: { a: holding(0, { scale: 0.1, deadband: 0.25 }) } };
  await using site = await virtualDevice(entry, ({ index, tables, send, reply }) => {
    tables.holding[0] = 100 + index;
    send(index === 4 ? reply(bytes("83 04")) : reply());
  });
  await site.pass(6500);
  assert.deepEqual(site.metrics(), [{ a: 10 }, { a: 10.3 }, { a_error: "exception 4 (server device failure)" }, {
    a: 10.5,
  }]);
});
