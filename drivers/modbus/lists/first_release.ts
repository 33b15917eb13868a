// A configuration that release 0.1.0 accepted must still run, so a list that it loaded is never refused over a new
// doubt.

import type { CsvTable } from "../../../core/input/csv.ts";
import { nameObjection } from "../../../core/input/fields.ts";
import { isBlank } from "../../../core/input/lists/columns.ts";
import { hasNumberedColumns } from "../../../core/input/lists/file.ts";
import { tableField, typeField } from "../point_keys.ts";
import type { RegisterColumn } from "./columns.ts";
import type { Entry } from "./entries.ts";
import { HEADINGS } from "./headings.ts";
import type { RegisterListSettings } from "./settings.ts";
import { read } from "./vocabulary.ts";

const FIRST_CELLS: Record<string, (cell: string) => unknown> = {
  address: (cell) => /^(0x[\da-f]+|[134][x:]\d+|\+?\d+([.,]0*)?)$/i.test(cell),
  register: (cell) => /^(0x[\da-f]+|[134][x:]\d+|\d+)$/i.test(cell),
  type: (cell) => read(typeField, cell),
  table: (cell) => read(tableField, cell),
  scale: (cell) => /^\W?[\d.,]+(e[+-]?\d+)?$|^0x/i.test(cell) && Number(cell) !== 0,
};

/**
 * Whether release 0.1.0 might have accepted this list. In doubt it returns true, which only turns a refusal into a
 * warning.
 */
export function mayHaveLoaded(
  table: CsvTable,
  columns: readonly RegisterColumn[],
  entries: readonly Entry[],
  settings: RegisterListSettings,
): boolean {
  const first = columns.filter(({ isNew }) => !isNew);
  const nameColumn = first.find(({ meaning }) => meaning === "name");
  const names = entries.map(({ texts }) => texts[nameColumn?.index ?? -1] ?? "");
  const wasReinterpreted = ({ heading, isNew }: RegisterColumn): boolean =>
    isNew && HEADINGS.meaningOf(heading)?.isNew === false;
  return !settings.isImport && !hasNumberedColumns(settings) && table.delimiter !== "" && !table.isWindows1252 &&
    (settings.values ?? settings.sheet ?? settings.codePage) === undefined &&
    first.some(({ meaning }) => meaning === "address" || meaning === "register") && !columns.some(wasReinterpreted) &&
    new Set(names).size === names.length && names.every((name) => nameObjection(name) === undefined) &&
    entries.every(({ texts }) =>
      texts.length === table.header.length &&
      first.every(({ meaning, index }) => isBlank(texts[index]) || (FIRST_CELLS[meaning] ?? Boolean)(texts[index]))
    );
}
