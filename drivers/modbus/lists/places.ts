// Where the rows of a list are, as far as that is needed to tell which lie next to each other.

import { registerField } from "../point_keys.ts";
import type { Table } from "../protocol/request.ts";
import { type Entry, placeOf } from "./entries.ts";
import { addressNumber, readBits, readMask } from "./notations.ts";
import type { Cells } from "./row.ts";
import type { RegisterListSettings } from "./settings.ts";
import { read, readFunctionTables, readTable } from "./vocabulary.ts";

export class Places {
  readonly #tablesByWords = new Map<string, Table | undefined>();
  readonly #entriesByPlace: Map<string, Entry[]>;

  /** `isOnWire` says that the list's addresses are never register numbers. */
  constructor(entries: readonly Entry[], readonly settings: RegisterListSettings, readonly isOnWire: boolean) {
    this.#entriesByPlace = Map.groupBy(entries, ({ cells }) => this.#key(cells, 0));
  }

  tableOf(cells: Cells): Table | undefined {
    const { addressing, table } = this.settings;
    const words = `${cells.table}\0${cells.function}\0${cells.type}`;
    if (!this.#tablesByWords.has(words)) {
      const named = readTable(cells.table ?? "") ?? readFunctionTables(cells.function ?? "")[0];
      this.#tablesByWords.set(words, named ?? readTable(cells.type ?? ""));
    }
    const number = addressing === "modicon" && !this.isOnWire
      ? placeOf(cells)
      : addressing
      ? undefined
      : cells.register;
    return this.#tablesByWords.get(words) ?? (number ? read(registerField, number)?.table : undefined) ?? table;
  }

  /** All the rows, as they were before any were joined. */
  get entries(): Entry[] {
    return [...this.#entriesByPlace.values()].flat();
  }

  /** The rows that lie this many registers after a row. */
  after(cells: Cells, registers: number): readonly Entry[] {
    return this.#entriesByPlace.get(this.#key(cells, registers)) ?? [];
  }

  #key(cells: Cells, offset: number): string {
    return `${this.tableOf(cells)} ${addressOf(cells) + offset}`;
  }
}

/** It is NaN for a row with no valid address. */
export function addressOf(cells: Cells): number {
  return addressNumber(placeOf(cells)) ?? NaN;
}

/** The byte that a row of one byte means: that of its name, or the one that the other rows of its register leave. */
export function freeByteFor(own: Cells, sharers: readonly Entry[]): "low" | "high" | undefined {
  const [first, ...rest] = sharers.filter(({ cells }) => cells !== own).map(({ cells }) => byteOf(cells));
  const isOneTaken = first !== undefined && rest.every((byte) => byte === first);
  return byteOf(own) ?? (isOneTaken ? first === "low" ? "high" : "low" : undefined);
}

function byteOf({ bit, mask, byte, name = "" }: Cells): "low" | "high" | undefined {
  const field = readBits(bit ?? "") ?? readMask(mask ?? "");
  if (field !== undefined) return field.bit >= 8 ? "high" : "low";
  const [, word = byte] = /(?<![a-z])(high|hi|upper|low|lo|lower)[ _-]?byte/i.exec(name) ?? [];
  return word === undefined || word === "whole" ? undefined : /^l/i.test(word) ? "low" : "high";
}
