// A BACnet air handler, whose setpoint a rule takes and releases, at a priority that is edited.

import { analog, attachDevice, deviceOf } from "../../support/bacnet.ts";
import { seededDraws } from "../../support/random.ts";
import { entryOf, firstName } from "../names.ts";

const [PRIORITIES, OPERATORS_PRIORITY, OPERATORS_VALUE] = [[8, 10, 12], 14, 19];

export function airHandler(site) {
  const { config: { devices }, machine: { network } } = site;
  // With draws of its own, a seed that has no air handler tells the same story as it would without this feature.
  const draw = seededDraws(-1_000_000 - site.seed);
  if (!draw.chance(0.15)) return;
  const setpoint = analog(20, { isWritable: true });
  setpoint.priorities[OPERATORS_PRIORITY - 1] = OPERATORS_VALUE;
  const device = attachDevice(network, deviceOf(1234, { "analog-value:1": setpoint }));
  const points = { supply: { object: "analog-value:1", writable: true, priority: PRIORITIES[0] } };
  devices.ahu = { ...device.entry, everyMs: 2000, timeoutMs: 300, points, report: { when: "never" } };
  devices.comfort = {
    driver: "computed",
    report: { when: "never" },
    points: {
      wish: { value: 21, writable: true },
      command: { expr: "wish > 0 ? wish : null", writeTo: "ahu.supply", minIntervalMs: 1000 },
    },
  };
  site.mayRename("ahu");
  for (const priority of PRIORITIES) {
    site.mayEdit(
      `priority ${priority}`,
      ({ devices }) => void (entryOf(devices, "ahu").points.supply.priority = priority),
    );
  }
  const running = (name) => site.running?.gateway.devices.values().find((each) => firstName(each.name) === name);
  site.may(() => {
    const wish = draw.pick([0, 22, 23]);
    site.note(`the wish for the air handler is ${wish}`);
    running("comfort")?.write("wish", wish, "simulation").catch((error) => {
      if (error.name !== "Refusal") throw error;
    });
  }, 2);
  site.may(async () => {
    site.note("the air handler is silent for 8000 ms");
    device.isSilent = true;
    const end = site.begin("device fault");
    await site.sleep(8000);
    end();
    device.isSilent = false;
  });

  site.rule("a rule holds its present priority, unless it has released it, and no other", function* () {
    const [{ priority }, wish] = [running("ahu").config.settings.points.supply, running("comfort").point("wish").value];
    // That a priority is held cannot be saved while the disk fails.
    const mayBeForgotten = site.had("disk fault") && site.had("off");
    for (const [at, held] of setpoint.priorities.entries()) {
      const expected = at + 1 === OPERATORS_PRIORITY ? OPERATORS_VALUE : at + 1 === priority && wish > 0 ? wish : null;
      const isExcused = mayBeForgotten && at + 1 !== priority && PRIORITIES.includes(at + 1);
      if (held !== expected && !isExcused) yield `priority ${at + 1} holds ${held}, and not ${expected}`;
    }
  });
}
