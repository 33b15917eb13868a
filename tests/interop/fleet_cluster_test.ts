import { tempDirectory } from "../support/basics.ts";
import { fleetRig } from "./fleet/rig.ts";
import { playFleetStory } from "./fleet/story.ts";
import { startNatsCluster } from "./peers/nats.ts";

Deno.test("a fleet on a NATS cluster of three that loses a node, with kills and cuts", async (test) => {
  using directory = tempDirectory();
  await using stack = new AsyncDisposableStack();
  const nodes = await startNatsCluster(directory, stack);
  const rig = await fleetRig(directory, stack, nodes.map(({ port }) => port));
  const more = `upgrade: { publicKey: ${rig.publicKey}, trialMs: 12000 }\n`;
  // While a node is down, this release of NATS refuses some subscriptions at QoS 1, such as that to the control topics.
  const mqtt = "commands: false";
  await rig.addGateway("gw1", { mqtt, more });
  await rig.addGateway("gw2", { mqtt, more, firstNode: 1 });
  // The first node is that of the office and of gw1.
  await playFleetStory(test, rig, directory, {
    duringPush: (index) => index === 1 && nodes[0].process.stop("SIGKILL"),
  });
});
