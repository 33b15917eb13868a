// The standard bus's devices on real sockets, in real time.

import { sleep } from "../../core/base/timing.ts";
import { busConfig, DOORS, sentencesOf } from "./bus.ts";
import { testCounter } from "./pcn.ts";
import { tcpServer } from "./servers.ts";

const [STOP_EVERY_MS, DWELL_MS, PEOPLE_AT_A_DOOR] = [120_000, 15_000, 4];

export async function liveBus(brokerUrl: string) {
  const resources = new AsyncDisposableStack();
  const sockets = new Set();
  const gps = resources.use(await tcpServer((socket) => sockets.add(socket.on("close", () => sockets.delete(socket)))));
  const doors = await Promise.all(DOORS.map(async () => resources.use(await testCounter())));
  const ended = new AbortController();
  const fixes = setInterval(() => {
    const text = sentencesOf(
      Date.now(),
      bus.metres += bus.speed,
      bus.speed && bus.speed + Math.random(),
      360 * Math.random(),
    );
    for (const socket of sockets) socket.write(text);
  }, 1000);
  resources.defer(() => (clearInterval(fixes), ended.abort()));
  const bus = {
    doors,
    metres: 0,
    speed: 0,
    config: busConfig(brokerUrl, `127.0.0.1:${gps.port}`, doors.map(({ host }) => host)),
    /** Drives, and stops every 2 minutes, until it is disposed of. */
    async runTimetable() {
      const pause = (delayMs) => sleep(delayMs, ended.signal);
      while (!ended.signal.aborted) {
        await pause((STOP_EVERY_MS - DWELL_MS) / 2, bus.speed = 8);
        bus.speed = 0;
        for (const door of doors) door.isDoorOpen = true;
        for (let turn = 0; turn < PEOPLE_AT_A_DOOR * doors.length; turn++) {
          await pause(1000);
          doors[turn % doors.length].pass(turn % 2 === 0 ? "in" : "out");
        }
        for (const door of doors) await pause(1000).then(() => door.isDoorOpen = false);
        await pause((STOP_EVERY_MS - DWELL_MS) / 2, bus.speed = 8);
      }
    },
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
  return bus;
}
