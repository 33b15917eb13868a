import { memoized } from "../../../base/memo.ts";
import type { Channel } from "./client.ts";

const byOwnPeriod = memoized((channels: readonly Channel[]) =>
  Map.groupBy(channels.filter(({ unreadable }) => unreadable === undefined), ({ everyMs }) => everyMs)
);

/** The channels that are polled, by period, shortest first. `everyMs` is for those that have none of their own. */
export function pollGroups<C extends Channel>(channels: readonly C[], everyMs: number): Map<number, readonly C[]> {
  const groups = new Map<number, readonly C[]>();
  for (const [ownMs = everyMs, members] of byOwnPeriod(channels) as Map<number | undefined, C[]>) {
    const merged = groups.has(ownMs) ? new Set([...groups.get(ownMs)!, ...members]) : undefined;
    groups.set(ownMs, merged ? channels.filter((channel) => merged.has(channel)) : members);
  }
  return new Map([...groups].sort(([a], [b]) => a - b));
}
