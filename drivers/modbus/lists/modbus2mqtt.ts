// The configuration of spicierModbus2mqtt is CSV in which "poll" rows say where the "ref" rows below them are.

import { type CsvTable, readCsv } from "../../../core/input/csv.ts";

/** In its types, LE is the high word first and BE the low word first. */
const ORDERS: Record<string, string> = { LE: "ABCD", BE: "CDAB" };
const HEADER = ["name", "wireAddress", "type", "access", "multiplier", "order", "table", "unitId"];

/** Nothing if the file is another program's. */
export function readModbus2Mqtt(bytes: Uint8Array, maxRows: number): CsvTable | undefined {
  const start = new TextDecoder().decode(bytes.subarray(0, 10_000)).replaceAll("\0", "");
  if (!/^\W*type\W+topic\W+col2\W/.test(start)) return undefined;
  const options = { headerHint: 'starts with "type"', allowWindows1252: true, keepsExtraCells: true, maxRows };
  const table = readCsv(bytes, { ...options, isHeader: ([kind]) => kind === "type" });
  let block = ["", ""];
  const rows = table.rows.flatMap(({ line, cells: [kind, name, ...rest] }) => {
    if (/^poll(er)?$/.test(kind)) block = [rest[3]?.replace("_status", " status") ?? "", rest[0]];
    if (!/^ref(erence)?$/.test(kind)) return [];
    const [address = "", access = "", word = "", scale = ""] = rest;
    const [, type, order] = /^(.*?)(LE|BE)?$/.exec(word || (/register/.test(block[0]) ? "uint16" : "bool"))!;
    const sized = type.replace(/^string(\d+)$/, ">$1s");
    return { line, cells: [name, address, sized, access, scale, ORDERS[order] ?? "", ...block] };
  });
  return { ...table, header: HEADER, rows };
}
