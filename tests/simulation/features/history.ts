// The record of readings on the gateway's own disk.

export function history(site) {
  const meter = site.meters[0];
  if (!site.draw.chance(0.25) || meter.marks > 100) return;
  site.config.history = { keepFreeBytes: 2 ** 20, saveEveryMs: site.draw.pick([5000, 20_000]) };
  site.rule("each time in the history is right, or marked", async function* () {
    const device = site.running.gateway.devices.keys().find((name) => name.startsWith("m0"));
    const query = { device, point: "mark0", from: 0, to: 4e12, format: "json" };
    const { samples } = JSON.parse((await site.running.gateway.services.get("history").read(query)).text);
    const byTick = Map.groupBy(meter.replies, ({ tick }) => tick);
    if (samples.length === 0) yield "there is none";
    for (const { time, value, clockUnset } of samples.filter(({ value }) => value !== null)) {
      const replies = byTick.get(meter.tickOf(0, value)) ?? [];
      if (!replies.some(({ atMs }) => clockUnset || site.isRightTime(time, atMs))) {
        yield `a sample of ${Math.round(replies[0]?.atMs)} ms has the time ${site.sinceStart(time)} ms`;
      }
    }
  });
}
