import { tempDirectory } from "../support/basics.ts";
import { startGuardedFleet } from "./fleet/mosquitto.ts";
import { playFleetStory } from "./fleet/story.ts";

Deno.test("a fleet on Mosquitto, with kills and cuts", async (test) => {
  using directory = tempDirectory();
  await using stack = new AsyncDisposableStack();
  const { rig } = await startGuardedFleet(directory, stack);
  const more = `upgrade: { publicKey: ${rig.publicKey}, trialMs: 12000 }\n`;
  await rig.addGateway("gw1", { more });
  await rig.addGateway("gw2", { mqtt: "encoding: plain", more });
  await playFleetStory(test, rig, directory);
});
