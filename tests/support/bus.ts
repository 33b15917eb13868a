// The standard bus: its route, what its devices say, and the settings of the manual's page for it.

import { parse } from "yaml";
import { ROOT } from "./basics.ts";
import { nmea } from "./serial.ts";

export const DOORS = ["front", "middle", "rear"];
/** The hours that it runs in a month. */
export const MONTH_HOURS = 18 * 30;
const [, SETTINGS] = /```yaml\n([^`]+)```/.exec(Deno.readTextFileSync(`${ROOT}/docs/jobs/bus.md`));
const METRES_PER_DEGREE = 111_195;
const [FIRST_LATITUDE, LONGITUDE] = [48.1173, 11.5166728];

/** The page's configuration, with these addresses. */
export function busConfig(brokerUrl: string, gpsHost: string, doorHosts: string[]) {
  const config = parse(SETTINGS);
  config.mqtt.url = brokerUrl;
  delete config.devices.gps.port;
  config.devices.gps.host = gpsHost;
  DOORS.forEach((door, index) => config.devices[door].host = doorHosts[index]);
  return config;
}

/** The route runs north. */
export const metresAt = ({ latitude }) => (latitude - FIRST_LATITUDE) * METRES_PER_DEGREE;

/** The sentences of one fix. */
export function sentencesOf(epochMs: number, metres: number, metresPerSecond: number, heading = 0) {
  const iso = new Date(epochMs).toISOString();
  const time = iso.slice(11, 22).replaceAll(":", "");
  const date = iso.slice(8, 10) + iso.slice(5, 7) + iso.slice(2, 4);
  const angle = (degrees, digits) =>
    `${Math.floor(degrees)}`.padStart(digits, "0") + (degrees % 1 * 60).toFixed(5).padStart(8, "0");
  const place = `${angle(FIRST_LATITUDE + metres / METRES_PER_DEGREE, 2)},N,${angle(LONGITUDE, 3)},E`;
  const knots = (metresPerSecond * 3600 / 1852).toFixed(3);
  return nmea(`GPRMC,${time},A,${place},${knots},${heading.toFixed(2)},${date},,,A`) +
    nmea(`GPGGA,${time},${place},1,09,0.92,545.4,M,46.9,M,,`);
}
