// One row of a list, as the keys that YAML would have.

import { quote } from "../../../core/base/text.ts";
import { Objection } from "../../../core/input/fields.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../../core/pipeline/points/rules.ts";
import { registerCount, type RegisterType } from "../protocol/register_codec.ts";
import type { Table } from "../protocol/request.ts";
import type { ColumnName } from "./headings.ts";
import {
  addressNumber,
  readBits,
  readDecimal,
  readDivisor,
  readFactor,
  readFormula,
  readMask,
  readNames,
  times,
} from "./notations.ts";
import { readResolution, readUnit, type UnitCell } from "./units.ts";
import {
  onlyWrites,
  readAccess,
  readFunctionTables,
  readOrder,
  readTable,
  readType,
  readYes,
  type TypeWord,
} from "./vocabulary.ts";

export type Cells = Partial<Record<ColumnName, string>>;

/** What only the whole list can tell about a row. */
export interface RowContext {
  /** In registers, for a type whose name leaves it open. */
  sizeOf(word: string, type: TypeWord): number | undefined;
  /** Whether another row has this address. */
  isShared: boolean;
  /** The byte of the register that those rows leave free, if they leave just one. */
  freeByte(): "low" | "high" | undefined;
  /** Whether the user has said what the unit stands for. */
  isUnitGiven: boolean;
  /** Whether a device may be running on the list, so that a likely factor stays until it is answered for. */
  mayBeRunning: boolean;
  /** The point at another address of the same table. */
  nameAt(address: string): string | undefined;
  /** For a row that names no table. */
  tableFor?(isBool: boolean, isWritable: boolean): Table;
}

const PLAIN_KEYS = [
  "address",
  "register",
  "byte",
  "count",
  "offset",
  "scaleFrom",
  "exponentFrom",
  "everyMs",
  "deadband",
  "min",
  "max",
  "decimals",
  "encoding",
  "padding",
  "layout",
  "trueValue",
  "falseValue",
  "registerBytes",
  "secondAddress",
  "writeAddress",
  "readable",
  "startValue",
  "enabled",
  "kind",
] as const;

export class ListRow {
  readonly keys: Record<string, unknown> = {};
  /** Cells that are no word for their column's meaning. */
  readonly unknownWords: ColumnName[] = [];
  readonly faults: [ColumnName, Objection][] = [];
  /** A cell that changes the reading in a way that is not understood. */
  doubt?: { column: ColumnName; cause: string; isKnownWrong: boolean; fix?: string };
  /** Two cells that disagree, of which the first is followed. */
  contradiction?: [ColumnName, ColumnName];
  /** How the unit reads if its number is a factor, as far as that is known, and whether it has been read so. */
  unclearUnit?: { unit?: string; scale?: number; isApplied: boolean };
  /** Cells that are not valid, and that the reading can do without. */
  readonly unreadable: ColumnName[] = [];
  #size: number | undefined;

  constructor(readonly cells: Cells, readonly context: RowContext) {
    for (const key of PLAIN_KEYS) this.keys[key] = cells[key];
    this.#readSize();
    this.#readType();
    this.#readOrder();
    this.#readBits();
    this.#readAccess();
    this.#readTable();
    this.#readScale();
    this.keys.noData = cells.noData?.split(/[\s|]+/);
    this.keys.map = cells.map && readNames(cells.map);
    if (cells.map !== undefined && this.keys.map === undefined) this.unreadable.push("map");
    const description = (cells.description ?? this.keys.description as string | undefined)?.replace(
      /[\s\p{Cc}]+/gu,
      " ",
    );
    this.keys.description = description?.slice(0, MAX_DESCRIPTION_CHARACTERS).toWellFormed();
    // Lists fill these columns in every row, even where there is nothing to limit or to move.
    if (readDecimal(cells.min) === readDecimal(cells.max) || ["bool", "string"].includes(`${this.keys.type}`)) {
      this.keys.min = this.keys.max = undefined;
      this.unreadable.push(
        ...(["min", "max"] as const).filter((key) => cells[key] && readDecimal(cells[key]) === undefined),
      );
    }
    if (readDecimal(`${this.keys.offset}`) === 0) this.keys.offset = undefined;
    for (const key of Object.keys(this.keys)) if (this.keys[key] === undefined) delete this.keys[key];
  }

