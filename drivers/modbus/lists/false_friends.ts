// Makers use two of Sluice's headings for other things, and their figures give that away.

import { quote } from "../../../core/base/text.ts";
import type { CsvTable } from "../../../core/input/csv.ts";
import { inYaml, type ListFindings } from "../../../core/input/lists/questions.ts";
import type { TypedPoint } from "../point_schema.ts";
import { registerCount } from "../protocol/register_codec.ts";
import type { RegisterColumn } from "./columns.ts";
import type { RegisterListSettings } from "./settings.ts";

const LABELS = {
  ignore: "it is only another way to give the address",
  offset: "it is added to each value",
  registers: "it is the number of registers of one value",
  count: "it is the number of values in an array",
};

export function checkFalseFriends(
  points: TypedPoint[],
  { headerLine }: CsvTable,
  columns: readonly RegisterColumn[],
  findings: ListFindings<RegisterListSettings>,
): void {
  const tracksAddress = (sameTable: TypedPoint[]): boolean =>
    new Set(sameTable.map(({ address }) => address)).size > 1 &&
    new Set(sameTable.map(({ address, offset = 0 }) => address - offset)).size === 1;
  const suspicions = [
    [
      "offset",
      "ignore",
      "follows the addresses",
      Map.groupBy(points, ({ table }) => table).values().some(tracksAddress),
    ],
    [
      "count",
      "registers",
      "equals the size of each type",
      points.some(({ count }) => count! > 1) && points.every((point) => point.count === registerCount(point)),
    ],
  ] as const;
  for (const [meaning, instead, pattern, isSuspect] of suspicions) {
    const { heading } = columns.find((column) => column.meaning === meaning && column.rank > 0) ?? {};
    if (!isSuspect || heading === undefined) continue;
    findings.ask(heading, {
      line: headerLine,
      column: 1,
      path: [],
      cause: `the column ${quote(heading)} ${pattern}, so it may not be the points' ${meaning}`,
      fix: `add "columns: { ${inYaml(heading)}: ${instead} }" to the device, or "${
        inYaml(heading)
      }: ${meaning}" if it does mean that`,
      choices: [instead, meaning].map((choice) => ({
        label: LABELS[choice],
        settings: { columns: { [heading]: choice } },
      })),
    });
  }
}
