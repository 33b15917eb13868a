// Work on the messages that are set aside, in steps small enough to let commits in between.

import type { Call } from "../../../base/remote_calls.ts";
import type { Settlement } from "../sqlite/database.ts";
import type { StoreCalls } from "../sqlite/store_calls.ts";
import type { FileTotals } from "../sqlite/store_file.ts";

export interface Settled {
  count: number;
  /** The position of the last message that was retried or dropped. */
  last: number;
}

export async function settleInSteps(
  call: Call<StoreCalls>,
  { fate, after, maxMessages, source }: Settlement,
  onStep: (totals: FileTotals, last: number | undefined) => void,
): Promise<Settled> {
  const settled = { count: 0, last: 0 };
  // The scan goes only forwards, or messages that the broker rejects again would go round for ever.
  for (let next: number | null = after; next !== null && settled.count < maxMessages;) {
    const request: Settlement = { fate, after: next, maxMessages: maxMessages - settled.count, source };
    const step = await call("settleSetAside", request);
    onStep(step.totals, step.positions.at(-1));
    next = step.next;
    settled.count += step.positions.length;
    settled.last = step.positions.at(-1) ?? settled.last;
  }
  return settled;
}

export async function listSources(call: Call<StoreCalls>, maxSources: number): Promise<string[]> {
  const all = new Set<string>();
  for (let after: number | null = 0; after !== null && all.size < maxSources;) {
    const slice: Awaited<ReturnType<StoreCalls["setAsideSources"]>> = await call("setAsideSources", after);
    for (const source of slice.sources) all.add(source);
    after = slice.next;
  }
  return [...all].slice(0, maxSources);
}
