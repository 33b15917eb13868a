import type { Driver } from "../../core/devices/driver.ts";
import { isScaled } from "../../core/modbus/register_codec.ts";
import { modbusSchema, type ModbusSettings } from "./schema.ts";
import { ModbusSession } from "./session.ts";

export const modbusDriver: Driver<ModbusSettings> = {
  schema: modbusSchema,
  points: (settings) =>
    Object.entries(settings.points).map(([name, point]) => ({
      name,
      type: isScaled(point) ? "float64" : point.type,
      unit: point.unit,
      writable: point.writable,
    })),
  protocol: ({ framing }) => `Modbus with framing ${framing}`,
  open: (settings, context) => new ModbusSession(settings, context),
};
