// What the remarks on rows say against joining them as the binary words of one number.

import { fold } from "../../../core/input/lists/headings.ts";
import { withPlainSigns } from "./notations.ts";
import { markersIn } from "./word_markers.ts";

const BINARY_BASE = /65[,. ]?536|0x10000|<< ?16|2 ?\^ ?16/i;
const NUMBER = String.raw`(?<![\d.,])(10\^\d|1e\d|10k|[1-9]\d{0,2}(?:[,.' ]000)+|[1-9]\d*)(?![.,]?\d)`;
const MULTIPLIER = new RegExp(
  String
    .raw`(?:[×*]|(?<![a-z\d])x|times|multipl\w+(?: by| with)?|mod(?:ul\w+)?|base|units of)[ -]?${NUMBER}|${NUMBER} ?(?:[×*]|x\b)`,
  "gi",
);
const DECIMAL_RANGE = /(?<![\d.,])0 ?(?:-+|~|\.\.+|to|bis) ?(9{2,4})(?![.,]?\d)/;
/** Outside a sum, a smaller multiplier is the usual remark about a scale. */
const MIN_LONE_BASE = 1000;

/** A base other than 65536 that the rows suggest, as "high * 10000 + low" and the range "0-9999" do. */
export function otherBaseIn(texts: readonly string[]): number | undefined {
  const plain = texts.map(withPlainSigns);
  if (plain.some((text) => BINARY_BASE.test(text))) return undefined;
  const multipliers = plain.flatMap((text) =>
    [...text.matchAll(MULTIPLIER)].map(([, after, before]) =>
      Number((after ?? before).replace("10^", "1e").replace(/k/i, "000").replace(/[,.' ]/g, ""))
    ).filter((factor) => factor >= (/\+|plus/i.test(text) ? 2 : MIN_LONE_BASE))
  );
  const ranges = plain.flatMap((text) => DECIMAL_RANGE.exec(text)?.[1] ?? []).map((top) => Number(top) + 1);
  return [...multipliers, ...ranges][0];
}

/**
 * Whether the cells of one column describe their rows as different things, as "High tariff" and "Low tariff" do. Where
 * the rows speak of words or bits, `isExplicit` lets one remark stand for all of them.
 */
export function describeSeparately(cells: readonly string[], isExplicit: boolean): boolean {
  // Row numbers and addresses describe nothing.
  const remarks = cells.filter((cell) => /\p{L}{2}/u.test(cell.replace(/\b(0x[\da-f]+|\d[\da-f]*h?)\b/gi, "")));
  if (remarks.length < cells.length && remarks.length > 0 && !isExplicit) return true;
  const stemsOf = (remark: string): string[] => [
    fold(remark),
    ...markersIn(remark).filter((marker) => isExplicit || marker.isExplicit || marker.style === "letter")
      .map(({ stem }) => stem),
  ];
  const [first, ...others] = remarks.map(stemsOf).filter((stems) => !isExplicit || !stems.includes(""));
  return first !== undefined && !first.some((stem) => others.every((stems) => stems.includes(stem)));
}
