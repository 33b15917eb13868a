import type { Span } from "../../core/modbus/plan.ts";
import { asBoolean, registerCodec, registerCount, type Unreadable } from "../../core/modbus/register_codec.ts";
import {
  bitAt,
  isBitTable,
  READ_DATA_OFFSET,
  type Request,
  writeCoilRequest,
  writeCoilsRequest,
  writeRegisterRequest,
  writeRegistersRequest,
} from "../../core/modbus/request.ts";
import type { Point, PointValue } from "../../core/points/point.ts";
import type { ModbusSettings, PointSettings } from "./schema.ts";

/** A live point, with where it lies in its device and how it is read and written there. */
export interface FieldPoint extends Span {
  point: Point;
  /** `index` counts bits or registers from the start of the block that `reply` answers. */
  decode(reply: Uint8Array, index: number): PointValue | Unreadable;
  /** Throws a Refusal if the value does not fit. */
  writeRequest(value: PointValue): Request;
}

export function fieldPoint(point: Point, settings: PointSettings, device: ModbusSettings): FieldPoint {
  const { table, address } = settings;
  const { unitId } = device;
  const prefersSingle = device.writeFunctions === "single";
  if (isBitTable(table)) {
    return {
      point,
      table,
      address,
      count: 1,
      decode: (reply, index) => bitAt(reply, READ_DATA_OFFSET, index),
      writeRequest: (value) =>
        prefersSingle
          ? writeCoilRequest(unitId, address, asBoolean(value))
          : writeCoilsRequest(unitId, address, [asBoolean(value)]),
    };
  }
  const codec = registerCodec({ ...settings, order: settings.order ?? device.order });
  const count = registerCount(settings);
  const buildWrite = prefersSingle && count === 1 ? writeRegisterRequest : writeRegistersRequest;
  return {
    point,
    table,
    address,
    count,
    decode: (reply, index) => codec.decode(reply, READ_DATA_OFFSET + index * 2),
    writeRequest: (value) => buildWrite(unitId, address, codec.encode(value)),
  };
}
