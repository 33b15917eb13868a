import assert from "node:assert/strict";
import * as fc from "fast-check";
import { freePort, pause, SEEDED, tempDirectory, until } from "../support/basics.ts";
import { installPacked, startLibmodbusServer, startMosquitto, subscribe } from "./peers.ts";

const ROUNDS = 50;
const PUBLISHERS = 6;

/** Posts until the gateway dies. A payload names its publisher's attempt, so that one never sent would show. */
async function publishUntilKilled(sluice, sent: Set<string>, acknowledged: Map<string, number>) {
  for (;;) {
    const payload = `${sent.size} ${"x".repeat(sent.size % 300)}.`;
    sent.add(payload);
    const response = await sluice.api("POST", "/api/messages", { topic: "load", payload }).catch(() => undefined);
    if (response === undefined) return;
    assert.equal(response.status, 202, response.text);
    acknowledged.set(payload, response.body.id);
  }
}

Deno.test(`${ROUNDS} rounds of SIGKILL under load, with broker outages, lose no acknowledged message`, async () => {
  using directory = tempDirectory();
  await using meter = await startLibmodbusServer();
  const packed = await installPacked(directory);
  const port = freePort();
  let broker = await startMosquitto(directory, port);
  await using _lastBroker = { [Symbol.asyncDispose]: () => broker.stop() };
  await using subscriber = await subscribe(broker);
  const config = {
    mqtt: { url: broker.url, maxReconnectDelayMs: 100 },
    ports: { bus: { path: meter.path, baud: 115200 } },
    devices: { meter: { driver: "modbus", port: "bus", everyMs: 10, points: { a: { table: "holding", address: 1 } } } },
  };
  const toggleBroker = async () =>
    broker.hasEnded ? broker = await startMosquitto(directory, port) : await broker.stop();
  const rounds = await fc.sample(
    fc.noBias(fc.record({ killAfterMs: fc.integer({ min: 20, max: 600 }), toggleAfterMs: fc.nat(700) })),
    { ...SEEDED, numRuns: ROUNDS },
  );

  const sent = new Set<string>();
  const acknowledged = new Map<string, number>();
  for (const { killAfterMs, toggleAfterMs } of rounds) {
    await using sluice = await packed.start(config);
    const [status] = await Promise.all([
      pause(killAfterMs).then(() => sluice.stop("SIGKILL")),
      // So the broker stops or starts in every round: sometimes before the kill, sometimes after.
      pause(toggleAfterMs).then(toggleBroker),
      ...Array.from({ length: PUBLISHERS }, () => publishUntilKilled(sluice, sent, acknowledged)),
    ]);
    assert.equal(status.signal, "SIGKILL", sluice.stderr);
  }

  if (broker.hasEnded) await toggleBroker();
  await using sluice = await packed.start({ mqtt: config.mqtt });
  await sluice.api("POST", "/api/messages", { topic: "end", payload: "end" });
  await until("the last message", () => subscriber.stdout.includes("\nend end\n"), 120_000);

  const arrivals = subscriber.payloads("load");
  const firstArrivals = [...new Set(arrivals)];
  const arrivedIds = firstArrivals.filter((payload) => acknowledged.has(payload)).map((each) => acknowledged.get(each));
  const readings = [...new Set(subscriber.payloads("acme/gw1/meter/data"))].map((payload) => JSON.parse(payload));
  console.log(
    `${acknowledged.size} acknowledged, ${acknowledged.size - arrivedIds.length} lost, ` +
      `${arrivals.length - firstArrivals.length} repeated; ${readings.length} readings`,
  );
  assert(acknowledged.size > 10 * ROUNDS && readings.length > ROUNDS, "there was too little load to prove anything");
  assert.equal(arrivedIds.length, acknowledged.size, "messages were lost");
  assert.equal(arrivedIds.findIndex((id, index) => id <= arrivedIds[index - 1]), -1, "ids came out of order, or twice");
  assert.deepEqual(firstArrivals.filter((payload) => !sent.has(payload)), []);
  assert.deepEqual(readings.filter(({ metrics }) => metrics.a !== 1001 && metrics.a_error === undefined), []);
  assert.equal(readings.findIndex(({ sentOn }, index) => sentOn < readings[index - 1]?.sentOn), -1);
});
