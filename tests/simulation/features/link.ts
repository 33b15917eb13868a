// The order in which messages use the link, and the bytes that they may take. It puts `isThinned` on the site.

import { entryOf } from "../names.ts";

export function link(site) {
  const { draw, config: { mqtt } } = site;
  if (draw.chance(0.3)) mqtt.liveFirst = true;
  for (const { name, entry } of site.meters) {
    if (draw.chance(0.15)) entry.priority = draw.pick([4, 6, 9]);
    site.mayEdit(
      `another priority for ${name}`,
      ({ devices }) => void (entryOf(devices, name).priority = draw.pick([6, 7, 8])),
    );
  }

  // The first budget is spent within a run. Its user raises it in the end.
  const mbPerMonth = draw.pick([20, 20, 1e6]);
  if (draw.chance(0.15)) mqtt.budget = { mbPerMonth };
  site.isThinned = mqtt.budget?.mbPerMonth === 20;
  if (site.isThinned) {
    site.whenCalm(() => site.changeForGood("the budget is raised", ({ mqtt }) => void (mqtt.budget.mbPerMonth = 1e6)));
  }

  site.rule("the bytes are counted, with an allowance, across restarts", function* () {
    const { month } = site.running.gateway.status().uplink.traffic;
    const { sentBytes, receivedBytes, segments } = site.broker.socket;
    const [counted, atSocket] = [month.sentBytes + month.receivedBytes, sentBytes + receivedBytes];
    const mayBeFewer = ["crash", "disk fault", "clock step", "new box"].some((kind) => site.had(kind));
    if ((counted < atSocket && !mayBeFewer) || counted > atSocket + 600 * segments) {
      yield `${counted} were counted, of ${atSocket} in ${segments} segments`;
    }
  });
}
