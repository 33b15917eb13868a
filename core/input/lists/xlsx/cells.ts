// The filled cells of a sheet, one at a time. The empty ones between them cost nothing.

import { quote } from "../../../base/text.ts";
import { tidy, type Workbook, type Worksheet } from "./archive.ts";
import { dateText } from "./dates.ts";
import { RichText, unescaped, visitPart } from "./xml_part.ts";

/** Rows and columns count from 1. */
export type CellVisitor = (row: number, column: number, text: string) => void;

/**
 * Goes along each row, from the top down to `lastRow`. `visitUnread` is told what a cell is instead, where it is an
 * error or a formula with no result. Throws an Error whose message is the cause.
 */
export function visitCells(
  workbook: Workbook,
  sheet: Worksheet,
  lastRow: number,
  visit: CellVisitor,
  visitUnread?: CellVisitor,
): void {
  const inline = new RichText();
  let [row, column, rowsBegun] = [0, 0, 0];
  let cell: { type: string; style: number; value: string; hasFormula?: boolean } | undefined;
  let isInValue = false;
  const fault = (cause: string): Error => new Error(`in row ${row} of the sheet ${quote(sheet.name)}, ${cause}`);
  visitPart(sheet.xml, {
    open(name, { r: place, t: type = "n", s: style }): void {
      // A row or a cell that gives no place follows the one before (ECMA-376 part 1, 18.3.1.4 and 18.3.1.73).
      if (name === "row") rowsBegun = Number(place) || Math.max(row, rowsBegun) + 1;
      if (name === "c") {
        const [nextRow, nextColumn] = place === undefined
          ? [Math.max(row, rowsBegun), rowsBegun > row ? 1 : column + 1]
          : placeOf(place);
        const isInOrder = nextRow > row || (nextRow === row && nextColumn > column);
        if (!isInOrder || nextRow === 0) throw fault("a cell is out of place");
        [row, column, cell] = [nextRow, nextColumn, { type, style: Number(style), value: "" }];
      }
      isInValue = name === "v";
      if (name === "f" && cell !== undefined) cell.hasFormula = true;
      if (cell !== undefined) inline.pass(name, true);
    },
    text(text): void {
      if (cell !== undefined && isInValue) cell.value += text;
      inline.add(text);
    },
    close(name): void {
      isInValue = false;
      if (name !== "c" || cell === undefined) return inline.pass(name, false);
      const [{ type, style, value, hasFormula }, inlineText] = [cell, inline.take()];
      cell = undefined;
      if (row > lastRow) return;
      const text = type === "inlineStr" ? tidy(inlineText) : textOf(type, style, value, workbook);
      if (text === undefined) throw fault(`the cell in column ${column} is damaged`);
      if (text !== "") visit(row, column, text);
      else if (type === "e") visitUnread?.(row, column, `the error ${quote(value)}`);
      // The result of a formula that gives text may well be empty.
      else if (hasFormula && type !== "str") visitUnread?.(row, column, "a formula with no saved result");
    },
    isDone: () => row > lastRow,
  });
}

/** The row and the column of a place such as "AB12". Neither is a number if it is no place. */
function placeOf(place: string): [row: number, column: number] {
  const [, letters, digits] = /^([A-Z]{1,7})(\d{1,9})$/.exec(place) ?? [];
  if (letters === undefined) return [NaN, NaN];
  return [Number(digits), [...letters].reduce((sum, letter) => sum * 26 + parseInt(letter, 36) - 9, 0)];
}

/** Nothing if the value does not fit the type (ECMA-376 part 1, 18.18.11). */
function textOf(type: string, style: number, value: string, workbook: Workbook): string | undefined {
  if (value === "" || type === "e") return "";
  switch (type) {
    case "s":
      return workbook.sharedStrings[Number(value)];
    case "str":
      return tidy(unescaped(value));
    case "b":
      return ["false", "true"][Number(value)];
    case "d":
      return new Date(value).toJSON() ?? undefined;
    case "n":
      return workbook.dateStyles.has(style) ? dateText(Number(value), workbook.countsFrom1904) : tidy(value);
  }
}
