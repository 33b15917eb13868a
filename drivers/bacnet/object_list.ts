// A device's points from a file: a list with a column for each key of a point, or an EDE file.

import * as v from "valibot";
import { counted } from "../../core/base/text.ts";
import { CsvError, type CsvTable } from "../../core/input/csv.ts";
import { field, MAX_POINTS } from "../../core/input/fields.ts";
import { Headings, RARER_WORDS, USUAL_WORDS } from "../../core/input/lists/headings.ts";
import { formatByHeadings, readPointList } from "../../core/input/lists/point_list.ts";
import { firstFew, type ListSettings } from "../../core/input/lists/questions.ts";
import { repeatsHeader } from "../../core/input/lists/rows.ts";
import type { LoadContext } from "../../core/input/load_context.ts";
import { section } from "../../core/input/structure.ts";
import { MAX_DESCRIPTION_CHARACTERS } from "../../core/pipeline/points/rules.ts";
import { lineOf } from "./details.ts";
import { typeNamed } from "./protocol/objects.ts";
import { unitSymbol } from "./protocol/units.ts";
import { type BacnetPoints, checkPoint, PLACE_ENTRIES, POINT_ENTRIES, splitObject } from "./schema.ts";

export interface ObjectListJob {
  path: string;
  settings: ListSettings;
  deviceId: number;
}

export interface ListedObjects {
  points: BacnetPoints;
  notes: string[];
  /** Set if the list says which device each row is for, so that the points are only this one's. */
  onlyForDeviceId?: number;
}

// EDE's "settable" and "commandable" say what the object allows, and not what the user does, so they are left out.
const HEADINGS = new Headings<string>(
  {
    name: `name,objectname,${USUAL_WORDS.name},keyname`,
    object: "object,objectid,objectidentifier,bacnetobject,objectinstance,instance,instancenumber",
    type: "objecttype,bacnetobjecttype,type",
    deviceId: "deviceid,deviceobjinstance,deviceobjectinstance,deviceinstance",
    unit: USUAL_WORDS.unit,
    unitCode: "unitcode",
    writable: USUAL_WORDS.writable,
    description: USUAL_WORDS.description,
    priority: "priority,writepriority",
    everyMs: "everyms",
    deadband: "deadband",
    min: "min",
    max: "max",
    decimals: "decimals",
    map: "map",
  },
  { name: RARER_WORDS.name, unit: RARER_WORDS.unit, description: RARER_WORDS.description },
);

/** The standard types that lists have, and that have no value which Sluice reads. */
const OTHER_TYPES =
  /^(object)?(\d+|device|calendar|command|eventenrollment|file|group|notificationclass|program|schedule|averaging|trendlog(multiple)?|eventlog|structuredview|networkport|characterstringvalue)$/;

const mapCell = field('values with their names, such as "1=Off; 2=On"', (cell) => {
  const pairs = cell.split(";").filter((pair) => pair.trim()).map((pair) => /^(\w+)\s*[=:]\s*(.*)$/s.exec(pair.trim()));
  return pairs.includes(null) ? undefined : Object.fromEntries(pairs.map((pair) => pair!.slice(1)));
});
const accessCell = field("yes or no", (cell) => {
  if (/^(true|yes|y|x|1|w|r\/?w)$/i.test(cell)) return true;
  return /^(false|no|n|0|ro?)$/i.test(cell) ? false : undefined;
});
const ROW = section({
  ...POINT_ENTRIES,
  writable: v.optional(accessCell),
  map: v.optional(v.pipe(mapCell, POINT_ENTRIES.map.wrapped)),
  description: v.optional(field("a description", (cell) => lineOf(cell)?.slice(0, MAX_DESCRIPTION_CHARACTERS))),
  // A code that is not known does no harm, since the device is asked for its units.
  unitCode: v.optional(v.unknown()),
  type: v.optional(v.unknown()),
  deviceId: v.optional(PLACE_ENTRIES.deviceId),
}, checkPoint);
const BY_HEADINGS = formatByHeadings(HEADINGS, "object", ROW);

