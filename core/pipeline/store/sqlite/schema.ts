import { DatabaseSync } from "node:sqlite";
import { UserError } from "../../../base/errors.ts";
import { SqliteCode, sqliteCodeOf } from "../../../base/sqlite_codes.ts";

/** Entry n takes a store from format n to n + 1. Released entries never change, and each changes a table. */
const MIGRATIONS: readonly string[] = [
  `CREATE TABLE messages (
     position INTEGER PRIMARY KEY,
     topic TEXT NOT NULL,
     payload BLOB NOT NULL,
     qos INTEGER NOT NULL,
     retain INTEGER NOT NULL,
     stored_ms INTEGER NOT NULL
   ) STRICT;
   CREATE TABLE dropped (sequence INTEGER PRIMARY KEY, id INTEGER NOT NULL, topic TEXT NOT NULL) STRICT;
   CREATE TABLE totals (next_id INTEGER NOT NULL, messages INTEGER NOT NULL) STRICT;
   INSERT INTO totals VALUES (1, 0);`,
  `ALTER TABLE messages ADD COLUMN checksum INTEGER;
   ALTER TABLE totals ADD COLUMN set_aside INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE totals ADD COLUMN set_aside_bytes INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE totals ADD COLUMN alarm TEXT;
   CREATE TABLE flights (packet_id INTEGER PRIMARY KEY, position INTEGER NOT NULL, released INTEGER NOT NULL) STRICT;
   CREATE TABLE states (key TEXT NOT NULL PRIMARY KEY, value TEXT NOT NULL) STRICT;`,
  `ALTER TABLE messages ADD COLUMN series INTEGER;
   ALTER TABLE totals ADD COLUMN commits INTEGER NOT NULL DEFAULT 0;
   ALTER TABLE states ADD COLUMN checksum INTEGER;
   ALTER TABLE flights ADD COLUMN positions TEXT;
   ALTER TABLE flights ADD COLUMN topic TEXT;
   ALTER TABLE flights ADD COLUMN payload BLOB;
   ALTER TABLE flights ADD COLUMN retain INTEGER;
   ALTER TABLE flights ADD COLUMN checksum INTEGER;
   CREATE TABLE series (
     first INTEGER PRIMARY KEY,
     last INTEGER NOT NULL,
     source TEXT NOT NULL,
     checksum INTEGER NOT NULL,
     bytes BLOB NOT NULL
   ) STRICT;`,
];
// The tables of blocks are made with the first block, and have a format of their own. Release 0.2.0 takes a file with
// a table that it does not know for corrupt, unless the name begins with "sqlite". So it can still run on such a store,
// and leaves the blocks for a later release to send.
export const [BLOCKS, BLOCK_SERIES, BLOCK_TOTALS] = ["sqliteblocks", "sqliteblock_series", "sqliteblock_totals"];
const IS_BLOCK_TABLE = "name LIKE 'sqliteblock%'";
const BLOCK_FORMAT = 1;
const BLOCK_TABLES = `CREATE TABLE ${BLOCKS} (
     first INTEGER PRIMARY KEY,
     last INTEGER NOT NULL,
     remaining INTEGER NOT NULL,
     gone BLOB NOT NULL,
     head_checksum INTEGER NOT NULL,
     checksum INTEGER NOT NULL,
     bytes BLOB NOT NULL
   ) STRICT;
   CREATE TABLE ${BLOCK_SERIES} (
     first INTEGER PRIMARY KEY,
     last INTEGER NOT NULL,
     source TEXT NOT NULL,
     checksum INTEGER NOT NULL,
     bytes BLOB NOT NULL
   ) STRICT;
   CREATE TABLE ${BLOCK_TOTALS} (format INTEGER NOT NULL, readings INTEGER NOT NULL, counted_to INTEGER NOT NULL) STRICT;
   INSERT INTO ${BLOCK_TOTALS} VALUES (${BLOCK_FORMAT}, 0, 0);`;
// None of these result codes can come from Sluice's own SQL on a sound file.
const DAMAGE_CODES: number[] = [
  SqliteCode.error,
  SqliteCode.corrupt,
  SqliteCode.tooBig,
  SqliteCode.mismatch,
  SqliteCode.notADatabase,
];
// SQLITE_CONSTRAINT_PRIMARYKEY, and SQLITE_IOERR_SHORT_READ, which a file that has been cut short gives.
const EXTENDED_DAMAGE_CODES = [1555, 522];
const APPLICATION_ID = 0x534c4345; // "SLCE"

