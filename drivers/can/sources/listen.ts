import { sleep } from "../../../core/base/timing.ts";
import type { CanBus } from "./bus.ts";
import type { TakeFrame } from "./source.ts";

const CHECK_EVERY_MS = 100;

/** Hands on each frame until the time is up, `stopping` aborts or the bus is lost. Resolves to why, if it is lost. */
export async function listenFor(
  bus: CanBus,
  durationMs: number,
  take: TakeFrame,
  stopping: AbortSignal = new AbortController().signal,
): Promise<string | undefined> {
  const [listening, endMs] = [new AbortController(), performance.now() + durationMs];
  const following = bus.follow(listening.signal, take);
  while (bus.outage === undefined && performance.now() < endMs && !stopping.aborted) {
    await sleep(CHECK_EVERY_MS, stopping);
    bus.check(performance.now(), false);
  }
  listening.abort();
  await following;
  return bus.outage;
}