  /** Reads a cell that holds one of a set of words. */
  #word<Value>(column: ColumnName, read: (word: string) => Value | undefined): Value | undefined {
    const cell = this.cells[column];
    const value = cell === undefined ? undefined : read(cell);
    if (cell !== undefined && value === undefined) this.unknownWords.push(column);
    return value;
  }

  #readSize(): void {
    const { lastAddress, address, register, registers } = this.cells;
    this.keys.registers = registers?.replace(/ ?(words?|reg(ister)?s?)$/i, "")
      .replace(/^(\d+) ?bytes?$/i, (_, bytes) => `${Math.ceil(bytes / 2)}`);
    this.#size = readDecimal(this.keys.registers as string | undefined);
    if (lastAddress === undefined) return;
    const given = this.#size;
    this.#size = addressNumber(lastAddress)! - addressNumber(address ?? register)! + 1;
    if (given !== undefined && this.#size >= 1 && given !== this.#size) {
      this.contradiction = ["lastAddress", "registers"];
    }
    if (this.#size >= 1) return;
    this.faults.push([
      "lastAddress",
      new Objection(`${quote(lastAddress)} cannot end the range`, "write the last address in full"),
    ]);
    this.#size = undefined;
  }

  #readType(): void {
    const { cells, keys } = this;
    const word = cells.type !== undefined && readTable(cells.type) ? {} : this.#word("type", readType) ?? {};
    const isSigned = this.#word("signed", readYes) ?? word.isSigned;
    const size = this.#size ?? word.registers ?? (cells.type && this.context.sizeOf(cells.type, word) || undefined);
    let type = word.type;
    if (type === undefined && isSigned !== undefined) {
      if (size === undefined && word.isSigned !== undefined) this.unknownWords.push("type");
      else type = `int${(size ?? 1) * 16}` as RegisterType;
    }
    if (isSigned !== undefined) type = type?.replace(/^u?int/, isSigned ? "int" : "uint") as RegisterType;
    Object.assign(keys, {
      type,
      order: word.order,
      bits: word.bits,
      bit: word.bit,
      encoding: keys.encoding ?? word.encoding,
      byte: keys.byte ?? word.byte,
    });
    if (type === "string") {
      keys.registers = size;
      if (size === undefined && word.length !== undefined) this.unknownWords.push("type");
    } else if (cells.lastAddress !== undefined && size !== undefined && size > 1) {
      const count = size / registerCount({ type: type ?? "uint16" });
      Object.assign(keys, Number.isInteger(count) && count > 1 ? { count, registers: undefined } : { registers: size });
      if (type === undefined && !cells.table?.match(/coil|discrete/i)) {
        this.doubt = { column: "type", cause: `it has ${size} registers but no type`, isKnownWrong: true };
      }
    } else if (!this.context.mayBeRunning && type !== undefined && cells.registers !== undefined) {
      // A configuration is told of this as a fault of the row.
      if (size !== undefined && size !== registerCount({ type }) && type !== "date") {
        this.contradiction = ["type", "registers"];
      }
    }
  }

  #readOrder(): void {
    this.keys.order = this.#word("order", readOrder) ?? this.keys.order;
    const [words, bytes] = [this.#word("wordSwap", readYes), this.#word("byteSwap", readYes)];
    if (!words && !bytes) return;
    const orders = ["ABCD", "CDAB", "BADC", "DCBA"];
    this.keys.order = orders[Math.max(0, orders.indexOf(`${this.keys.order}`)) | (words ? 1 : 0) | (bytes ? 2 : 0)];
  }

  #readBits(): void {
    const { cells, keys } = this;
    // Among rows that share a register, "Bit 4" is a place in it. Alone it may be a width.
    const [, place] =
      this.context.isShared && cells.bit === undefined && /^bit ?(1[0-5]|\d)$/i.exec(cells.type ?? "") || [];
    if (place !== undefined) Object.assign(keys, { type: "bool", bit: Number(place), bits: undefined });
    const type = keys.type as RegisterType | undefined;
    const [placed, masked] = [readBits(cells.bit ?? ""), cells.mask && readMask(cells.mask)];
    if (placed && masked && placed.bit !== masked.bit) this.contradiction = ["bit", "mask"];
    const field = this.#word("bit", readBits) ?? this.#word("mask", readMask) ??
      (/\D/.test(cells.bits ?? "") ? this.#word("bits", readBits) : undefined);
    const typeBits = type?.endsWith("int8") ? 8 : registerCount({ type: type ?? "uint16" }) * 16;
    const width = Number(
      field?.bits! > 1 ? field!.bits : readDecimal(cells.bits) ?? keys.bits ??
        (typeBits === 8 && field?.bit! % 8 === 0 && !cells.mask ? 8 : field?.bits),
    );
    keys.bits = undefined;
    if (typeBits === 8 && !(width < 8)) {
      keys.byte ??= field ? ["low", "high"][field.bit / 8] : this.context.isShared ? this.context.freeByte() : "whole";
    } else if (width === 1 && (typeBits <= 16 || field?.bit! < 16 && type === "bool")) {
      if (field !== undefined) {
        Object.assign(keys, { type: "bool", bit: field.bit + (keys.byte === "high" ? 8 : 0), byte: undefined });
      } else if (type !== "bool") Object.assign(keys, { type: "bool", bit: 0 });
    } else if (width < typeBits && type !== "string") {
      Object.assign(keys, {
        type: typeBits === 8 || type === "bool" ? "uint16" : type,
        bit: field?.bit ?? 0,
        bits: width,
      });
    } else if (width > typeBits && type === undefined) {
      this.doubt = { column: "bits", cause: `it has ${width} bits but no type`, isKnownWrong: true };
    }
    // "1bit" at a bare address is the first bit of a register that other rows share.
    if (/^1 ?bit$/i.test(cells.type ?? "") && this.context.isShared) keys.bit ??= 0;
  }

  #readAccess(): void {
    const access = this.#word("writable", (word) => readAccess(word) ?? readYes(word));
    if (access !== undefined) this.keys.writable = access !== "read" && access !== false;
    if (access === "write") this.keys.readable = false;
  }

  #readTable(): void {
    const { cells, keys } = this;
    const byFunction = this.#word("function", (text) => {
      if (onlyWrites(text) && keys.writable === undefined) keys.readable = false;
      return readFunctionTables(text)[0];
    });
    keys.table = this.#word("table", readTable) ?? byFunction ?? readTable(cells.type ?? "") ??
      this.context.tableFor?.(keys.type === "bool", keys.writable === true);
    const byType = readTable(cells.type ?? "");
    if (byFunction !== undefined && !readFunctionTables(cells.function!).includes(keys.table as Table)) {
      this.contradiction = ["table", "function"];
    } else if (byType !== undefined && byType !== keys.table) {
      this.contradiction = [cells.table === undefined ? "function" : "table", "type"];
    }
    // Some makers give every row a type, even a coil.
    const isBitTable = keys.table === "coil" || keys.table === "discrete";
    if (isBitTable && /^uint(8|16)$/.test(`${keys.type}`)) Object.assign(keys, { type: "bool", byte: undefined });
  }

  #readScale(): void {
    const { cells, keys } = this;
    const factors = [
      this.#word(
        "scale",
        (cell) =>
          /^linear$/i.test(cell)
            ? this.#readRanges()
            : /^none$/i.test(cell)
            ? 1
            : readFactor(cell) ?? readResolution(cell).scale,
      ),
      this.#word("divisor", readDivisor),
      this.#word("exponent", (cell) => readFactor(`10^${cell}`)),
      this.#word("impliedDecimals", (cell) => readFactor(`10^-${cell}`)),
      this.#readFormula(),
    ];
    const { unit, scale: ofUnit, isDoubtful, remark } = this.#readUnit(
      factors.find((factor) => factor && factor !== 1),
    );
    Object.assign(keys, { unit, description: remark });
    // Several tools write 0 where they mean no factor.
    const [scale, ...others] = new Set(
      [...factors, ofUnit].filter((factor): factor is number => Boolean(factor) && factor !== 1),
    );
    if (others.length > 0) {
      this.doubt = {
        column: others[0] === ofUnit ? "unit" : "scale",
        cause: `it has two different factors, ${scale} and ${others[0]}`,
        isKnownWrong: others[0] !== ofUnit,
      };
      if (others[0] === ofUnit) keys.unit = cells.unit;
    } else if (isDoubtful && scale === undefined) {
      this.doubt = {
        column: "unit",
        cause: `the factor in the unit ${quote(cells.unit!)} is not clear`,
        isKnownWrong: false,
      };
    }
    keys.scale = ["bool", "string"].includes(`${keys.type}`) && scale === ofUnit ? undefined : scale?.toExponential();
    if (this.#word("negate", readYes)) {
      Object.assign(keys, {
        scale: (-(scale ?? 1)).toExponential(),
        offset: (-(readDecimal(`${keys.offset}`) ?? 0)).toExponential(),
      });
    }
  }

  /** `factor` is what the row's other cells give. */
  #readUnit(factor: number | undefined): UnitCell {
    const { cells: { unit, unitName, scale }, context, keys } = this;
    if (unitName !== undefined) return { unit: unitName };
    if (unit === undefined) {
      return { unit: scale && readFactor(scale) === undefined ? readResolution(scale).unit : undefined };
    }
    const { ifFactor, isLikelyFactor = false, ...cell } = readUnit(unit);
    const isNumber = !["bool", "string", "date"].includes(`${keys.type}`);
    if (cell.isNewNotation && (!isNumber || this.cells.map !== undefined)) return { unit };
    if (context.isUnitGiven || !isNumber) return cell;
    if (cell.isNewNotation && context.mayBeRunning && factor !== undefined && factor !== cell.scale) {
      this.unclearUnit = { unit: cell.unit, scale: cell.scale, isApplied: false };
      return { unit };
    }
    if (cell.hasUnknownNumber && factor === undefined) this.unclearUnit = { isApplied: false };
    if (ifFactor === undefined) return cell;
    if (factor !== undefined) return factor === ifFactor.scale ? ifFactor : cell;
    const isApplied = context.mayBeRunning && isLikelyFactor;
    this.unclearUnit = { ...ifFactor, isApplied };
    return isApplied ? ifFactor : cell;
  }

  /** Kepware gives a straight line by the ends of two ranges. */
  #readRanges(): number | undefined {
    const [rawLow, rawHigh, low, high] = (["rawLow", "rawHigh", "scaledLow", "scaledHigh"] as const).map((key) =>
      readDecimal(this.cells[key])!
    );
    const scale = (high - low) / (rawHigh - rawLow);
    if (!Number.isFinite(scale) || scale === 0) return undefined;
    this.keys.offset = (low - times(scale, rawLow)).toExponential();
    return scale;
  }

  #readFormula(): number | undefined {
    const { cells, keys } = this;
    if (cells.formula === undefined || /^(none|no)$/i.test(cells.formula)) return undefined;
    const formula = readFormula(cells.formula);
    const exponentFrom = formula?.exponentFrom ?? (formula?.exponentAt && this.context.nameAt(formula.exponentAt));
    const isMod10000 = formula?.isLowFirst !== undefined;
    if (
      formula === undefined || (isMod10000 && !/^u?int32$/.test(`${keys.type}`)) ||
      (formula.offset && readDecimal(cells.offset)) || (formula.exponentAt && !exponentFrom)
    ) {
      this.doubt = {
        column: "formula",
        cause: `the formula ${quote(cells.formula)} is not understood`,
        isKnownWrong: true,
      };
      return undefined;
    }
    if (isMod10000) Object.assign(keys, { type: `${keys.type}m10k`, order: formula.isLowFirst ? "CDAB" : keys.order });
    if (formula.offset) keys.offset = formula.offset.toExponential();
    keys.exponentFrom ??= exponentFrom;
    return formula.scale;
  }
}
