import type { PointValue } from "../../../core/pipeline/points/value_types.ts";
import type { PointLayout } from "./field_point.ts";
import type { PlanLimits } from "./plan.ts";
import { asBoolean, registerCodec } from "./register_codec.ts";
import {
  isBitTable,
  MAX_WRITE_BITS,
  MAX_WRITE_REGISTERS,
  packWords,
  type Request,
  type Table,
  wordsFrom,
  writeCoilRequest,
  writeCoilsRequest,
  writeRegisterRequest,
  writeRegistersRequest,
} from "./request.ts";

export const WHOLE_REGISTER = 0xffff;

/** Consecutive bits or registers to be set. */
export interface Change {
  table: Table;
  address: number;
  items: number[];
  /** The bits to set. Only a change of one register has fewer than all. */
  mask: number;
  /** With 4, each address takes two items. */
  registerBytes?: 2 | 4;
}

/** Throws a Refusal if the value does not fit. */
export function changeFor(layout: PointLayout, value: PointValue): Change {
  const { table, address, registerBytes } = layout;
  if (isBitTable(table)) return { table, address, items: [Number(asBoolean(value))], mask: WHOLE_REGISTER };
  const { encode, mask } = registerCodec(layout);
  return { table, address, items: wordsFrom(encode(value), 0), mask, registerBytes };
}

export function applyMask(register: number, mask: number, bits: number): number {
  return (register & ~mask) | (bits & mask);
}

/** Joins neighbours, in the order given. No value is split. */
export function mergeChanges(changes: readonly Change[], { maxRegisters, maxBits }: PlanLimits): Change[] {
  const byRegister = joinWhere(changes, (last, next) => {
    if (last.mask === WHOLE_REGISTER || next.mask === WHOLE_REGISTER || last.address !== next.address) return undefined;
    return { ...last, items: [applyMask(last.items[0], next.mask, next.items[0])], mask: last.mask | next.mask };
  });
  return joinWhere(byRegister, (last, next) => {
    const limit = isBitTable(last.table)
      ? Math.min(maxBits, MAX_WRITE_BITS)
      : Math.min(maxRegisters, MAX_WRITE_REGISTERS);
    const follows = (last.mask & next.mask) === WHOLE_REGISTER && next.address === last.address + last.items.length;
    if (last.registerBytes === 4 || next.registerBytes === 4) return undefined;
    const items = [...last.items, ...next.items];
    return follows && items.length <= limit ? { ...last, items } : undefined;
  });
}

/** Whether these changes, in the order given, touch every register of a run that one request can write. */
export function isOneBlock(changes: readonly Change[], { maxRegisters }: PlanLimits): boolean {
  let end = changes[0].address;
  for (const { table, address, items, registerBytes } of changes) {
    if (table !== "holding" || registerBytes === 4 || address !== end) return false;
    end += items.length;
  }
  return end - changes[0].address <= Math.min(maxRegisters, MAX_WRITE_REGISTERS);
}

/** For a change of whole registers or of bits. */
export function requestFor(
  unitId: number,
  { table, address, items, registerBytes = 2 }: Change,
  prefersSingle: boolean,
): Request {
  const isSingle = prefersSingle && items.length * 2 === registerBytes;
  if (!isBitTable(table)) {
    return (isSingle ? writeRegisterRequest : writeRegistersRequest)(unitId, address, packWords(items), registerBytes);
  }
  return isSingle
    ? writeCoilRequest(unitId, address, items[0] !== 0)
    : writeCoilsRequest(unitId, address, items.map(Boolean));
}

function joinWhere(changes: readonly Change[], join: (last: Change, next: Change) => Change | undefined): Change[] {
  const result: Change[] = [];
  for (const next of changes) {
    const last = result.at(-1);
    const joined = last?.table === next.table ? join(last, next) : undefined;
    if (joined === undefined) result.push(next);
    else result[result.length - 1] = joined;
  }
  return result;
}
