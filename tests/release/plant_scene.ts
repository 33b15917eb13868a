// A gateway with a point list, totals, an alarm and a history, which every release from 0.2.0 on can run.

import { until } from "../support/basics.ts";
import { modbusTcpServer } from "../support/servers.ts";

export const METER_LIST = "name,register,type,unit\npulses,40001,uint16,l\npower,40002,uint16,W\n";
/** Any port would do, if a total were not kept by its meter's address. */
export const PINNED_METER_PORT = 19_541;

/** Release 0.2.0 ties a total to the very file of its meter's list, which a pinned state cannot bring along. */
const OWN_POINTS = { pulses: { register: 40001, unit: "l" }, power: { register: 40002, unit: "W" } };

export const plantSections = (meterPort, points = OWN_POINTS) => ({
  history: { saveEveryMs: 100 },
  devices: {
    meter: { driver: "modbus", host: `127.0.0.1:${meterPort}`, everyMs: 100, timeoutMs: 10_000, points },
    spare: { driver: "modbus", host: "127.0.0.1:1", points: "meter.csv", enabled: false },
    site: {
      driver: "computed",
      report: { when: "change" },
      points: {
        water: { expr: "increase(meter.pulses) * 10", unit: "l" },
        overload: { expr: "meter.power > 7000", alarm: { severity: "critical", text: "The feeder is overloaded" } },
      },
    },
  },
});

export async function plantMeter(port, pulses, power) {
  const meter = await modbusTcpServer((_unitId, pdu) => {
    meter.polls++;
    const words = [meter.pulses, meter.power].slice(pdu[2], pdu[2] + pdu[4]);
    return [3, 2 * words.length, ...words.flatMap((word) => [word >> 8, word & 0xff])];
  }, port);
  /** Resolves once the gateway has read the new values a few times. */
  const set = (
    values,
    from = meter.polls,
  ) => (Object.assign(meter, values), until("polls", () => meter.polls >= from + 4));
  return Object.assign(meter, { pulses, power, polls: 0, set });
}
