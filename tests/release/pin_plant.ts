// Usage: deno run -A tests/release/pin_plant.ts CHECKOUT VERSION
// Records a second state directory of a release, with a history, totals, an alarm and a backlog of readings.

import { cpSync } from "node:fs";
import { join } from "node:path";
import { pause, ROOT, tempDirectory } from "../support/basics.ts";
import { startSluice } from "../support/process.ts";
import { METER_LIST, PINNED_METER_PORT, plantMeter, plantSections } from "./plant_scene.ts";
import { sluiceIn } from "./surface.ts";

const [checkout, version] = Deno.args;
const target = join(ROOT, "tests/release", version, "plant");
Deno.mkdirSync(target);

using directory = tempDirectory();
directory.write("meter.csv", METER_LIST);
await using meter = await plantMeter(PINNED_METER_PORT, 100, 5000);
await using sluice = await startSluice(directory, plantSections(meter.port), sluiceIn(checkout));
const get = async (path) => (await sluice.api("GET", path)).body;
for (const values of [{}, { pulses: 103, power: 8000 }, { power: 5000 }, { pulses: 107, power: 9000 }]) {
  await meter.set(values);
}
await sluice.api("POST", "/api/alarms/site/overload/acknowledge");
const facts = {
  water: (await get("/api/devices/site/points/water")).value,
  alarms: await get("/api/alarms"),
  samples: (await get("/api/history/meter/pulses")).samples,
  messages: (await get("/api/status")).store.messages,
};
// All that the facts have is on the disk by then.
await pause(3000);
await sluice.stop("SIGKILL");
Deno.writeTextFileSync(join(target, "facts.json"), `${JSON.stringify(facts)}\n`);
const isKept = (path) => !/(reserve|lock|\.sock|-shm)$/.test(path);
cpSync(directory.file("state"), join(target, "state"), { recursive: true, filter: isKept });
