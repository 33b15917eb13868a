import assert from "node:assert/strict";
import { SUBMETER_HOSTS } from "../../support/submeters.ts";
import { MINUTE, play, SECOND } from "./scenario.ts";

const mqtt = { encoding: "sparkplug" };

/** The types of a device's messages and of the node's deaths, with each run as one. */
function storyOf({ broker }, device) {
  const types = broker.delivered.filter(({ topic }) => topic.endsWith(`/${device}`) || topic.includes("/NDEATH/")).map((
    { topic },
  ) => topic.split("/")[2]);
  return types.filter((type, index) => type !== types[index - 1]).join(" ");
}

for (const hasBacklog of [true, false]) {
  Deno.test(`the old name of a renamed device dies ${hasBacklog ? "after its backlog" : "with no backlog"}`, () =>
    play({}, async (site) => {
      const { entry } = site.meter(0);
      if (hasBacklog) site.outage(10 * SECOND);
      await site.start({ mqtt, devices: { old: entry } });
      await site.sleep(5 * SECOND);
      await site.reload({ mqtt, devices: { new: entry } });
      await site.sleep(2 * MINUTE);
      assert.match(storyOf(site, "old"), hasBacklog ? /DBIRTH DDATA DDEATH$/ : /DDATA NDEATH$/);
      assert.match(storyOf(site, "new"), /DDATA$/);
    }));
}

Deno.test("a SunSpec device whose map changes does not die", () =>
  play({}, async (site) => {
    const meters = [{ id: "A", reading: 1000 }, { id: "B", reading: 1500 }];
    await site.start({ mqtt, devices: { d: SUBMETER_HOSTS.sunspec.attach(site.machine, () => meters) } });
    await site.sleep(MINUTE);
    site.broker.delivered.length = 0;
    meters.shift();
    await site.sleep(MINUTE);
    assert.equal(storyOf(site, "d"), "DDATA");
  }));