/** Throws, having changed nothing, unless this version of Sluice can bring the file up to date. */
export function checkFormat(database: DatabaseSync, path: string): void {
  const [tables, stated] = [tablesOf(database), pragma(database, "user_version")];
  const format = formatWith(tables);
  const idDifference = pragma(database, "application_id") ^ APPLICATION_ID;
  if (format === stated && (format === 0 || idDifference === 0)) return checkBlockFormat(database);
  // A header that is nearly right, above tables that are Sluice's own, is damage and not another program's doing.
  const isOneByteOff = [0xff, 0xff00, 0xff0000, 0xff000000].some((byte) => (idDifference & ~byte) === 0);
  if (idDifference !== 0 && !(format > 0 && isOneByteOff)) {
    throw new UserError(`${path} is another program's database. Move it, or choose another gateway.stateDir.`);
  }
  const formatDifference = format ^ stated;
  const isOneBitOff = format >= 0 && (formatDifference & (formatDifference - 1)) === 0;
  if (stated > MIGRATIONS.length && !isOneBitOff) {
    throw new UserError(
      `${path} has format ${stated}, and this Sluice reads formats up to ${MIGRATIONS.length}. ` +
        "Run the newer Sluice that wrote it.",
    );
  }
  throw corruption("its header and its tables do not agree");
}

/** A release with another format of blocks must also raise the store's own, so any other that is found is damage. */
function checkBlockFormat(database: DatabaseSync): void {
  if (!hasBlockTables(database)) return;
  using model = new DatabaseSync(":memory:");
  createBlockTables(model);
  const isAsMade = tablesOf(database, IS_BLOCK_TABLE) === tablesOf(model, IS_BLOCK_TABLE) &&
    database.prepare(`SELECT format FROM ${BLOCK_TOTALS}`).get()?.format === BLOCK_FORMAT;
  if (!isAsMade) throw corruption("its tables of blocks are not as they were made");
}

export function hasBlockTables(database: DatabaseSync): boolean {
  return tablesOf(database, IS_BLOCK_TABLE) !== "";
}

export function createBlockTables(database: DatabaseSync): void {
  database.exec(BLOCK_TABLES);
}

/** The format that has exactly these tables, or -1. */
function formatWith(tables: string): number {
  using model = new DatabaseSync(":memory:");
  for (const [format, migration] of MIGRATIONS.entries()) {
    if (tablesOf(model) === tables) return format;
    model.exec(migration);
  }
  return tablesOf(model) === tables ? MIGRATIONS.length : -1;
}

function tablesOf(database: DatabaseSync, condition = "name NOT LIKE 'sqlite%'"): string {
  const sql = `SELECT sql FROM sqlite_schema WHERE type = 'table' AND ${condition} ORDER BY name`;
  return database.prepare(sql).all().map((row) => row.sql).join(";");
}

/** An error like the one that SQLite throws for a corrupt file. */
export function corruption(message: string): Error {
  return Object.assign(new Error(message), { errcode: SqliteCode.corrupt });
}

export function isCorruption(error: unknown): boolean {
  const { errcode = 0, code } = error as { errcode?: number; code?: string };
  // ERR_OUT_OF_RANGE is the binding's refusal of an integer that no row of Sluice's holds.
  return DAMAGE_CODES.includes(sqliteCodeOf(error)) || EXTENDED_DAMAGE_CODES.includes(errcode) ||
    code === "ERR_OUT_OF_RANGE";
}

export function migrate(database: DatabaseSync): void {
  for (let format = pragma(database, "user_version"); format < MIGRATIONS.length; format++) {
    database.exec(`BEGIN IMMEDIATE; ${MIGRATIONS[format]}
      PRAGMA application_id = ${APPLICATION_ID}; PRAGMA user_version = ${format + 1}; COMMIT`);
  }
}

function pragma(database: DatabaseSync, name: "application_id" | "user_version"): number {
  return database.prepare(`PRAGMA ${name}`).get()![name] as number;
}
