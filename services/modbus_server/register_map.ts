// Live points as the bits and registers of Modbus units.

import { Refusal, type RefusalKind } from "../../core/base/errors.ts";
import type { Device } from "../../core/pipeline/devices/device.ts";
import { acceptOverruled } from "../../core/pipeline/devices/driver.ts";
import { requireAllowed } from "../../core/pipeline/points/rules.ts";
import type { PointValue } from "../../core/pipeline/points/value_types.ts";
import type { TypedPoint } from "../../drivers/modbus/point_schema.ts";
import { ExceptionCode } from "../../drivers/modbus/protocol/failure.ts";
import { fieldPoint, piecesOf, type PointLayout, withFactor } from "../../drivers/modbus/protocol/field_point.ts";
import type { Span } from "../../drivers/modbus/protocol/plan.ts";
import { isNumberType, registerCodec, Unreadable } from "../../drivers/modbus/protocol/register_codec.ts";
import { type Table, wordsFrom } from "../../drivers/modbus/protocol/request.ts";
import { exceptionReply, parseAccess, readReply, writeReply } from "../../drivers/modbus/protocol/responder.ts";
import { applyMask, type Change, changeFor, WHOLE_REGISTER } from "../../drivers/modbus/protocol/write_plan.ts";

export interface ServedPoint {
  unitId: number;
  device: string;
  name: string;
  layout: PointLayout;
  isWritable: boolean;
  /** Its entry, if its device has yet to find the point, so that the two could not be checked against each other. */
  unchecked?: TypedPoint;
}

const REFUSAL_CODES: Partial<Record<RefusalKind, number>> = {
  invalid: ExceptionCode.illegalValue,
  unavailable: ExceptionCode.noPath,
  notFound: ExceptionCode.noPath,
  outcomeUnknown: ExceptionCode.targetSilent,
};

class Exception extends Error {
  constructor(readonly code: number) {
    super(`exception ${code}`);
  }
}

function cellKey(unitId: number, table: Table, address: number): string {
  return `${unitId} ${table} ${address}`;
}

/** The registers or bits that a point takes, and which bits of each. */
export function cellsOf({ unitId, layout }: ServedPoint): { key: string; mask: number }[] {
  const { mask } = registerCodec(layout);
  return addressesOf(layout).map((address) => ({ key: cellKey(unitId, layout.table, address), mask }));
}

function addressesOf(layout: PointLayout): number[] {
  return piecesOf(layout).flatMap(({ address, count }) => Array.from({ length: count }, (_, index) => address + index));
}

/** Where a register is shown in several ways, a number keeps more of its bits than a bool or text does. */
function fidelity({ layout }: ServedPoint): number {
  if (!isNumberType(layout.type)) return 0;
  const isWhole = registerCodec(layout).mask === WHOLE_REGISTER && layout.bits === undefined;
  return !isWhole ? 1 : layout.type.startsWith("float") ? 2 : 3;
}

export class RegisterMap {
  readonly #pointsByCell = new Map<string, ServedPoint[]>();
  readonly #unitIds: Set<number>;

  constructor(points: readonly ServedPoint[], readonly fillsGaps: boolean, readonly device: (name: string) => Device) {
    this.#unitIds = new Set(points.map(({ unitId }) => unitId));
    for (const point of points) {
      for (const { key } of cellsOf(point)) this.#pointsByCell.set(key, [...this.#pointsByCell.get(key) ?? [], point]);
    }
  }

  /** A read is answered from the live points. A write is answered once its device has confirmed. */
  async answer(askedId: number, pdu: Uint8Array): Promise<Uint8Array> {
    // A client that addresses a server directly sends 255 or 0 (Messaging on TCP/IP Implementation Guide, 4.4.1.2).
    const [unitId] = this.#unitIds.size === 1 && (askedId === 255 || askedId === 0) ? this.#unitIds : [askedId];
    const access = this.#unitIds.has(unitId) ? parseAccess(pdu) : ExceptionCode.noPath;
    if (typeof access === "number") return exceptionReply(pdu, access);
    const { write, read } = access;
    // Function 23 must return what it has just written, and the live points do not have that yet.
    if (write && read) return exceptionReply(pdu, ExceptionCode.illegalFunction);
    try {
      if (read) return readReply(pdu[0], read.table, this.#read(unitId, read));
      await this.#write(unitId, write!);
      return writeReply(pdu);
    } catch (error) {
      const code = error instanceof Refusal
        ? REFUSAL_CODES[error.kind]
        : error instanceof Exception
        ? error.code
        : undefined;
      return exceptionReply(pdu, code ?? ExceptionCode.deviceFailure);
    }
  }

  #pointsIn(unitId: number, { table, address, count }: Span, allowsGaps: boolean): ServedPoint[] {
    const cells = Array.from(
      { length: count },
      (_, index) => this.#pointsByCell.get(cellKey(unitId, table, address + index)),
    );
    const points = new Set(cells.flatMap((cell) => cell ?? []));
    if (points.size === 0 || (!allowsGaps && cells.includes(undefined))) {
      throw new Exception(ExceptionCode.illegalAddress);
    }
    return [...points];
  }

