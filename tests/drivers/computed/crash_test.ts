import assert from "node:assert/strict";
import { pause, tempDirectory, until } from "../../support/basics.ts";
import { seededRandom } from "../../support/manual_plant.ts";
import { startSluice } from "../../support/process.ts";
import { modbusTcpServer, testBroker } from "../../support/servers.ts";

Deno.test("through SIGKILLs, results and windows agree with what the device has answered", async () => {
  using directory = tempDirectory();
  await using broker = await testBroker();
  const random = seededRandom(11);
  // By the number of the request, which is its first register. A failed poll has none.
  const levels = [];
  await using meter = await modbusTcpServer((_, pdu) => {
    // After failed polls, a single register is asked for as a sign of life, which makes no reading.
    if (pdu[4] === 1) return Uint8Array.of(3, 2, 0, 0);
    if (random() < 0.05) return Uint8Array.of(0x83, 0x0b);
    const number = levels.push(Math.floor(random() * 256)) - 1;
    return Uint8Array.of(3, 4, number >> 8, number & 255, 0, levels[number]);
  });
  const points = { n: { register: 40001 }, level: { register: 40002 } };
  const report = { when: "window", everyMs: 200, stats: ["first", "last", "min", "max", "mean", "count"] };
  const results = { n: { expr: "m.n" }, scaled: { expr: "m.level * m.n / 4" }, risen: { expr: "increase(m.n)" } };
  const sections = {
    mqtt: { url: broker.url },
    devices: {
      m: { driver: "modbus", host: `127.0.0.1:${meter.port}`, everyMs: 10, retries: 0, points, report },
      c: { driver: "computed", points: results },
    },
  };
  const metricsOf = (device) =>
    broker.messages.filter(({ topic }) => topic === `acme/gw1/${device}/data`)
      .map(({ payload }) => JSON.parse(payload).metrics);
  for (let run = 0; run < 3; run++) {
    const before = levels.length;
    await using _killed = await startSluice(directory, sections);
    const own = () => metricsOf("m").filter(({ n_first }) => n_first >= before);
    await until("three windows", () => own().length >= 3);
    await pause(random() * 200);
  }

  const good = metricsOf("c").filter(({ n }) => n !== undefined);
  assert(good.length > 10);
  for (const { n, scaled } of good) assert.equal(scaled, levels[n] * n / 4);
  // After each restart, the total may wait for a second reading.
  const totals = good.filter(({ risen }) => risen !== undefined);
  assert(totals.length >= good.length - 2);
  for (const { n, risen } of totals) assert.equal(risen, n - good[0].n);
  for (const window of metricsOf("m").filter(({ n_count }) => n_count > 0)) {
    const samples = levels.slice(window.n_first, window.n_last + 1);
    const mean = samples.reduce((sum, level) => sum + level) / samples.length;
    assert.deepEqual(
      [window.level_min, window.level_max, window.level_mean, window.level_count],
      [Math.min(...samples), Math.max(...samples), mean, samples.length],
    );
  }
});
