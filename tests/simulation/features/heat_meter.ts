// An M-Bus heat meter that begins to send a net total beside its forward one, and that is swapped for a spare.

import { attachBus, int32, meterOf } from "../../support/mbus.ts";
import { seededDraws } from "../../support/random.ts";

const NET_M3 = 900_000;
// A spare is ahead by so little that only its number tells it from use.
const SPARES_LEAD_M3 = 60;
// A meter that is first seen with both totals rightly has other names.
const READOUTS_TO_BE_KNOWN = 5;

export function heatMeter(site) {
  const { config: { devices }, machine: { network } } = site;
  // With draws of its own, a seed that has no heat meter tells the same story as it would without this feature.
  const draw = seededDraws(-2_000_000 - site.seed);
  if (!draw.chance(0.15)) return;
  // The letter keeps the plain dialect's consumer from taking it for a number.
  const header = { number: "A0000000" };
  let [sendsNet, swaps, steadyM3, readouts] = [false, 0, undefined, 0];
  const usedM3 = () => site.isSteady ? steadyM3 ??= Math.floor(site.nowMs / 200) : Math.floor(site.nowMs / 200);
  const meter = meterOf(5, () => {
    readouts++;
    const forward = `04 96 3b ${int32(1000 + usedM3() + swaps * SPARES_LEAD_M3)}`;
    return [sendsNet ? `04 16 ${int32(NET_M3)} ${forward}` : forward];
  }, header);
  devices.heat = { driver: "mbus", host: attachBus(network, [meter]), address: 5, everyMs: 2000 };
  devices.bill = {
    driver: "computed",
    report: { when: "never" },
    points: { billed: { expr: "increase(heat.volume)" } },
  };
  site.mayRename("heat");
  site.may(() => {
    if (readouts < READOUTS_TO_BE_KNOWN) return;
    site.note("the heat meter begins to send its net total");
    sendsNet = true;
  }, 3);
  site.may(() => {
    site.note("the heat meter is swapped");
    [sendsNet, readouts, header.number] = [false, 0, `A${`${++swaps}`.padStart(7, "0")}`];
    site.lastingProblems.push(/^total bill\.billed: .* swapped meter/);
  });
  // A record that has been sent and stays away is a bad point for good.
  site.whenCalm(async () => {
    while (readouts < READOUTS_TO_BE_KNOWN) await site.sleep(1000);
    sendsNet = true;
  });

  site.rule("a meter's plain name stays with its total", function* () {
    if (site.consumer().valuesOf("heat", "volume").some(({ value }) => value === NET_M3)) {
      yield "it went to the net one";
    }
  }, { unless: ["state lost"] });
  site.rule("what a spare meter has brought along is not counted", function* () {
    const { value } = site.running.gateway.device("bill").point("billed");
    if (!(value <= usedM3()) || value === null) yield `${value} m3 are counted, and ${usedM3()} were used`;
  });
}
