import { isClockSet } from "../../base/clock.ts";

const IDS_PER_MS = 10;
const ID_EPOCH_MS = Date.UTC(2026, 0, 1);

/**
 * An id beyond all that can have been given out, for when there is no record of them. Without a clock, it is drawn from
 * the `spread` ids after `atLeast`.
 */
export function freshId(atLeast: number, spread: number = 2 ** 32): number {
  const byClock = isClockSet() ? Math.min(Date.now() - ID_EPOCH_MS, 2 ** 41) * IDS_PER_MS : 0;
  return byClock > atLeast ? byClock : atLeast + Math.ceil(Math.random() * spread);
}
