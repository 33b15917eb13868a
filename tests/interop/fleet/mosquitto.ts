// A fleet on Mosquitto, under the access rules of the manual.

import { join } from "node:path";
import { freePort, ROOT } from "../../support/basics.ts";
import { runToEnd } from "../../support/process.ts";
import { startMosquitto } from "../peers.ts";
import { fleetRig } from "./rig.ts";

const login = (name) => `secret-of-${name}`;

export async function startGuardedFleet(directory, stack) {
  const [, rules] = /^```text\n(user office\n[^]*?)^```/m.exec(Deno.readTextFileSync(join(ROOT, "docs/jobs/fleet.md")));
  const passwords = directory.write(
    "passwords",
    ["office", "gw1", "gw2", "gw3"].map((name) => `${name}:${login(name)}\n`).join(""),
  );
  await runToEnd(["mosquitto_passwd", "-U", passwords]);
  // The manual's rules are those of the fleet. The others are for the readings.
  const forReadings = ["acme/%u/#", "$EDC/acme/%u/#", "spBv1.0/#"].map((topic) => `pattern readwrite ${topic}\n`);
  const acl = directory.write("acl", rules.replace("\n", "\ntopic read #\n") + forReadings.join(""));
  const broker = stack.use(
    await startMosquitto(directory, freePort(), [`password_file ${passwords}`, `acl_file ${acl}`]),
  );
  const office = ["-h", "127.0.0.1", "-p", `${broker.port}`, "-u", "office", "-P", login("office")];
  return { office, rig: await fleetRig(directory, stack, [broker.port], { login }) };
}
