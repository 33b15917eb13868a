// The SQL. Everything here blocks, so it runs only in the store's worker.

import { DatabaseSync, type StatementSync } from "node:sqlite";
import { messageOf, UserError } from "../errors.ts";
import { approximateBytes, idAt, type Qos, type StoredMessage } from "./message.ts";
import { checkFormat, migrate } from "./schema.ts";

export interface Totals {
  nextId: number;
  messages: number;
}

/** One transaction. */
export interface Commit {
  added: StoredMessage[];
  /** Positions to remove. */
  confirmed: number[];
  /** Positions to remove and remember as dropped. */
  dropped: number[];
  nextId: number;
}

export interface PageRequest {
  after: number;
  maxMessages: number;
  maxBytes: number;
}

export interface Page {
  messages: StoredMessage[];
  isLast: boolean;
}

export interface TopicRow {
  /** Where a scan can be resumed. */
  cursor: number;
  id: number;
  topic: string;
}

const MAX_DROPPED_ROWS = 10_000;
const WAL_LIMIT_BYTES = 8 * 1024 * 1024;

export class Database {
  readonly #database: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();
  readonly #encoder = new TextEncoder();
  #syncsEveryCommit = true;

  constructor(path: string) {
    let database: DatabaseSync | undefined;
    try {
      database = new DatabaseSync(path);
      database.exec("PRAGMA busy_timeout = 2000");
      checkFormat(database, path);
      database.exec(`PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
        PRAGMA journal_size_limit = ${WAL_LIMIT_BYTES}`);
      migrate(database);
    } catch (error) {
      database?.close();
      if (error instanceof UserError) throw error;
      throw new UserError(
        `Cannot open the store ${path}: ${messageOf(error)}. Check that the disk is writable and has room. ` +
          "If the file is damaged, move it and its -wal file aside, and Sluice starts a new one.",
      );
    }
    this.#database = database;
  }

  totals(): Totals {
    return { ...this.#prepare("SELECT next_id AS nextId, messages FROM totals").get() } as unknown as Totals;
  }

  /** Returns once any added messages are synced. */
  commit({ added, confirmed, dropped, nextId }: Commit): void {
    // A removal lost to a power cut only repeats a message, so it is not worth a flush of its own.
    this.#setSyncing(added.length > 0);
    this.#prepare("BEGIN IMMEDIATE").run();
    try {
      const insert = this.#prepare("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)");
      const nowMs = Date.now();
      for (const { position, topic, payload, qos, retain } of added) {
        // As bytes, because the binding cuts text off at a NUL.
        const bytes = typeof payload === "string" ? this.#encoder.encode(payload) : payload;
        insert.run(position, topic, bytes, qos, Number(retain), nowMs);
      }
      if (dropped.length > 0) this.#rememberDropped(dropped);
      const remove = this.#prepare("DELETE FROM messages WHERE position = ?");
      let growth = added.length;
      for (const position of confirmed.concat(dropped)) growth -= Number(remove.run(position).changes);
      this.#prepare("UPDATE totals SET next_id = ?, messages = messages + ?").run(nextId, growth);
      this.#prepare("COMMIT").run();
    } catch (error) {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
      throw error;
    }
  }

  page({ after, maxMessages, maxBytes }: PageRequest): Page {
    const select = this.#prepare(
      "SELECT position, topic, payload, qos, retain FROM messages WHERE position > ? ORDER BY position",
    );
    const messages: StoredMessage[] = [];
    let bytes = 0;
    for (const row of select.iterate(after)) {
      if (messages.length >= maxMessages || bytes >= maxBytes) return { messages, isLast: false };
      const message = {
        position: row.position as number,
        topic: row.topic as string,
        payload: row.payload as Uint8Array,
        qos: row.qos as Qos,
        retain: row.retain === 1,
      };
      messages.push(message);
      bytes += approximateBytes(message);
    }
    return { messages, isLast: true };
  }

  *topics(table: "messages" | "dropped", after: number): Generator<TopicRow> {
    const sql = table === "messages"
      ? "SELECT position AS cursor, position AS id, topic FROM messages WHERE position > ? ORDER BY position"
      : "SELECT sequence AS cursor, id, topic FROM dropped WHERE sequence > ? ORDER BY sequence";
    for (const row of this.#prepare(sql).iterate(after)) {
      yield { cursor: row.cursor as number, id: idAt(row.id as number), topic: row.topic as string };
    }
  }

  close(): void {
    this.#database.close();
  }

  #rememberDropped(positions: number[]): void {
    const remember = this.#prepare("INSERT INTO dropped (id, topic) SELECT ?, topic FROM messages WHERE position = ?");
    for (const position of positions) remember.run(idAt(position), position);
    this.#prepare("DELETE FROM dropped WHERE sequence <= (SELECT max(sequence) FROM dropped) - ?").run(
      MAX_DROPPED_ROWS,
    );
  }

  #setSyncing(syncsEveryCommit: boolean): void {
    if (syncsEveryCommit === this.#syncsEveryCommit) return;
    this.#database.exec(`PRAGMA synchronous = ${syncsEveryCommit ? "FULL" : "NORMAL"}`);
    this.#syncsEveryCommit = syncsEveryCommit;
  }

  #prepare(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (statement === undefined) this.#statements.set(sql, statement = this.#database.prepare(sql));
    return statement;
  }
}
