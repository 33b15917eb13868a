import { join } from "node:path";
import type { Log } from "../core/base/log.ts";
import { escapeControls } from "../core/base/text.ts";
import { loadConfig } from "../core/gateway/config/load.ts";
import { type Command, parseArguments, stopSignal } from "../core/input/command.ts";
import { SimulatedCounter } from "../drivers/pcn/simulator.ts";
import { REGISTRIES } from "./registries.ts";
import { startDemoBroker } from "./demo_broker.ts";
import { METER_CONFIG, simulateMeter } from "./demo_meter.ts";
import { startGateway } from "./run/start_gateway.ts";

const DOOR_CYCLE_MS = 4000;

export const demo: Command = async (args, log) => {
  parseArguments(args, {});
  const stopAsked = stopSignal();
  const outputClosed = Promise.withResolvers<void>();
  const print = (text: string): void => {
    try {
      const bytes = new TextEncoder().encode(`${text}\n`);
      for (let written = 0; written < bytes.length;) written += Deno.stdout.writeSync(bytes.subarray(written));
    } catch {
      // As under `sluice demo | head`.
      outputClosed.resolve();
    }
  };

  await using cleanUp = new AsyncDisposableStack();
  const directory = await Deno.makeTempDir({ prefix: "sluice-demo-" });
  cleanUp.defer(() => Deno.remove(directory, { recursive: true }));
  const meter = cleanUp.adopt(simulateMeter(), (meter) => meter.close());
  const counter = new SimulatedCounter();
  const { port: counterPort } = cleanUp.use(await counter.listen({ hostname: "127.0.0.1", port: 0 }));
  counter.runDoor(DOOR_CYCLE_MS, cleanUp.adopt(new AbortController(), (door) => door.abort()).signal);
  const broker = await startDemoBroker((topic, payload) => print(escapeControls(`${topic} ${payload}`)));
  cleanUp.defer(() => broker.close());

  const configFile = join(directory, "sluice.yaml");
  await Deno.writeTextFile(configFile, demoConfig(meter.path, counterPort, broker.port));
  const logTrouble: Log = (level, subject, message) => level !== "info" && log(level, subject, message);
  const { adminUrl, adminToken, stop } = await startGateway(await loadConfig(configFile, REGISTRIES), logTrouble);
  cleanUp.defer(stop);

  // This token guards only the simulated devices, and is deleted with them.
  const curl = `curl -H 'Authorization: Bearer ${adminToken}' ${adminUrl}/api/devices/meter/points`;
  print(`Sluice is polling two simulated devices, and sending their readings through the store to a broker.

  Meter          Modbus RTU on ${meter.path}
  Door           a people counter on 127.0.0.1:${counterPort}
  Site           the power, computed from the meter, and an alarm above 2 kW
  Broker         mqtt://127.0.0.1:${broker.port}
  Configuration  ${configFile}
  Console        ${adminUrl}/#token=${adminToken}

From another terminal, read the live points, then hold the current down to 5 A, which clears the alarm:

  ${curl}
  ${curl}/limit -X PUT -d '{"value": 5}'

Messages as they reach the broker (Ctrl-C stops the demo):
`);
  await Promise.race([stopAsked, outputClosed.promise]);
};

function demoConfig(portPath: string, counterPort: number, brokerPort: number): string {
  return `gateway: { account: acme, id: gw1, stateDir: state }
http: { listen: "127.0.0.1:0" }
mqtt: { url: "mqtt://127.0.0.1:${brokerPort}" }
ports:
  rs485: { path: ${portPath}, baud: 19200, parity: even }
devices:${METER_CONFIG}  door: { driver: pcn, host: "127.0.0.1:${counterPort}", zone: bus, report: { when: change, minIntervalMs: 2000 } }
  site:
    driver: computed
    points:
      power: { expr: "meter.voltage * meter.current", unit: W, decimals: 0 }
      overload:
        expr: "site.power > 2000"
        alarm: { forMs: 1000, clear: "site.power < 1500", text: The load is over 2 kW }
history: { keepHours: 1 }
`;
}
