// A device's points as the kit's channels, which all devices with the same list share.

import { memoized } from "../../core/base/memo.ts";
import type { Channel } from "../../core/pipeline/devices/kit/client.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { type FieldPoint, fieldPoint, spanOf } from "./protocol/field_point.ts";
import { type RegisterCodec, registerCodec, Unreadable } from "./protocol/register_codec.ts";
import { isBitTable, READ_DATA_OFFSET } from "./protocol/request.ts";
import { type ModbusSettings, type PointSettings, startValueOf } from "./settings.ts";

/** A gateway can have 100,000 of these, so what a poll does not need is worked out from the layout. */
export class ModbusChannel implements Channel, FieldPoint {
  readonly table: FieldPoint["table"];
  readonly address: number;
  readonly count: number;
  readonly registerBytes: FieldPoint["registerBytes"];
  /** Most points need only a codec. With no closure of its own, each costs a poll fewer trips to memory. */
  readonly #codec: RegisterCodec | undefined;
  readonly #field: FieldPoint | undefined;

  constructor(readonly name: string, readonly index: number, readonly layout: PointSettings) {
    const { table, factor, secondAddress, doubt } = layout;
    ({ table: this.table, address: this.address, count: this.count, registerBytes: this.registerBytes } = spanOf(
      layout,
    ));
    const doubted = doubt === undefined ? undefined : new Unreadable(doubt);
    if (doubted) this.#field = { ...fieldPoint(layout), decode: () => doubted };
    else if (isBitTable(table) || factor || secondAddress !== undefined) this.#field = fieldPoint(layout);
    else this.#codec = registerCodec(layout);
  }

  get everyMs(): number | undefined {
    return this.layout.everyMs;
  }

  get unreadable(): string | undefined {
    return this.layout.readable === false ? "the point is write-only" : undefined;
  }

  get startValue(): PointValue | undefined {
    return startValueOf(this.layout);
  }

  get farFactor(): FieldPoint["farFactor"] {
    return this.#field?.farFactor;
  }

  decode(reply: Uint8Array, firstAddress: number, farFactor?: PointValue | Unreadable): PointValue | Unreadable {
    if (this.#codec === undefined) return this.#field!.decode(reply, firstAddress, farFactor);
    return this.#codec.decode(reply, READ_DATA_OFFSET + (this.address - firstAddress) * (this.registerBytes ?? 2));
  }
}

class UnansweredChannel extends ModbusChannel {
  override get unreadable(): string {
    return "a broadcast cannot be read";
  }
}

const unicastChannels = memoized((points: ModbusSettings["points"]) =>
  Object.entries(points).map(([name, layout], index) => new ModbusChannel(name, index, layout))
);

export function channelsOf({ points, broadcast }: ModbusSettings): readonly ModbusChannel[] {
  if (!broadcast) return unicastChannels(points);
  return Object.entries(points).map(([name, layout], index) => new UnansweredChannel(name, index, layout));
}
