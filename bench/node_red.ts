// Node-RED doing the plant's job as leanly as it can: no editor, no status display, and nothing stored.

import { join } from "node:path";
import { installFromNpm } from "./npm_peer.ts";
import { POINTS, POLL_MS } from "./plant_load.ts";

const packages = await installFromNpm("node-red@4.1.18", "node-red-contrib-modbus@5.23.3");

const TO_KURA_JSON = `const metrics = {};
for (let n = 0; n < ${POINTS}; n++) metrics["point" + n] = msg.payload[n];
return { payload: JSON.stringify({ sentOn: Date.now(), metrics }) };`;

/** Writes its settings and flows into `directory`, and returns the command that runs them. */
export function nodeRedCommand(directory: string, hosts: readonly string[], brokerPort: number): string[] {
  const broker = {
    id: "broker",
    type: "mqtt-broker",
    broker: "127.0.0.1",
    port: `${brokerPort}`,
    protocolVersion: "4",
  };
  const flows = [{ id: "tab", type: "tab" }, broker, ...hosts.flatMap(flowOf)];
  const settings = {
    httpAdminRoot: false,
    httpNodeRoot: false,
    flowFile: "flows.json",
    credentialSecret: false,
    telemetry: { enabled: false },
    externalModules: { autoInstall: false, palette: { allowInstall: false } },
    logging: { console: { level: "error" } },
  };
  Deno.mkdirSync(directory, { recursive: true });
  Deno.writeTextFileSync(join(directory, "flows.json"), JSON.stringify(flows));
  Deno.writeTextFileSync(join(directory, "settings.js"), `module.exports = ${JSON.stringify(settings)};`);
  return ["node", join(packages, "node_modules/node-red/red.js"), "--userDir", directory];
}

function flowOf(host: string, index: number): object[] {
  const [tcpHost, tcpPort] = host.split(":");
  const [client, read, format, publish] = ["client", "read", "format", "publish"].map((part) => `${part}${index}`);
  return [
    {
      id: client,
      type: "modbus-client",
      clienttype: "tcp",
      tcpHost,
      tcpPort,
      tcpType: "DEFAULT",
      unit_id: 1,
      bufferCommands: false,
      commandDelay: 1,
      clientTimeout: 1000,
      reconnectOnTimeout: true,
      reconnectTimeout: 2000,
      parallelUnitIdsAllowed: true,
    },
    {
      id: read,
      z: "tab",
      type: "modbus-read",
      server: client,
      dataType: "HoldingRegister",
      adr: "0",
      quantity: `${POINTS}`,
      rate: `${POLL_MS}`,
      rateUnit: "ms",
      wires: [[format], []],
    },
    { id: format, z: "tab", type: "function", func: TO_KURA_JSON, outputs: 1, wires: [[publish]] },
    {
      id: publish,
      z: "tab",
      type: "mqtt out",
      broker: "broker",
      topic: `acme/gw1/device${index}/data`,
      qos: "1",
      retain: "false",
    },
  ];
}
