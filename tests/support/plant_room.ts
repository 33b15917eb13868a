import { parse } from "yaml";
import { ROOT } from "./basics.ts";

export const [, PLANT_ROOM_YAML] = /```yaml\n([^`]+)```/.exec(Deno.readTextFileSync(`${ROOT}/docs/jobs/plant-room.md`));

/** The configuration of the manual's page, with these addresses by device. */
export function plantRoomConfig(brokerUrl: string, hosts: Record<string, string>) {
  const config = parse(PLANT_ROOM_YAML);
  config.mqtt.url = brokerUrl;
  for (const [name, host] of Object.entries(hosts)) config.devices[name].host = host;
  return config;
}
