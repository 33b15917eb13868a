import { join } from "node:path";
import { ROOT } from "../scripts/build.ts";
import { buildC } from "../tests/interop/peers/build_c.ts";
import { installFromNpm } from "./npm_peer.ts";

/** Each command takes PORT WARM_UP COUNT SILENCE_US, checks every value, and prints each time in microseconds. */
export async function peerClients(): Promise<{ name: string; command: string[] }[]> {
  const script = join(ROOT, "bench/modbus_serial_client.mjs");
  return [
    { name: "libmodbus (C)", command: [await buildC(new URL("./libmodbus_client.c", import.meta.url))] },
    { name: "modbus-serial (Node)", command: ["node", script, await installFromNpm("modbus-serial@8.0.25")] },
  ];
}
