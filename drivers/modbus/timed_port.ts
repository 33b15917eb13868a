import * as v from "valibot";
import { type Advice, issueMessage } from "../../core/input/advice.ts";
import type { Field } from "../../core/input/fields.ts";
import type { SerialSettings } from "../../core/pipeline/link/serial_settings.ts";
import { portEntry } from "../../core/pipeline/link/port_entry.ts";

export const AUTO_BAUD_OBJECTION: Advice = {
  cause: 'Modbus times its frames by the baud rate, so that cannot be "auto"',
  fix: "give the port's rate",
};

/** Modbus must know the rate before the port is open. */
export const timedPortEntry: Field<SerialSettings> = v.pipe(
  portEntry,
  v.check(({ keepsBaud }) => !keepsBaud, issueMessage(AUTO_BAUD_OBJECTION)),
);
