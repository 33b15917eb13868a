// Reads a temperature that Linux gives in a file, in thousandths of a degree.

import * as v from "valibot";
import { messageOf, Refusal } from "../../core/base/errors.ts";
import { integer, path } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS } from "../../core/pipeline/devices/device_entry.ts";
import type { DeviceContext, Driver } from "../../core/pipeline/devices/driver.ts";
import { Schedule } from "../../core/pipeline/devices/kit/schedule.ts";

const { driver, report } = commonDeviceEntries(0);
const schema = section({
  driver,
  report,
  file: path("a file such as /sys/class/thermal/thermal_zone0/temp"),
  everyMs: v.optional(integer(10, DAY_MS), 1000),
});
type Settings = v.InferOutput<typeof schema>;

export const thermalDriver: Driver<Settings> = {
  schema,
  points: () => [{ name: "temperature", type: "float64", unit: "°C", writable: false }],
  protocol: () => "none",
  open: ({ file, everyMs }, context) => ({
    async run(signal): Promise<void> {
      const schedule = new Schedule(everyMs);
      while (!signal.aborted) {
        await poll(file, context);
        await schedule.nextTurn(signal);
      }
    },
    write: () => Promise.reject(new Refusal("readOnly", "A temperature cannot be written.")),
    commands: {},
    counters: () => ({}),
  }),
};

async function poll(file: string, context: DeviceContext): Promise<void> {
  const point = context.points.get("temperature")!;
  try {
    const text = await Deno.readTextFile(file);
    // Number("") is 0, which would invent a reading.
    if (!/^-?\d+\s*$/.test(text)) throw new Error(`${file} holds no number`);
    point.setGood(Number(text) / 1000, Date.now());
    context.setState("online");
  } catch (error) {
    point.setBad(messageOf(error), Date.now());
    context.setState("offline", messageOf(error));
  }
  context.publishPoints(point.timeMs);
}