  #read(unitId: number, span: Span): Uint16Array {
    const items = new Uint16Array(span.count);
    for (const point of this.#pointsIn(unitId, span, this.fillsGaps).sort((a, b) => fidelity(a) - fidelity(b))) {
      const { items: own, mask } = this.#encode(point);
      // The fields of a value of several registers have no mask, and their other bits are 0.
      const isWideField = point.layout.bits !== undefined && own.length > 1;
      addressesOf(point.layout).forEach((address, index) => {
        const offset = address - span.address;
        if (offset >= 0 && offset < span.count) {
          items[offset] = applyMask(items[offset], isWideField ? own[index] : mask, own[index]);
        }
      });
    }
    return items;
  }

  #encode(point: ServedPoint): Pick<Change, "items" | "mask"> {
    const value = this.device(point.device).points.get(point.name)?.raw ?? null;
    if (value === null) {
      const { noData, mask } = registerCodec(point.layout);
      if (noData === undefined) throw new Exception(ExceptionCode.targetSilent);
      return { items: wordsFrom(noData, 0), mask };
    }
    const layout = this.#presentLayout(point);
    const isRounded = layout.scale === 1 && typeof value === "number" && !layout.offset &&
      !layout.type.startsWith("float");
    try {
      return changeFor(
        layout,
        isRounded ? Math.round(value) : typeof value === "boolean" && isNumberType(layout.type) ? Number(value) : value,
      );
    } catch {
      throw new Exception(ExceptionCode.deviceFailure);
    }
  }

  #presentLayout({ device, layout }: ServedPoint): PointLayout {
    if (layout.factor === undefined) return layout;
    const { raw: value } = this.device(device).point(layout.factor.name);
    const scaled = value === null ? undefined : withFactor(layout, value);
    if (scaled === undefined || scaled instanceof Unreadable) throw new Exception(ExceptionCode.targetSilent);
    return scaled;
  }

  async #write(unitId: number, change: Change): Promise<void> {
    const { table, address, items, mask } = change;
    const touched = this.#pointsIn(unitId, { table, address, count: items.length }, false)
      .filter(({ layout }) => registerCodec(layout).mask & mask);
    const candidates = touched.filter(({ isWritable, layout }) =>
      isWritable && !(registerCodec(layout).mask & ~mask) &&
      addressesOf(layout).every((own) => own >= address && own < address + items.length)
    );
    const chosen = chooseWritten(candidates, touched, change);
    const data = readReply(0, table, Uint16Array.from(items));
    const values = new Map(
      candidates.map((point) => [point, fieldPoint(this.#presentLayout(point)).decode(data, address)]),
    );
    // All are checked before any is written, and each view's rules hold whichever view carries the write.
    for (const [point, value] of values) {
      if (!(value instanceof Unreadable)) requireAllowed(this.device(point.device).point(point.name).spec, value);
      else if (chosen.includes(point)) throw new Exception(ExceptionCode.illegalValue);
    }
    for (const [device, points] of Map.groupBy(chosen, ({ device }) => device)) {
      const own = new Map(points.map((point) => [point.name, values.get(point) as PointValue]));
      await this.device(device).writeTogether(own, "modbusServer").catch(acceptOverruled);
    }
  }
}

/** Those of the candidates that carry each bit of the change once. Throws if a bit would be dropped. */
function chooseWritten(
  candidates: ServedPoint[],
  touched: ServedPoint[],
  { address, items, mask }: Change,
): ServedPoint[] {
  const carried = items.map(() => 0);
  const chosen: ServedPoint[] = [];
  const size = ({ layout }: ServedPoint): number => addressesOf(layout).length * 0x10000 + registerCodec(layout).mask;
  for (const point of candidates.toSorted((a, b) => fidelity(b) - fidelity(a) || size(b) - size(a))) {
    const own = registerCodec(point.layout).mask;
    const offsets = addressesOf(point.layout).map((each) => each - address);
    if (offsets.some((offset) => carried[offset] & own)) continue;
    for (const offset of offsets) carried[offset] |= own;
    chosen.push(point);
  }
  const isLeftOut = ({ layout }: ServedPoint): boolean =>
    addressesOf(layout).some((each) =>
      registerCodec(layout).mask & mask & ~(carried[each - address] ?? WHOLE_REGISTER)
    );
  if (chosen.length === 0 || touched.some(isLeftOut)) throw new Exception(ExceptionCode.illegalAddress);
  // Bits that no point has are served as 0, so a client that writes back what it read leaves them alone.
  if (items.some((item, offset) => item & mask & ~carried[offset])) throw new Exception(ExceptionCode.illegalValue);
  return chosen;
}
