// Reads a temperature that Linux gives in a file, in thousandths of a degree.

import * as v from "valibot";
import { messageOf } from "../../core/base/errors.ts";
import { integer, path } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS } from "../../core/pipeline/devices/device_entry.ts";
import type { Driver } from "../../core/pipeline/devices/driver.ts";
import type { Channel, Poll } from "../../core/pipeline/devices/kit/client.ts";
import { openSession } from "../../core/pipeline/devices/kit/session.ts";

const { driver, report } = commonDeviceEntries(0);
const file = path("a file such as /sys/class/thermal/thermal_zone0/temp");
const schema = section({ driver, report, file, everyMs: v.optional(integer(10, DAY_MS), 1000) });
const temperature = { name: "temperature", type: "float64", unit: "°C", writable: false } as const;

export const thermalDriver: Driver<v.InferOutput<typeof schema>> = {
  schema,
  points: () => [temperature],
  protocol: () => "none",
  open: ({ file, everyMs }, context) => openSession({ plan: () => pollOf(file) }, [temperature], { everyMs }, context),
};

function pollOf(file: string): Poll<Channel> {
  return async (sink) => {
    try {
      const text = await Deno.readTextFile(file);
      // Number("") is 0, which would invent a reading.
      if (!/^-?\d+\s*$/.test(text)) throw new Error(`${file} holds no number`);
      sink.good(temperature, Number(text) / 1000);
    } catch (error) {
      return { scope: "device", reason: messageOf(error), wasSent: true };
    }
  };
}
