// Makers' words for types, tables, orders and access. Each function gives nothing for a word that it is not sure of.

import * as v from "valibot";
import type { Field } from "../../../core/input/fields.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import { orderField, tableField, typeField } from "../point_keys.ts";
import type { Order, RegisterType } from "../protocol/register_codec.ts";
import { READ_FUNCTIONS, type Table, TABLES } from "../protocol/request.ts";

export interface TypeWord {
  /** Absent for an integer whose name does not give its width. */
  type?: RegisterType;
  isSigned?: boolean;
  order?: Order;
  byte?: "high" | "low";
  bit?: number;
  /** The width of a field. */
  bits?: number;
  registers?: number;
  encoding?: "hex";
  /** Of a string, in registers for some makers and in characters for others. */
  length?: number;
}

export function read<Value>(field: Field<Value>, text: string | undefined): Value | undefined {
  const { success, output } = v.safeParse(field, text);
  return success ? output : undefined;
}

const STRUCT_TYPES: Record<string, RegisterType> = {
  h: "int16",
  H: "uint16",
  i: "int32",
  I: "uint32",
  l: "int32",
  L: "uint32",
  q: "int64",
  Q: "uint64",
  e: "float16",
  f: "float32",
  d: "float64",
};
const WRITTEN_TABLES: Record<number, Table> = { 5: "coil", 15: "coil", 6: "holding", 16: "holding" };
const SUFFIX_ORDERS: Record<string, Order> = { be: "ABCD", le: "DCBA", sw: "CDAB", sb: "BADC" };
const OTHER_TYPES: [RegExp, RegisterType][] = [
  [
    /^(ieee754|ieee754float|ieeefloat|single|floatingpoint|(32bit|ieee754)(float|real|floatingpoint)|(float|real|fp)32(bit|ieee|ieee754)?)$/,
    "float32",
  ],
  [/^(64bit(float|real)|(float|real|fp)64(bit)?)$/, "float64"],
  [/^(byte|usint)$/, "uint8"],
  [/^(1bit|binary|digital|flag)$/, "bool"],
  [/^(sunssf|sword|short16|signedshort)$/, "int16"],
  [/^(uword|enum|unsignedshort|ushort16)$/, "uint16"],
  [/^qword$/, "uint64"],
  [/^bcd$/, "bcd16"],
  [/^lbcd$/, "bcd32"],
];

export function readType(word: string): TypeWord | undefined {
  const type = read(typeField, word);
  if (type !== undefined) return { type };
  // The format characters of Python's struct module.
  const [, endian, characters, letter] = /^([<>!])(\d*)([a-zA-Z])$/.exec(word) ?? [];
  if (letter === "s" && characters) return { type: "string", registers: Math.ceil(Number(characters) / 2) };
  if (letter !== undefined) {
    return characters || !STRUCT_TYPES[letter]
      ? undefined
      : { type: STRUCT_TYPES[letter], order: endian === "<" ? "DCBA" : "ABCD" };
  }

  const text = fold(word);
  const [, bit] = /^(?:bool(?:ean)?bit|bit(?=0))(\d\d?)$/.exec(text) ?? [];
  if (bit !== undefined) return { type: "bool", bit: Number(bit) };
  if (text === "rawhex") return { type: "string", encoding: "hex" };
  const [, length, swap] = /^(?:string|str|ascii|text|char(?=\d))(\d*)(le)?$/.exec(text) ?? [];
  if (length !== undefined) {
    return { type: "string", length: length ? Number(length) : undefined, order: swap ? "BADC" : undefined };
  }
  // Only ioBroker's spelling, since "little-endian" means swapped registers to some and reversed bytes to others.
  const [, stem, suffix] = /^(u?int(?:8|16|32|64)|float|double)(be|le|sw|sb)$/.exec(word) ??
    /^(.+?)[ _-]?(be|abcd|cdab|badc|dcba)$/.exec(word.toLowerCase()) ?? [];
  const plain = stem === undefined ? undefined : readType(stem);
  if (plain?.type?.endsWith("int8")) return { ...plain, byte: suffix === "le" ? "high" : "low" };
  if (plain !== undefined) return { ...plain, order: SUFFIX_ORDERS[suffix] ?? read(orderField, suffix) };
  const other = OTHER_TYPES.find(([pattern]) => pattern.test(text))?.[1];
  return other ? { type: other } : readInteger(text);
}

