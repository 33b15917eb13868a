import { join } from "node:path";
import { freePort, ROOT, until } from "../../support/basics.ts";
import { Process, runToEnd } from "../../support/process.ts";

/** Three NATS servers that share their MQTT sessions and retained messages. All that they listen on is on loopback. */
export async function startNatsCluster(directory, stack) {
  const nodes = [0, 1, 2].map((index) => ({ index, port: freePort(), routePort: freePort(), process: undefined }));
  const start = (node) => {
    const config = `server_name: node${node.index}
      listen: "127.0.0.1:-1"
      jetstream { store_dir: "${directory.file(`nats${node.index}`)}" }
      cluster {
        name: fleet
        listen: "127.0.0.1:${node.routePort}"
        routes: [${nodes.map(({ routePort }) => `"nats://127.0.0.1:${routePort}"`)}]
      }
      mqtt { listen: "127.0.0.1:${node.port}" }\n`;
    const file = directory.write(`nats${node.index}.conf`, config);
    node.process = stack.use(new Process([join(ROOT, ".cache/peers/nats-server"), "-c", file]));
  };
  const isReady = async ({ port }) =>
    (await runToEnd(["mosquitto_pub", "-h", "127.0.0.1", "-p", `${port}`, "-q", "1", "-t", "ready", "-m", "1"]))
      .code === 0;
  nodes.forEach(start);
  for (const node of nodes) await until("the cluster", () => isReady(node), 60_000);
  return nodes;
}
