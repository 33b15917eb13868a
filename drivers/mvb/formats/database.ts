// The built configuration database. docs/devices/mvb-tables.md describes the format.

import { crc32 } from "node:zlib";
import * as v from "valibot";
import { type Rows, settingsOf } from "../project/rows.ts";
import { FormatError, MAX_FIELDS, MAX_ROWS, type Sheet } from "../project/sheet.ts";
import { TABLE_NAMES, TABLES } from "../project/tables.ts";

const NEWEST_FORMAT = 2;
// A reader of format 1 would pass over these, and publish wrong values.
const FORMAT_2_FIELDS = ["LengthFrom", "InRecord", "ValueScale", "ValueOffset", "ValueUnit"];
const MAGIC = new TextEncoder().encode("SLUICEMV");
const HEADER_BYTES = 16;
const CHECKSUM_BYTES = 4;
const REBUILD = 'copy it again, or make a new one with "sluice mvb build"';

const contentSchema = v.array(v.object({
  table: v.string(),
  fields: v.pipe(v.array(v.string()), v.maxLength(MAX_FIELDS)),
  rows: v.pipe(v.array(v.array(v.nullable(v.union([v.string(), v.number(), v.boolean()])))), v.maxLength(MAX_ROWS)),
}));

export function isDatabase(bytes: Uint8Array): boolean {
  return MAGIC.every((byte, index) => bytes[index] === byte);
}

/** Takes the rows of a project with no errors. `today` is the date if the project gives none. */
export function writeDatabase(
  projectRows: Rows,
  today: string,
): { bytes: Uint8Array; checksum: number; format: number } {
  const identity = settingsOf(projectRows, "Project");
  const rows = {
    ...projectRows,
    Project: [{ ...identity, DatabaseDate: identity.DatabaseDate ?? today }],
    MvbBusAdmin: projectRows.MvbBusAdmin.filter(({ Hide }) => !Hide),
  };
  const isFormat2 = rows.Variables.some((row: Record<string, unknown>) =>
    FORMAT_2_FIELDS.some((field) => row[field] !== null)
  );
  const [format, omitted] = isFormat2 ? [2, ["Description"]] : [1, ["Description", ...FORMAT_2_FIELDS]];
  const content = TABLE_NAMES.filter((table) => rows[table].length > 0).map((table) => {
    const fields = Object.keys(TABLES[table]).filter((field) => !omitted.includes(field));
    return {
      table,
      fields,
      rows: rows[table].map((row: Record<string, unknown>) => fields.map((field) => row[field])),
    };
  });
  const body = new TextEncoder().encode(JSON.stringify(content));
  const bytes = new Uint8Array(HEADER_BYTES + body.length + CHECKSUM_BYTES);
  const view = new DataView(bytes.buffer);
  bytes.set(MAGIC);
  view.setUint32(8, format);
  view.setUint32(12, body.length);
  bytes.set(body, HEADER_BYTES);
  const checksum = crc32(bytes.subarray(0, -CHECKSUM_BYTES));
  view.setUint32(bytes.length - CHECKSUM_BYTES, checksum);
  return { bytes, checksum, format };
}

/** Throws a FormatError. */
export function readDatabase(bytes: Uint8Array, file: string): Sheet[] {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const bodyBytes = bytes.length - HEADER_BYTES - CHECKSUM_BYTES;
  if (bodyBytes >= 0 && (view.getUint32(8) < 1 || view.getUint32(8) > NEWEST_FORMAT)) {
    const cause = `the database has format ${
      view.getUint32(8)
    }, and this version of Sluice reads 1 to ${NEWEST_FORMAT}`;
    throw new FormatError(cause, "build it with this version, or upgrade Sluice");
  }
  if (bodyBytes < 0 || view.getUint32(12) !== bodyBytes) {
    throw new FormatError("the database has the wrong length", REBUILD);
  }
  if (view.getUint32(HEADER_BYTES + bodyBytes) !== crc32(bytes.subarray(0, -CHECKSUM_BYTES))) {
    throw new FormatError("the database's checksum is wrong", REBUILD);
  }
  let content: v.InferOutput<typeof contentSchema>;
  try {
    content = v.parse(
      contentSchema,
      JSON.parse(new TextDecoder().decode(bytes.subarray(HEADER_BYTES, -CHECKSUM_BYTES))),
    );
  } catch {
    throw new FormatError("the database does not hold tables", REBUILD);
  }
  return content.map(({ table, fields, rows }) => ({
    name: table,
    file,
    headings: fields,
    rows: rows.map((values) => ({ cells: values.map((value) => value === null ? null : `${value}`) })),
  }));
}