function readInteger(text: string): TypeWord | undefined {
  const [, before, width, after] = /^([a-z]*)(\d{0,2})([a-z]*)$/.exec(text) ?? [];
  const letters = before + after;
  if (/^bits?$/.test(letters) && Number(width) < 16 && width !== "") return { type: "uint16", bits: Number(width) };
  const isUnsigned =
    /^(bits?)?(unsigned|u|un)(bits?)?(int|integer|long)?(bits?)?$|^(int|integer)(bit)?(u|unsigned)$|^(bit)?(flags|bitfield|bitmap|bitmask|enum|acc|hex|word)$/
      .test(letters);
  const isSigned = /^(bits?)?(signed|s|i)?(bits?)?(int|integer|long)?(bits?)?(s|signed)?$/.test(letters) &&
    !/^(bits?)?$/.test(letters);
  if (isUnsigned === isSigned || (width === "" && letters.length < 3)) return undefined;
  if (width === "") return { isSigned };
  const type = read(typeField, `${isSigned ? "" : "u"}int${width}`);
  return type && { type };
}

export function readTable(word: string): Table | undefined {
  const text = fold(word);
  const spelt = ([
    [
      /^(modbus|read|analogoutput)?(holding|hold)(reg|regs|registers?)?(4x+|0?3)?$|^4x+(holding(registers?)?)?$/,
      "holding",
    ],
    [
      /^(modbus|read|discreteoutput|digitaloutput)?coils?(status|registers?)?(0x+|0?1)?$|^(discrete|digital)outputs?$/,
      "coil",
    ],
    [/^(modbus|read)?(discrete|digital)inputs?(contacts?|registers?)?(1x+|0?2)?$/, "discrete"],
    [/^(modbus|read|analog)?input(reg|regs|registers?)(3x+|0?4)?$|^3x+(input(registers?)?)?$/, "input"],
  ] as const).find(([pattern]) => pattern.test(text))?.[1];
  return read(tableField, word) ?? spelt;
}

export function readOrder(word: string): Order | undefined {
  const spelt = ([
    [/^(big|bige|bigendian|be|bebe|msbfirst|mswfirst|highwordfirst|hilo|msrf|msblsb|mswlsw)$/, "ABCD"],
    [/^(wordswap(ped)?|swapwords?|lswfirst|lowwordfirst|lohi|lsrf|lswmsw)$/, "CDAB"],
    [/^(byteswap(ped)?|swapbytes?)$/, "BADC"],
  ] as const).find(([pattern]) => pattern.test(fold(word)))?.[1];
  return read(orderField, fold(word)) ?? spelt;
}

export function readAccess(word: string): "read" | "write" | "both" | undefined {
  const text = fold(word);
  if (/^(ro?|read(only)?)$/.test(text)) return "read";
  if (/^(wo?|write(only)?)$/.test(text)) return "write";
  return /^(rw|wr|read(and)?write|writeread)$/.test(text) ? "both" : undefined;
}

/** The codes in text such as "03/06/16", "FC4" or "0x03, 0x10". */
export function readFunctions(text: string): number[] {
  return (text.match(/0x[\da-f]+|\d+/gi) ?? []).map(Number);
}

/** The tables that such text reads, or else the one that it writes or names. */
export function readFunctionTables(text: string): Table[] {
  const codes = readFunctions(text);
  const read = codes.flatMap((code) => TABLES.find((table) => READ_FUNCTIONS[table] === code) ?? []);
  return read.length > 0 ? read : [WRITTEN_TABLES[codes[0]] ?? readTable(text) ?? []].flat();
}

export function onlyWrites(text: string): boolean {
  const codes = readFunctions(text);
  return codes[0] in WRITTEN_TABLES && !codes.some((code) => Object.values<number>(READ_FUNCTIONS).includes(code));
}

/** Whether a cell says yes, as under Signed or Word Swap. */
export function readYes(word: string): boolean | undefined {
  if (/^(true|yes|y|on|1|x|s|signed|ja)$/i.test(word)) return true;
  return /^(false|no|n|off|0|u|unsigned|nein)$/i.test(word) ? false : undefined;
}
