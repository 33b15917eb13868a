import { addLoad, fractionOf, loadsOf, peakOf, type PolledPort, type PollList } from "./poll_list.ts";

// Neither order of placing is always the better one.
const ORDERS: ((a: PolledPort, b: PolledPort) => number)[] = [
  (a, b) => a.pollPeriod - b.pollPeriod || b.durationUs - a.durationUs,
  (a, b) => b.durationUs - a.durationUs || a.pollPeriod - b.pollPeriod,
];

/**
 * The list with scan orders that lower its peak load, or the list itself if none are found. Polls keep their index.
 * Entries that share a port stay put, since their spacing is the point of them.
 */
export function balance(list: PollList): PollList {
  const byPort = Map.groupBy(list.polls, ({ port }) => port);
  const isPinned = ({ port }: PolledPort): boolean => byPort.get(port)!.length > 1;
  let best = list;
  for (const order of ORDERS) {
    const placedUs = loadsOf(list.polls.filter(isPinned), list.loadsUs.length);
    const moved = new Map<PolledPort, PolledPort>();
    for (const poll of list.polls.filter((poll) => !isPinned(poll)).sort(order)) {
      const scanOrder = Number((quietestPhase(placedUs, poll) + 1 + fractionOf(poll.scanOrder)).toFixed(9));
      moved.set(poll, { ...poll, scanOrder });
      addLoad(placedUs, moved.get(poll)!);
    }
    const polls = list.polls.map((poll) => moved.get(poll) ?? poll);
    const loadsUs = loadsOf(polls, list.loadsUs.length);
    if (peakOf(loadsUs).loadUs < peakOf(best.loadsUs).loadUs) best = { ...list, polls, loadsUs };
  }
  return best;
}

/** Among equals, the one that the poll has now. */
function quietestPhase(loadsUs: Float64Array, { pollPeriod, scanOrder }: PolledPort): number {
  const peaksUs = new Float64Array(pollPeriod);
  for (let period = 0; period < loadsUs.length; period++) {
    peaksUs[period % pollPeriod] = Math.max(peaksUs[period % pollPeriod], loadsUs[period]);
  }
  return peaksUs.reduce((best, peakUs, phase) => peakUs < peaksUs[best] ? phase : best, Math.floor(scanOrder) - 1);
}
