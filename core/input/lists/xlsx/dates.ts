// Which cells of a workbook are dates. A spreadsheet makes one of "3-7", and its number must not pass for an address.

import { visitPart } from "./xml_part.ts";

const DAY_MS = 86_400_000;
/** The serial number of 1 January 1970, where days count from 1900 and from 1904. */
const [EPOCH_FROM_1900, EPOCH_FROM_1904] = [25_569, 24_107];
/** The built-in formats of dates and times, with the East Asian and the Thai ones (ECMA-376 part 1, 18.8.30). */
const DATE_FORMAT_IDS = [[14, 22], [27, 36], [45, 47], [50, 58], [71, 81]];
const FIRST_OWN_FORMAT_ID = 100;
/** A spreadsheet allows no longer one. */
const MAX_FORMAT_CHARACTERS = 255;
const DATE_TOKEN = /^(s{1,2}|m{1,5}|h{1,2}|d{1,4}|[ap]m?|a{3,5}|y{1,2}|yyyy|e{1,2}|eeee)$/;

/** The numbers of the styles that show a date or a time. */
export function dateStylesIn(part: Uint8Array): Set<number> {
  const [ownDateFormats, styles] = [new Set<number>(), new Set<number>()];
  let nextStyle: number | undefined;
  visitPart(part, {
    open(name, { numFmtId, formatCode = "" }): void {
      const id = Number(numFmtId);
      if (name === "numFmt" && id >= FIRST_OWN_FORMAT_ID && isDateFormat(formatCode)) ownDateFormats.add(id);
      if (name === "cellXfs") nextStyle = 0;
      if (name !== "xf" || nextStyle === undefined) return;
      if (ownDateFormats.has(id) || DATE_FORMAT_IDS.some(([first, last]) => id >= first && id <= last)) {
        styles.add(nextStyle);
      }
      nextStyle++;
    },
    close(name): void {
      if (name === "cellXfs") nextStyle = undefined;
    },
  });
  return styles;
}

/** As in ISO 8601, or "" if the number is no date. */
export function dateText(serial: number, countsFrom1904: boolean): string {
  return new Date(Math.floor((serial - (countsFrom1904 ? EPOCH_FROM_1904 : EPOCH_FROM_1900)) * DAY_MS)).toJSON() ?? "";
}

/** Whether a section of the format has only parts of a date, apart from its literal text, colours and conditions. */
function isDateFormat(code: string): boolean {
  return code.slice(0, MAX_FORMAT_CHARACTERS).toLowerCase().replace(/\\./g, " ").split(";").some((section) => {
    const tokens = section.replace(/"[^"]*"/g, " ").replace(/([smhd]\]?)[.,]0{1,3}/g, "$1")
      .replace(/\[([smhd]{1,2})\]|\[[^\]]*\]/g, "$1").match(/[a-z0#?%]+/g);
    return tokens?.every((token) => DATE_TOKEN.test(token)) ?? false;
  });
}
