import * as v from "valibot";
import { flag, integer, name } from "../../core/input/fields.ts";
import { section } from "../../core/input/structure.ts";
import { commonDeviceEntries, DAY_MS } from "../../core/pipeline/devices/device_entry.ts";
import { DEFAULT_TIMEOUT_MS } from "./client.ts";
import { operatorSchema } from "./operator_formats.ts";
import { PCN_PORT } from "./protocol/protocol.ts";

export const pcnSchema = section({
  ...commonDeviceEntries(PCN_PORT),
  // It is known only so that it can be refused with the reason. Editors and the console do not offer it.
  port: v.optional(v.pipe(v.unknown(), v.metadata({ json: { not: {} } }))),
  everyMs: v.optional(integer(1, DAY_MS), 200),
  statusEveryMs: v.optional(integer(1, DAY_MS), 1000),
  timeoutMs: v.optional(integer(1, 60_000), DEFAULT_TIMEOUT_MS),
  periodMs: v.optional(integer(100, DAY_MS)),
  resetAfterRead: v.optional(flag(), false),
  setClock: v.optional(flag(), true),
  nulAfterArguments: v.optional(flag(), false),
  zone: v.optional(name()),
  stopAfterMs: v.optional(integer(0, 600_000), 5000),
  operator: v.optional(operatorSchema),
}, ({ valid: { everyMs, periodMs }, has, report }) => {
  if (has("port")) {
    report("port", "a counter is reached over Ethernet", `write "host:" with its address. A TCP port goes there too`);
  } else if (!has("host")) {
    report(undefined, "it says nowhere how the counter is reached", 'add "host:" with its address');
  }
  if (periodMs! < everyMs!) report("periodMs", "it is shorter than everyMs", "make it longer");
});

export type PcnSettings = v.InferOutput<typeof pcnSchema>;
