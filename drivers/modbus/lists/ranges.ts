// What the ranges in a list say about the types of its rows.

import type { TableColumn } from "../../../core/input/lists/columns.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import type { Entry } from "./entries.ts";
import { readFactor } from "./notations.ts";

const RANGE_HEADING =
  /^(raw)?(min|max)(imum|imal)?(val(ue)?|wert|max)?(raw)?$|range|^(low|high|upp)(er)?(limit)?$|^limits?$|^values$|bereich|plage|rango|范围|диапазон/;
/** Spreadsheets may show -5 as (5) or 5-. */
const STARTS_NEGATIVE =
  /^[[(]? ?([-−–] ?(?=[\d.,]*[1-9])|(±|\+\/?-) ?\d)|^\([\d.,]*[1-9][\d.,]*\)$|^[\d.,]*[1-9][\d.,]*-$/;
const NEGATIVE_RANGE = /(?<![\w)]|\d )[-−–]\d+([.,]\d+)? ?[^\s\d]{0,3} ?(~|\.\.|…|to|bis) ?\.?\+?\d/;
const SIGN_WORD = /(?<![a-z])(signed|s?int(16|32)|s(16|32)|two'?s complement)(?![a-z])/i;

export class Ranges {
  readonly #columns: TableColumn[];

  /** `textColumns` are those that change no reading, and `ownColumns` those that are known to give ranges. */
  constructor(readonly textColumns: readonly TableColumn[], ownColumns: readonly TableColumn[]) {
    this.#columns = [...ownColumns, ...textColumns.filter(({ heading }) => RANGE_HEADING.test(fold(heading)))];
  }

  /** The column in which the row's range begins below zero, unless something else than its type explains that. */
  negativeIn({ cells, texts }: Entry): TableColumn | undefined {
    const isShifted = /[1-9]/.test(cells.offset ?? "") ||
      (cells.formula ?? cells.negate ?? cells.rawLow) !== undefined ||
      readFactor(cells.scale ?? cells.divisor ?? "")! < 0;
    return isShifted ? undefined : this.#columns.find(({ index }) => STARTS_NEGATIVE.test(texts[index]));
  }

  /** Whether the range, or a remark, says that the row can be negative. */
  isSigned(entry: Entry): boolean {
    if (this.negativeIn(entry) !== undefined) return true;
    const { cells, texts } = entry;
    return (cells.offset ?? cells.formula) === undefined &&
      this.textColumns.some(({ index }) => NEGATIVE_RANGE.test(texts[index]) || SIGN_WORD.test(texts[index]));
  }

  /** The greatest size of a number in the row's range, or 0. */
  extentOf({ texts }: Entry): number {
    const numbers = this.#columns.flatMap(({ index }) => texts[index].match(/0x[\da-f]+|\d+(\.\d+)?/gi) ?? []);
    return numbers.reduce((most, text) => Math.max(most, Number(text)), 0);
  }
}
