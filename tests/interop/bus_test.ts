// The manual's bus as a real process, with Mosquitto behind a far link that is cut, and with kills.

import assert from "node:assert/strict";
import { pause, tempDirectory, until } from "../support/basics.ts";
import { metresAt } from "../support/bus.ts";
import { faultyProxy } from "../support/faulty_proxy.ts";
import { liveBus } from "../support/live_bus.ts";
import { installPacked, startMosquitto, subscribe } from "./peers.ts";

const STOPS = 6;

Deno.test("each passenger of the bus arrives once, with the place of the stop", async () => {
  using directory = tempDirectory();
  await using broker = await startMosquitto(directory);
  await using subscriber = await subscribe(broker, "acme/bus17/#", 2);
  await using link = await faultyProxy(broker.port, 300);
  await using bus = await liveBus(`mqtt://127.0.0.1:${link.port}`);
  const packed = await installPacked(directory);
  let sluice = await packed.start(bus.config);
  await using _last = { [Symbol.asyncDispose]: () => sluice.stop("SIGKILL") };
  const allSeen = () => Promise.all(bus.doors.map((door) => door.seen()));
  const arrived = async () => {
    const { body } = await sluice.api("GET", "/api/position");
    return Math.abs(metresAt(body ?? {}) - bus.metres) < 5;
  };

  for (let stop = 1; stop <= STOPS; stop++) {
    bus.metres = 1000 * stop;
    await until("the fix", arrived);
    await allSeen();
    for (const door of bus.doors) {
      Object.assign(door, { isDoorOpen: true, totals: { ...door.totals, in: door.totals.in + stop } });
    }
    await allSeen();
    if (stop % 3 === 0) {
      await sluice.stop("SIGKILL");
      bus.metres += 500;
      for (const door of bus.doors) Object.assign(door, { isDoorOpen: false, totals: { in: 0, out: 0 } });
      sluice = await packed.start(bus.config);
      continue;
    }
    for (const door of bus.doors) door.isDoorOpen = false;
    await pause(300);
    link.hit("cut");
  }
  const byStop = (subtopic) => {
    const lines = subscriber.lines.filter((line) => line.split(" ")[0].endsWith(subtopic));
    const people = Array(STOPS).fill(0);
    for (const { position, metrics } of lines.map((line) => JSON.parse(line.slice(line.indexOf(" "))))) {
      people[Math.round(metresAt(position) / 100) / 10 - 1] += metrics.in;
    }
    return people;
  };
  await until("the last stop", () => byStop("/stops").at(-1) > 0, 30_000);
  const truth = Array.from({ length: STOPS }, (_, index) => 3 * (index + 1));
  assert.deepEqual([byStop("/counts"), byStop("/stops")], [truth, truth]);
  const { traffic } = (await sluice.api("GET", "/api/uplink")).body;
  assert(traffic.month.sentBytes > traffic.sinceStart.sentBytes);
});

Deno.test("two gateways with one id on Mosquitto are both told so", async () => {
  await using stack = new AsyncDisposableStack();
  const broker = stack.use(await startMosquitto(stack.use(tempDirectory())));
  const twins = await Promise.all(
    [1, 2].map(async () =>
      stack.use(await (await installPacked(stack.use(tempDirectory()))).start({ mqtt: { url: broker.url } }))
    ),
  );
  for (const twin of twins) {
    await until(
      "the diagnosis",
      async () => /same client id, "gw1"/.test((await twin.api("GET", "/api/uplink")).body.reason),
      40_000,
    );
    assert.doesNotMatch(twin.stderr, /refuses Kura/);
  }
});
