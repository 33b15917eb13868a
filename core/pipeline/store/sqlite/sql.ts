import type { DatabaseSync, StatementSync } from "node:sqlite";
import type { SqlValue } from "./rows.ts";
import { corruption } from "./schema.ts";

export type SqlRow = unknown[];

/** Runs statements, each prepared once, and gives rows as arrays. */
export class Sql {
  readonly #statements = new Map<string, StatementSync>();

  constructor(readonly database: DatabaseSync) {}

  /** Returns how many rows the statement has changed. */
  run(sql: string, ...parameters: SqlValue[]): number {
    return Number(this.#prepare(sql).run(...parameters).changes);
  }

  row(sql: string, ...parameters: SqlValue[]): SqlRow | undefined {
    return this.#prepare(sql).get(...parameters) as unknown as SqlRow | undefined;
  }

  /** Returns the first column of the first row. */
  number(sql: string, ...parameters: SqlValue[]): number | undefined {
    return (this.row(sql, ...parameters)?.[0] ?? undefined) as number | undefined;
  }

  rows(sql: string, ...parameters: SqlValue[]): SqlRow[] {
    return this.#prepare(sql).all(...parameters) as unknown[] as SqlRow[];
  }

  /** Iterates over a query whose first column is its key, and whose parameter is the key to start after. */
  *scan(sql: string, after: number): Generator<SqlRow> {
    for (const row of this.#prepare(sql).iterate(after) as Iterable<unknown> as Iterable<SqlRow>) {
      if (row[0] as number <= after) throw corruption("its rows are out of order");
      after = row[0] as number;
      yield row;
    }
    // The binding's iterator ends on an error as if the rows had run out. Asking for one more row does throw.
    if (this.row(sql, after) !== undefined) throw corruption("reading stopped early");
  }

  #prepare(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (statement === undefined) {
      this.#statements.set(sql, statement = this.database.prepare(sql));
      // The types that the runtime ships with lack this method, and a library user's check has only those.
      (statement as StatementSync & { setReturnArrays(isOn: boolean): void }).setReturnArrays(true);
    }
    return statement;
  }
}
