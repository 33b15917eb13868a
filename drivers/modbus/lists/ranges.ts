// What the ranges in a list say about the types of its rows.

import type { TableColumn } from "../../../core/input/lists/columns.ts";
import { fold } from "../../../core/input/lists/headings.ts";
import type { Entry } from "./entries.ts";
import { readFactor, withPlainSigns } from "./notations.ts";
import type { Cells } from "./row.ts";
import { readUnit } from "./units.ts";

const RANGE_HEADING =
  /^(raw)?(min|max)(imum|imal)?(val(ue)?|wert|max)?(raw)?$|range|^(low|high|upp)(er)?(limit)?$|^limits?$|^values$|bereich|plage|rango|范围|диапазон/;
/** Spreadsheets may show -5 as (5) or 5-. */
const STARTS_NEGATIVE =
  /^[[(]? ?(- ?(?=[\d.,]*[1-9])|(±|\+\/?-) ?\d)|^\([\d.,]*[1-9][\d.,]*\)$|^[\d.,]*[1-9][\d.,]*-$|^\(-\) ?\d/;
/** The dashes of "0--100" are no minus sign. */
const ENDS_NEGATIVE = /\d ?[^\s\d]{0,3} ?(~|\.\.|to|bis|- |[,;/]) ?-[\d.,]*[1-9]/;
const NEGATIVE_RANGE =
  /(?<![\w)]|\d )-\d+([.,]\d+)? ?[^\s\d]{0,3} ?(~|\.\.|to|bis) ?\.?\+?\d|\d ?[^\s\d]{0,3} ?(~|\.\.|to|bis) ?-[\d.,]*[1-9]/;
const SIGN_WORD = /(?<![a-z])(signed|s?int(16|32)|s(16|32)|two'?s complement)(?![a-z])/i;

export class Ranges {
  readonly #columns: TableColumn[];

  /** `textColumns` are those that change no reading, and `ownColumns` those that are known to give ranges. */
  constructor(readonly textColumns: readonly TableColumn[], ownColumns: readonly TableColumn[]) {
    this.#columns = [...ownColumns, ...textColumns.filter(({ heading }) => RANGE_HEADING.test(fold(heading)))];
  }

  /** The column in which the row's range goes below zero, unless something else than its type explains that. */
  negativeIn({ cells, texts }: Entry): TableColumn | undefined {
    const isShifted = /[1-9]/.test(cells.offset ?? "") || (cells.formula ?? cells.rawLow) !== undefined;
    return isShifted || isNegated(cells) ? undefined : this.#columns.find(({ index }) => {
      const text = withPlainSigns(texts[index] ?? "");
      return STARTS_NEGATIVE.test(text) || ENDS_NEGATIVE.test(text);
    });
  }

  /** Whether the range, or a remark, says that the row can be negative. */
  isSigned(entry: Entry): boolean {
    if (this.negativeIn(entry) !== undefined) return true;
    const { cells, texts } = entry;
    const showsRange = (text = ""): boolean => !isNegated(cells) && NEGATIVE_RANGE.test(withPlainSigns(text));
    return (cells.offset ?? cells.formula) === undefined &&
      this.textColumns.some(({ index }) => showsRange(texts[index]) || SIGN_WORD.test(texts[index]));
  }

  /** The greatest size of a number in the row's range, or 0. */
  extentOf({ texts }: Entry): number {
    const numbers = this.#columns.flatMap(({ index }) =>
      withPlainSigns(texts[index]).match(/0x[\da-f]+|\d+(\.\d+)?/gi) ?? []
    );
    return numbers.reduce((most, text) => Math.max(most, Number(text)), 0);
  }
}

/** Whether a factor turns the sign, so that an unsigned register gives a negative range. */
function isNegated({ negate, scale, divisor, unit = "" }: Cells): boolean {
  const { scale: ofUnit, ifFactor } = readUnit(unit);
  return negate !== undefined ||
    [readFactor(scale ?? divisor ?? ""), ofUnit, ifFactor?.scale].some((factor) => factor! < 0);
}
