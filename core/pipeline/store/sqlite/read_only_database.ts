// The file of a store that is not in use, of any format, opened so that nothing in its directory changes.

import { DatabaseSync } from "node:sqlite";
import { sizeOf } from "../../../base/files.ts";
import type { StateEntry } from "../message.ts";
import { CommitMarkerFile } from "../recovery/commit_marker.ts";
import { findDamage } from "../recovery/damaged_files.ts";
import { MessageTable } from "./message_table.ts";
import { openUntouched } from "./open_untouched.ts";
import { checkFormat, corruption, migrate } from "./schema.ts";
import { Sql } from "./sql.ts";
import { readStates } from "./state_table.ts";

export class ReadOnlyDatabase implements Disposable {
  readonly sql: Sql;
  readonly messages: MessageTable;
  /** Whether it has had more transactions than it now holds. */
  readonly hasLostCommits: boolean;

  /** Throws a UserError for the file of another program or a newer Sluice, and a corruption for one that needs mending. */
  constructor(path: string) {
    const marker = new CommitMarkerFile(`${path}-witness`).read();
    const damage = sizeOf(`${path}-journal`) > 0 ? "a change of its page size was cut short" : findDamage(path, marker);
    if (damage !== undefined) throw corruption(damage);
    const database = openUntouched(path);
    this.sql = new Sql(database);
    this.messages = new MessageTable(this.sql);
    try {
      checkFormat(database, path);
      showAsMigrated(this.sql);
      this.hasLostCommits = (this.sql.number("SELECT commits FROM totals") ?? 0) < (marker?.commits ?? 0);
    } catch (error) {
      database.close();
      throw error;
    }
  }

  states(): StateEntry[] {
    return readStates(this.sql);
  }

  [Symbol.dispose](): void {
    this.sql.database.close();
  }
}

/**
 * Hides each table of an old format behind a view in memory, which has what a migration would add. That is enough
 * because migrations only add tables and columns.
 */
function showAsMigrated(sql: Sql): void {
  using database = new DatabaseSync(":memory:");
  migrate(database);
  const model = new Sql(database);
  const columnsSql = "SELECT name, coalesce(dflt_value, 'NULL') FROM pragma_table_info(?)";
  for (const table of model.rows("SELECT name FROM sqlite_schema WHERE type = 'table'").flat() as string[]) {
    const present = new Set(sql.rows(columnsSql, table).map(([name]) => name));
    const wanted = model.rows(columnsSql, table);
    if (present.size === wanted.length) continue;
    const columns = wanted.map(([name, fallback]) => present.has(name) ? name : `${fallback} AS ${name}`);
    const source = present.size === 0 ? "WHERE false" : `FROM main.${table}`;
    sql.run(`CREATE TEMP VIEW ${table} AS SELECT ${columns.join()} ${source}`);
  }
}
