// Sorts the rows that have no type by what the list shows of their width, so that one answer settles each group.

import { registerCount, type RegisterType } from "../protocol/register_codec.ts";
import { isBitTable } from "../protocol/request.ts";
import type { Entry } from "./entries.ts";
import { addressNumber, readDecimal } from "./notations.ts";
import { addressOf, type Places } from "./places.ts";
import type { Ranges } from "./ranges.ts";
import type { Cells } from "./row.ts";
import { isCounterUnit, isNarrowUnit, unitNameOf } from "./units.ts";
import { readTable } from "./vocabulary.ts";

interface Group {
  /** Completes "they have no type, and ...". */
  evidence: string;
  /** The likeliest first. */
  types: RegisterType[];
}

/** By the word under `values` that gives the group its type. */
export const UNTYPED_GROUPS = {
  "2 registers": { evidence: "each fills 2 registers", types: ["float32", "int32", "uint32"] },
  "4 registers": { evidence: "each fills 4 registers", types: ["float64", "int64", "uint64"] },
  "steps of 2": {
    evidence: "their addresses leave room for 2 registers each",
    types: ["float32", "int32", "uint32", "uint16", "int16"],
  },
  "steps of 4": {
    evidence: "their addresses leave room for 4 registers each",
    types: ["float64", "int64", "float32", "int32", "uint16"],
  },
  "counter before a gap": {
    evidence: "each is a counter whose next register is not listed, so that may be its other half",
    types: ["uint32", "float32", "uint16"],
  },
  "before a gap": {
    evidence: "the register after each is not listed, so it may be the other half",
    types: ["uint16", "int16", "int32", "uint32", "float32"],
  },
  halves: { evidence: "nothing says whether these joined numbers can be negative", types: ["uint32", "int32"] },
  "1 register": { evidence: "nothing says whether they can be negative", types: ["uint16", "int16"] },
} satisfies Record<string, Group>;

export type UntypedGroup = keyof typeof UNTYPED_GROUPS;

/** With fewer rows, addresses may all be even by chance. */
const MIN_EVEN_ROWS = 4;

export function groupUntyped(entries: readonly Entry[], places: Places, ranges: Ranges): Map<UntypedGroup, Entry[]> {
  const groups = new Map<Entry, UntypedGroup>();
  if (!entries.some(({ cells }) => lacksType(cells))) return new Map();
  // The registers that have been joined still take up their addresses.
  const listed = Map.groupBy(places.entries, ({ cells }) => places.tableOf(cells));
  for (const [table, rows] of Map.groupBy(entries, ({ cells }) => places.tableOf(cells))) {
    if (table !== undefined && isBitTable(table)) continue;
    const addresses = [...new Set(listed.get(table)?.map(({ cells }) => addressOf(cells)).filter(Number.isFinite))]
      .sort((a, b) => a - b);
    const steps = addresses.slice(1).map((address, index) => address - addresses[index]);
    const [usualStep, indexes] = [usualStepOf(steps), new Map(addresses.map((address, index) => [address, index]))];
    for (const entry of rows.filter(({ cells }) => lacksType(cells))) {
      const index = indexes.get(addressOf(entry.cells));
      const group = index === undefined
        ? undefined
        : groupOf(entry, (offset) => steps[index + offset], usualStep, ranges);
      if (group !== undefined) groups.set(entry, group);
    }
  }
  return Map.groupBy(groups.keys(), (entry) => groups.get(entry)!);
}

function lacksType({ type, bit, bits, mask, byte, layout, count }: Cells): boolean {
  return (type === undefined || readTable(type) !== undefined) &&
    (bit ?? bits ?? mask ?? byte ?? layout ?? count) === undefined;
}

/** 2 or 4, if every address keeps to such steps. */
function usualStepOf(steps: number[]): number | undefined {
  const least = Math.min(...steps);
  if (least === 4 && steps.every((step) => step % 4 === 0)) return 4;
  return steps.every((step) => step % 2 === 0) && (least === 2 || steps.length + 1 >= MIN_EVEN_ROWS) ? 2 : undefined;
}

/** `stepAt` gives the step from the row to the next for 0, and the one that leads to the row for -1. */
function groupOf(
  entry: Entry,
  stepAt: (offset: number) => number | undefined,
  usualStep: number | undefined,
  ranges: Ranges,
): UntypedGroup | undefined {
  const { cells } = entry;
  const size = cells.lastAddress === undefined
    ? readDecimal(cells.registers)
    : addressNumber(cells.lastAddress)! - addressOf(cells) + 1;
  const hasSign = cells.signed !== undefined;
  const narrow = hasSign ? undefined : "1 register";
  if (size !== undefined) {
    return hasSign ? undefined : ({ 1: narrow, 2: "2 registers", 4: "4 registers" } as const)[size];
  }
  const step = stepAt(0) ?? Infinity;
  if (step === 1) return narrow;
  for (const width of [2, 4] as const) {
    const isInRun = [-2, -1, 0].some((first) => stepAt(first) === width && stepAt(first + 1) === width);
    if (usualStep === width || (usualStep === undefined && step >= width && isInRun)) return `steps of ${width}`;
  }
  const unit = unitNameOf(cells);
  if (step < Infinity && isCounterUnit(unit)) return "counter before a gap";
  const mayBeWide = ranges.extentOf(entry) > 0xffff || (step === 2 && unit !== "" && !isNarrowUnit(unit));
  return mayBeWide ? "before a gap" : narrow;
}

/** The row's own evidence of its sign outweighs an answer that is for its whole group. */
export function typeForRow(answer: RegisterType, entry: Entry, ranges: Ranges): RegisterType {
  if (!/^u?int/.test(answer)) return answer;
  const isUnsigned = isCounterUnit(unitNameOf(entry.cells)) ||
    ranges.extentOf(entry) >= 2 ** (16 * registerCount({ type: answer }) - 1);
  return answer.replace(/^u?/, (own) => ranges.isSigned(entry) ? "" : isUnsigned ? "u" : own) as RegisterType;
}
