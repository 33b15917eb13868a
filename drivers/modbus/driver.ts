import { memoized } from "../../core/base/memo.ts";
import type { Driver, WithDraft } from "../../core/pipeline/devices/driver.ts";
import { openModbus } from "./client.ts";
import { loadDevice } from "./load.ts";
import { placeOfLayout, quantisationOfLayout } from "./protocol/field_point.ts";
import { REPLY_CHECK_NAMES } from "./protocol/tolerances.ts";
import { review } from "./review.ts";
import { modbusSchema, type TypedDevice } from "./schema.ts";
import { type ModbusSettings, scaledValueOf, specOf } from "./settings.ts";
import { AUTO_BAUD_OBJECTION } from "./timed_port.ts";
import { warnings } from "./warnings.ts";

const specsOf = memoized((points: ModbusSettings["points"]) =>
  Object.entries(points).map(([name, point]) => specOf(name, point))
);

export const modbusDriver: Driver<ModbusSettings, TypedDevice> = {
  schema: modbusSchema,
  load: loadDevice,
  points: ({ points, discovery }) => discovery ? [...specsOf(points), ...discovery.specs] : specsOf(points),
  findsPoints: ({ discovery }) => discovery !== undefined,
  pollMs: ({ points, everyMs }, name) => points[name]?.everyMs ?? everyMs,
  placeOf: ({ points, unitId }, name) => [unitId, Object.hasOwn(points, name) ? placeOfLayout(points[name]) : name],
  quantisation: ({ points }, name) => Object.hasOwn(points, name) ? quantisationOfLayout(points[name]) : undefined,
  readOnlyAdvice: 'Give it "writable: true".',
  isWriteOnly: ({ points, broadcast }, name) => broadcast || points[name]?.readable === false,
  fromRaw: ({ points }, name, raw) => scaledValueOf(points[name], raw),
  pointRules: ({ points, discovery }) => discovery ? { ...points, ...discovery.rules } : points,
  protocol: (settings) =>
    [
      `Modbus with framing ${settings.framing}`,
      ...(settings.connectDelayMs ? [`connectDelayMs ${settings.connectDelayMs}`] : []),
      ...(["keepConnected", ...REPLY_CHECK_NAMES] as const).filter((key) => settings[key] === false)
        .map((key) => `${key} false`),
    ].join(" and "),
  portFault: ({ keepsBaud }) => keepsBaud ? AUTO_BAUD_OBJECTION : undefined,
  sharesLinks: true,
  hasOnlyPolls: true,
  tools: {
    profiles: async () => (await import("./tools.ts")).profiles(),
    scan: async (input, withDraft) => (await import("./tools.ts")).scan(input, withDraft as WithDraft<ModbusSettings>),
    survey: async (input, withDraft) =>
      (await import("./tools.ts")).survey(input, withDraft as WithDraft<ModbusSettings>),
  },
  review,
  warnings,
  open: (settings, context) => (settings.discovery?.open ?? openModbus)(settings, context),
};
