// The parts of an XLSX file: its sheets, still as XML, and what their cells refer to.

import { unzipSync } from "fflate";
import { quote } from "../../../base/text.ts";
import { dateStylesIn } from "./dates.ts";
import { RichText, unescaped, visitPart } from "./xml_part.ts";

export interface Worksheet {
  name: string;
  xml: Uint8Array;
}

export interface Workbook {
  sheets: Worksheet[];
  /** Each is tidy. */
  sharedStrings: string[];
  dateStyles: ReadonlySet<number>;
  countsFrom1904: boolean;
}

/** Ten times a list of 5000 points. It bounds the cells of all the sheets together, and their own text. */
const MAX_UNPACKED_BYTES = 32 * 1024 * 1024;

/** Throws an Error whose message is the cause. */
export function openWorkbook(bytes: Uint8Array): Workbook {
  const parts = unpack(bytes);
  const partAt = (path: string): Uint8Array => {
    if (!parts.has(path)) throw new Error(`it lacks ${quote(path)}`);
    return parts.get(path)!;
  };
  const sheetPaths = new Map<string | undefined, string>();
  const paths = { sharedStrings: "xl/sharedStrings.xml", styles: "xl/styles.xml" };
  visitPart(partAt("xl/_rels/workbook.xml.rels"), {
    open(_name, { Id, Type = "", Target = "" }): void {
      const kind = Type.slice(Type.lastIndexOf("/") + 1);
      const path = Target.startsWith("/") ? Target.slice(1) : `xl/${Target}`;
      if (kind === "worksheet") sheetPaths.set(Id, path);
      if (kind === "sharedStrings" || kind === "styles") paths[kind] = path;
    },
  });
  // By path, so that a part which many sheets name is read once.
  const sheets = new Map<string, Worksheet>();
  let countsFrom1904 = false;
  visitPart(partAt("xl/workbook.xml"), {
    open(tag, { name, id, date1904 }): void {
      if (tag === "workbookPr") countsFrom1904 ||= date1904 === "1";
      const path = sheetPaths.get(id);
      if (tag === "sheet" && name && path) sheets.set(path, { name: unescaped(name), xml: partAt(path) });
    },
  });
  return {
    sheets: [...sheets.values()],
    sharedStrings: parts.has(paths.sharedStrings) ? sharedStringsIn(partAt(paths.sharedStrings)) : [],
    dateStyles: parts.has(paths.styles) ? dateStylesIn(partAt(paths.styles)) : new Set(),
    countsFrom1904,
  };
}

/** A cell's text on one line, as the sheet shows it. */
export function tidy(stored: string): string {
  const text = stored.trim().replace(/\s{2,}|[^\S ]/g, " ");
  // A sheet keeps 0.1 as 0.10000000000000001, and shows 15 digits.
  return /^-?\d+\.\d{14,}(e-?\d+)?$/i.test(text) ? `${Number(Number(text).toPrecision(15))}` : text;
}

function unpack(bytes: Uint8Array): Map<string, Uint8Array> {
  let unpackedBytes = 0;
  const parts = unzipSync(bytes, {
    filter({ name, size, originalSize }): boolean {
      if (!/\.(xml|rels)$/.test(name)) return false;
      // A part that is not compressed is copied by its packed size, whatever it declares.
      unpackedBytes += Math.max(size, originalSize);
      if (unpackedBytes > MAX_UNPACKED_BYTES) throw new Error(`it unpacks to more than ${MAX_UNPACKED_BYTES} bytes`);
      return true;
    },
  });
  return new Map(Object.entries(parts));
}

function sharedStringsIn(part: Uint8Array): string[] {
  const [strings, richText] = [[] as string[], new RichText()];
  visitPart(part, {
    open: (name) => richText.pass(name, true),
    text: (text) => richText.add(text),
    close: (name) => name === "si" ? strings.push(tidy(richText.take())) : richText.pass(name, false),
  });
  return strings;
}
