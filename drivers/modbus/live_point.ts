// A device's point together with its place in the device, which all devices with the same list share.

import { memoized } from "../../core/base/memo.ts";
import type { Point } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { type FieldPoint, fieldPoint, spanOf } from "./protocol/field_point.ts";
import { type RegisterCodec, registerCodec, Unreadable } from "./protocol/register_codec.ts";
import { isBitTable, READ_DATA_OFFSET } from "./protocol/request.ts";
import type { PointSettings } from "./settings.ts";

export const fieldOf: (layout: PointSettings) => FieldPoint = memoized((layout) => {
  const { table, factor, secondAddress, doubt } = layout;
  const unreadable = doubt && new Unreadable(doubt);
  if (unreadable) return { ...fieldPoint(layout), decode: () => unreadable };
  return isBitTable(table) || factor || secondAddress !== undefined ? fieldPoint(layout) : new PlainField(layout);
});

/** Most points are this simple. With no closure of its own, each costs a poll fewer trips to memory. */
class PlainField implements FieldPoint {
  readonly table: FieldPoint["table"];
  readonly address: number;
  readonly count: number;
  readonly registerBytes: FieldPoint["registerBytes"];
  readonly #codec: RegisterCodec;

  constructor(layout: PointSettings) {
    ({ table: this.table, address: this.address, count: this.count, registerBytes: this.registerBytes } = spanOf(
      layout,
    ));
    this.#codec = registerCodec(layout);
  }

  decode(reply: Uint8Array, firstAddress: number): PointValue | Unreadable {
    return this.#codec.decode(reply, READ_DATA_OFFSET + (this.address - firstAddress) * (this.registerBytes ?? 2));
  }
}

export class LivePoint implements FieldPoint {
  constructor(readonly field: FieldPoint, readonly point: Point) {}

  get table(): FieldPoint["table"] {
    return this.field.table;
  }

  get address(): number {
    return this.field.address;
  }

  get count(): number {
    return this.field.count;
  }

  get registerBytes(): FieldPoint["registerBytes"] {
    return this.field.registerBytes;
  }

  get farFactor(): FieldPoint["farFactor"] {
    return this.field.farFactor;
  }

  decode(reply: Uint8Array, firstAddress: number, farFactor?: PointValue | Unreadable): PointValue | Unreadable {
    return this.field.decode(reply, firstAddress, farFactor);
  }
}