export async function loadObjectList(
  { path, settings, deviceId }: ObjectListJob,
  context: LoadContext,
): Promise<ListedObjects> {
  const listed: ListedObjects = { points: {}, notes: [] };
  const interpret: typeof BY_HEADINGS.interpret = (table) => {
    const { rows, otherTypes, isByDevice } = ownRows(table, settings, deviceId);
    if (isByDevice) listed.onlyForDeviceId = deviceId;
    if (rows.length === 0 && isByDevice) throw noRowFor(deviceId, table, settings);
    if (rows.length > MAX_POINTS) {
      throw new CsvError(rows[MAX_POINTS].line, `there are more than ${MAX_POINTS} points`, "remove some");
    }
    const interpreted = BY_HEADINGS.interpret({ ...table, rows }, settings);
    const note = `${counted(otherTypes.length, "object")} of types that are not read: ${firstFew(otherTypes)}`;
    if (otherTypes.length > 0) interpreted.findings.notes.push(`left out are ${note}`);
    return interpreted;
  };
  const { points, notes, warnings } = await readPointList(
    "points",
    path,
    { ...BY_HEADINGS, interpret },
    settings,
    context,
  );
  const entries = points.map(({ name, keys: { unitCode, type: _type, deviceId: _deviceId, ...keys } }) => [
    name,
    { ...keys, unit: keys.unit ?? unitOfCode(Number(unitCode)) },
  ]);
  return { ...listed, points: Object.fromEntries(entries), notes: [...notes, ...warnings] };
}

/** Some tools write 0 where there is no unit. If it does mean square metres, the device says so. */
function unitOfCode(code: number): string | undefined {
  return code === 0 ? undefined : unitSymbol(code);
}

/** The index of the best column with this meaning, or -1. */
function columnOf(meaning: string, { header }: CsvTable, { columns }: ListSettings): number {
  const ranks = header.map((heading) => HEADINGS.meaningOf(heading, columns)).map((found) =>
    found?.meaning === meaning ? found.rank : Infinity
  );
  return ranks.findIndex((rank) => rank < Infinity && rank === Math.min(...ranks));
}

/** The rows of this device that Sluice can read. Where the type has its own column, it is put before each instance. */
function ownRows(
  table: CsvTable,
  settings: ListSettings,
  deviceId: number,
): { rows: CsvTable["rows"]; otherTypes: string[]; isByDevice: boolean } {
  const [objectAt, typeAt, deviceAt] = ["object", "type", "deviceId"].map((meaning) =>
    columnOf(meaning, table, settings)
  );
  const [rows, otherTypes]: [CsvTable["rows"], string[]] = [[], []];
  for (const { line, cells } of table.rows) {
    const isComment = cells[0].startsWith("#") && !/\d$/.test(cells[objectAt] ?? "");
    const isForOther = /^[\d.]+$/.test(cells[deviceAt] ?? "") && Number(cells[deviceAt]) !== deviceId;
    if (isComment || isForOther || repeatsHeader(cells, table.header)) continue;
    const object = typeAt >= 0 && /^\d+$/.test(cells[objectAt])
      ? `${cells[typeAt]}:${cells[objectAt]}`
      : cells[objectAt];
    const { typeName = "" } = splitObject(object ?? "") ?? {};
    if (!typeNamed(typeName) && OTHER_TYPES.test(typeName.toLowerCase().replace(/[\s_-]/g, ""))) {
      otherTypes.push(object);
    } else rows.push({ line, cells: objectAt < 0 ? cells : cells.with(objectAt, object) });
  }
  return { rows, otherTypes, isByDevice: deviceAt >= 0 };
}

function noRowFor(deviceId: number, table: CsvTable, settings: ListSettings): CsvError {
  const deviceAt = columnOf("deviceId", table, settings);
  const ids = [...new Set(table.rows.map(({ cells }) => cells[deviceAt]).filter((cell) => /^\d+$/.test(cell)))];
  return new CsvError(
    table.headerLine,
    `no point is for device ${deviceId}`,
    `check deviceId. The file has ${firstFew(ids) || "none"}`,
  );
}
