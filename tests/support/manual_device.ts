import { sleep } from "../../core/base/timing.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries } from "../../core/pipeline/devices/device_entry.ts";
import { testGateway } from "./gateway.ts";

/** A gateway with one device, `tank`, whose readings the test makes and whose writes it sees. */
export async function gatewayWithTank(points, sections, { entry = {}, onWrite = () => {} } = {}) {
  const tank = {
    writes: [],
    received: [],
    context: undefined,
    /** A null value is a failed reading, and all null a device that is offline. */
    read(values, timeMs = Date.now()) {
      for (const [name, value] of Object.entries(values)) {
        const point = tank.context.points.get(name);
        if (value === null) point.setBad("no answer", timeMs);
        else point.setGood(value, timeMs);
      }
      tank.context.setState(Object.values(values).every((value) => value === null) ? "offline" : "online");
      tank.context.publishPoints(timeMs);
    },
  };
  const driver = {
    schema: section(commonDeviceEntries(1)),
    points: () => Object.entries(points).map(([name, spec]) => ({ name, writable: false, ...spec })),
    isWriteOnly: (_settings, name) => points[name]?.isWriteOnly,
    open(_settings, context) {
      tank.context = context;
      return {
        run: (signal) => sleep(1e6, signal),
        write: async (name, value) => (tank.writes.push([name, value]), await onWrite()),
        receive: (subtopic, { metrics, body }) => tank.received.push([subtopic, { ...metrics }, body]),
        commands: {},
        counters: () => ({}),
      };
    },
  };
  const devices = { tank: { driver: "manual", ...entry } };
  return Object.assign(await testGateway({ devices, ...sections }, { manual: () => Promise.resolve(driver) }), {
    tank,
  });
}
