// The store's limits and the disk. It puts `failDisk` on the site, and `mayBeLost`, which holds the manual's table of
// what can be lost.

export function store(site) {
  const { draw, config: { store, mqtt }, machine: { disk } } = site;
  disk.flushMs = draw.pick([0.5, 5, 40]);
  if (draw.chance(0.3)) store.maxMessages = draw.pick([30, 100]);
  else if (draw.chance(0.2)) store.maxBytes = 2 ** 20;
  if (draw.chance(0.4)) store.whenFull = "dropOldest";
  if (draw.chance(0.3)) store.groupCommitMs = draw.pick([0, 200]);
  if (draw.chance(0.15)) store.sendFirst = false;

  let [faults, endFault] = [0, undefined];
  site.failDisk = async () => {
    const lengthMs = draw.pick([300, 5000, 20_000]);
    disk.fault = draw.pick(["writes", "opening"]);
    site.note(`the disk fails at ${disk.fault} for ${lengthMs} ms`);
    // Faults that overlap are one period.
    if (faults++ === 0) endFault = site.begin("disk fault");
    await site.sleep(lengthMs);
    if (--faults > 0) return;
    endFault();
    disk.fault = undefined;
  };
  site.may(site.failDisk, 2);

  let endState = () => {};
  site.logListeners.push((subject, message) => {
    const [state] = subject === "store" && /^(ok|full|failing)\b/.exec(message) || [];
    if (state === undefined) return;
    endState();
    endState = site.begin(`store ${state}`);
  });

  const flushesMs = 3 * disk.flushMs + 10;
  /** Whether the process ended, with what it had not saved, within `waitMs` of this time or with its disk failing. */
  site.endedUnsaved = (atMs, waitMs) =>
    site.had("crash", atMs, atMs + waitMs + flushesMs) || site.had("state lost", atMs, atMs + waitMs + flushesMs) ||
    site.periods("disk fault", atMs - 1000).some(({ fromMs, toMs }) =>
      fromMs < atMs + waitMs + flushesMs && site.had("off", atMs, toMs + 6000)
    );
  /** Whether the manual allows the loss of a reading of this time, which may wait `waitMs` for its flush. */
  site.mayBeLost = (atMs, waitMs = mqtt.qos === 2 || store.sendFirst === false ? 20 : 1000, isRaw = false) =>
    site.endedUnsaved(atMs, store.groupCommitMs ?? waitMs) || site.had("backlog lost", atMs) ||
    // A raw reading may make way for a count or a window at any later time.
    site.had("store full", atMs - flushesMs, store.whenFull === "dropOldest" || isRaw ? Infinity : atMs + 2000) ||
    // A store that is full and failing says only the worse.
    (store.maxMessages !== undefined && site.had("store failing", atMs - flushesMs, isRaw ? Infinity : atMs + 2000)) ||
    (mqtt.qos === 0 && ["link fault", "off"].some((kind) => site.had(kind, atMs - 60_000)));
}
