import type { Driver } from "../../core/pipeline/devices/driver.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import { expectedMessages } from "./expected_messages.ts";
import { operatorTopic } from "./operator_formats.ts";
import { pcnSchema, type PcnSettings } from "./schema.ts";
import { PcnSession } from "./session.ts";

const KINDS: Record<string, PointSpec["kind"]> = { total_in: "counter", total_out: "counter", occupancy: "level" };

export const pcnDriver: Driver<PcnSettings> = {
  schema: pcnSchema,
  points({ periodMs, zone }): PointSpec[] {
    const types: Record<string, PointSpec["type"]> = {
      ...periodMs === undefined && { door_open: "bool" },
      total_in: "uint32",
      total_out: "uint32",
      ...zone !== undefined && { occupancy: "uint32" },
      input0: "bool",
      input1: "bool",
      healthy: "bool",
      diagnosis: "string",
    };
    return Object.entries(types).map(([name, type]) => ({ name, type, kind: KINDS[name], writable: false }));
  },
  warnings: (devices) =>
    devices.flatMap(({ name, settings: { operator } }): [string, string][] => {
      const twin = operator && devices.find(({ settings: { operator: other } }) =>
        other?.door === operator.door && operatorTopic(other) === operatorTopic(operator)
      )!.name;
      if (twin === undefined || twin === name) return [];
      return [[name, `${twin} has the same operator.door, so the operator cannot tell them apart. Change one.`]];
    }),
  subtopics: () => ["counts", "stops"],
  expectedMessages,
  isExclusive: true,
  protocol: () => "DynaPCN",
  open: (settings, context) => new PcnSession(settings, context),
};
