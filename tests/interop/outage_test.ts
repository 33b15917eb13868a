import assert from "node:assert/strict";
import * as fc from "fast-check";
import { freePort, pause, SEEDED, tempDirectory, until } from "../support/basics.ts";
import { faultyProxy } from "../support/faulty_proxy.ts";
import { installPacked, peerFile, startMosquitto, subscribe } from "./peers.ts";
import { buildC } from "./peers/build_c.ts";

const MESSAGES = 100_000;
const PUBLISHERS = 48;

for (const qos of [1, 2]) {
  Deno.test(`QoS ${qos}: ${MESSAGES} messages through cuts, stalls, black holes, SIGKILLs and clock steps`, async () => {
    using directory = tempDirectory();
    await using broker = await startMosquitto(directory, freePort(), ["max_inflight_messages 100"]);
    await using subscriber = await subscribe(broker, "#", qos);
    await using proxy = await faultyProxy(broker.port);
    const packed = await installPacked(directory);
    const moreEnv = { LD_PRELOAD: await buildC(peerFile("jumping_clock.c"), ["-shared", "-fPIC"]) };
    const url = `mqtt://127.0.0.1:${proxy.port}`;
    const config = {
      mqtt: { url, qos, keepAliveSeconds: 1, maxInFlight: 100, minReconnectDelayMs: 20, maxReconnectDelayMs: 100 },
      // No device answers there, but each failed poll is a message with the gateway's own time in it.
      devices: {
        clock: {
          driver: "modbus",
          host: `127.0.0.1:${freePort()}`,
          everyMs: 100,
          points: { a: { table: "coil", address: 0 } },
        },
      },
    };
    const fault = fc.constantFrom("cut", "cut", "cut", "stall", "stall", "blackHole", "lostReplies", "kill", "kill");
    const plan = await fc.sample(fc.noBias(fc.tuple(fault, fc.integer({ min: 300, max: 2500 }))), {
      ...SEEDED,
      numRuns: 1000,
    });

    let sluice = await packed.start(config, { moreEnv });
    await using _last = { [Symbol.asyncDispose]: () => sluice.stop("SIGKILL") };
    const acknowledged = new Map();
    let attempts = 0;
    const publishing = Promise.all(Array.from({ length: PUBLISHERS }, async () => {
      while (acknowledged.size < MESSAGES) {
        const payload = `${attempts++}`;
        const response = await sluice.api("POST", "/api/messages", { topic: "load", payload }).catch(() => pause(100));
        if (response !== undefined) acknowledged.set(payload, response.body.id ?? assert.fail(response.text));
      }
    }));

    // Faults are spaced by progress, so that all of them land while messages are in flight, however slow the machine.
    const hits = {};
    const bytesPerLine = "load 12345\n".length;
    for (const [fault, afterMessages] of plan) {
      const mark = subscriber.stdout.length + afterMessages * bytesPerLine;
      if (mark > MESSAGES * (bytesPerLine - 0.2)) break;
      await until("progress", () => subscriber.stdout.length >= mark, 60_000);
      if (fault === "kill") {
        await sluice.stop("SIGKILL");
        sluice = await packed.start(config, { moreEnv });
      }
      if (fault === "kill" || proxy.hit(fault) > 0) hits[fault] = (hits[fault] ?? 0) + 1;
    }
    await publishing;
    await sluice.api("POST", "/api/messages", { topic: "end", payload: "end" });
    await until("the last message", () => subscriber.stdout.includes("\nend end\n"), 120_000);

    const arrivals = subscriber.payloads("load");
    const firstArrivals = [...new Set(arrivals)];
    const ids = firstArrivals.filter((payload) => acknowledged.has(payload)).map((payload) =>
      acknowledged.get(payload)
    );
    const repeated = arrivals.length - firstArrivals.length;
    console.log(
      `${acknowledged.size} acknowledged, ${acknowledged.size - ids.length} lost, ${repeated} repeated`,
      hits,
    );
    assert(Object.keys(hits).length === 5 && Object.values(hits).every((count) => count >= 2), "too few faults");
    assert.equal(ids.length, acknowledged.size, "messages were lost");
    assert.equal(ids.findIndex((id, index) => id <= ids[index - 1]), -1, "they came out of order");
    assert.equal(repeated > 0, qos === 1, `${repeated} repeated`);

    const readings = subscriber.payloads("acme/gw1/clock/data").map((payload) => JSON.parse(payload));
    assert(readings.some(({ sentOn }) => Math.abs(sentOn - Date.now()) > 1e11), "the clock has not jumped");
    assert.deepEqual(readings.filter(({ sentOn, metrics }) => sentOn < 1e6 && metrics.clock_unset !== true), []);
  });
}
