// Functions over time whose argument reads two meters. The flows of both rise at the same steady rate.

export function rates(site) {
  const { draw, config: { devices }, meters } = site;
  if (meters.length < 2 || !draw.chance(0.4)) return;
  const [{ flowPerSecond }, longestMs] = [meters[0].traits, Math.max(...meters.map(({ entry }) => entry.everyMs))];
  const sum = draw.pick(["m0.flow + m1.flow", "both", "2 * mean(m0.flow, m1.flow)"]);
  devices.r = {
    driver: "computed",
    points: {
      both: { expr: "m0.flow + m1.flow" },
      pace: { expr: `rate(${sum})` },
      gap: { expr: "increase(m0.flow - m1.flow)" },
    },
  };
  site.rule("a rate over two devices is the sum of their rates", function* () {
    for (const { value, atMs } of site.consumer().valuesOf("r", "pace")) {
      const isSteady = value >= 0 && value < 2 * flowPerSecond && site.had("steady", 0, atMs);
      // A poll of many points ends late if its device falls silent.
      const isLate = meters.some(({ marks }) => marks > 100) && site.had("silence");
      if (!isSteady && !isLate && Math.abs(value / (2 * flowPerSecond) - 1) > 0.1) yield `it came as ${value}`;
    }
  });
  site.rule("the increase of a steady difference stays within one poll's rise", function* () {
    for (const { value } of site.consumer().valuesOf("r", "gap")) {
      if (value < 0 || value > flowPerSecond * longestMs / 1000 + 700) yield `it came as ${value}`;
    }
  });
}
