// A SunSpec device or a P1 port with two meters, of which the first comes and goes.

import { seededDraws } from "../../support/random.ts";
import { SUBMETER_HOSTS } from "../../support/submeters.ts";

const METERS = [{ id: "A", channel: 1, reading: 1000 }, { id: "B", channel: 2, reading: 1500 }];
// A device that is first seen with only its second meter rightly has other names.
const LOOKS_TO_BE_KNOWN = 30;

export function submeters(site) {
  // With draws of its own, a seed that has no such device tells the same story as it would without this feature.
  const draw = seededDraws(-7_000_000 - site.seed);
  if (!draw.chance(0.1)) return;
  const { attach, counters } = SUBMETER_HOSTS[draw.chance(0.5) ? "dsmr" : "sunspec"];
  let [isFirstAway, looks] = [false, 0];
  site.config.devices.hub = attach(site.machine, () => {
    if (site.running?.gateway.devices.get("hub")?.points.get(counters[1])?.value) looks++;
    return METERS.slice(isFirstAway ? 1 : 0);
  });
  site.may(() => {
    if (looks < LOOKS_TO_BE_KNOWN) return;
    isFirstAway = !isFirstAway;
    site.note(`the hub's first meter ${isFirstAway ? "goes" : "comes back"}`);
  }, 3);
  site.whenCalm(() => isFirstAway = false);

  site.rule("a meter behind a device keeps its name", function* () {
    for (const [index, name] of counters.entries()) {
      const other = site.consumer().valuesOf("hub", name).find(({ value }) => value !== METERS[index].reading);
      if (other !== undefined) yield `${name} was ${other.value}`;
    }
  }, { unless: ["state lost"] });
}
