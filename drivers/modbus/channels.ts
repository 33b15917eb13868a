// A device's points as the kit's channels, which all devices with the same list share.

import { memoized } from "../../core/base/memo.ts";
import type { Channel } from "../../core/pipeline/devices/kit/client.ts";
import type { PointSpec } from "../../core/pipeline/points/point.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import { type FieldPoint, fieldPoint, spanOf } from "./protocol/field_point.ts";
import { type RegisterCodec, registerCodec, Unreadable } from "./protocol/register_codec.ts";
import { isBitTable, READ_DATA_OFFSET } from "./protocol/request.ts";
import { type ModbusSettings, type PointSettings, startValueOf } from "./settings.ts";

/** What SunSpec adds to the channel of a point that it has found. */
export interface FoundTraits {
  spec: PointSpec;
  isHidden: boolean;
  /** For a model's header: the value that it has for as long as the device's map is the same. */
  expected?: number;
}

export class ModbusChannel implements Channel, FieldPoint {
  readonly table: FieldPoint["table"];
  readonly address: number;
  readonly count: number;
  readonly registerBytes: FieldPoint["registerBytes"];
  readonly farFactor: FieldPoint["farFactor"];
  /** Most points need only this. With no closure of its own, each costs a poll fewer trips to memory. */
  readonly #codec: RegisterCodec | undefined;
  readonly #field: FieldPoint | undefined;

  constructor(
    readonly name: string,
    readonly layout: PointSettings,
    readonly unreadable: string | undefined,
    readonly found?: FoundTraits,
  ) {
    const { table, factor, secondAddress, doubt } = layout;
    ({ table: this.table, address: this.address, count: this.count, registerBytes: this.registerBytes } = spanOf(
      layout,
    ));
    const doubted = doubt === undefined ? undefined : new Unreadable(doubt);
    if (doubted) this.#field = { ...fieldPoint(layout), decode: () => doubted };
    else if (isBitTable(table) || factor || secondAddress !== undefined) this.#field = fieldPoint(layout);
    else this.#codec = registerCodec(layout);
    this.farFactor = this.#field?.farFactor;
  }

  get everyMs(): number | undefined {
    return this.layout.everyMs;
  }

  get startValue(): PointValue | undefined {
    return startValueOf(this.layout);
  }

  get spec(): PointSpec | undefined {
    return this.found?.spec;
  }

  get isHidden(): boolean | undefined {
    return this.found?.isHidden;
  }

  decode(reply: Uint8Array, firstAddress: number, farFactor?: PointValue | Unreadable): PointValue | Unreadable {
    if (this.#codec === undefined) return this.#field!.decode(reply, firstAddress, farFactor);
    return this.#codec.decode(reply, READ_DATA_OFFSET + (this.address - firstAddress) * (this.registerBytes ?? 2));
  }
}

export function channelFor(name: string, layout: PointSettings, found?: FoundTraits): ModbusChannel {
  return new ModbusChannel(name, layout, layout.readable === false ? "the point is write-only" : undefined, found);
}

const unicastChannels = memoized((points: ModbusSettings["points"]) =>
  Object.entries(points).map(([name, layout]) => channelFor(name, layout))
);

export function channelsOf({ points, broadcast }: ModbusSettings): readonly ModbusChannel[] {
  if (!broadcast) return unicastChannels(points);
  return Object.entries(points).map(([name, layout]) => new ModbusChannel(name, layout, "a broadcast cannot be read"));
}
