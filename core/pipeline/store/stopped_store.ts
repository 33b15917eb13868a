// A view of the store of a gateway that is not running, which changes nothing. It blocks, so it is only for commands.

import { messageOf, UserError } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { counted } from "../../base/text.ts";
import { RowCodec } from "./codec/row_codec.ts";
import { SET_ASIDE_SHIFT, type StoredMessage } from "./message.ts";
import { waitingStores } from "./recovery/damaged_files.ts";
import { ScratchCopy } from "./recovery/scratch_copy.ts";
import type { RowPage } from "./sqlite/message_table.ts";
import { ReadOnlyDatabase } from "./sqlite/read_only_database.ts";
import { corruption, isCorruption } from "./sqlite/schema.ts";

type Tables = Pick<ReadOnlyDatabase, "sql" | "messages" | "states">;

// Only one page is in memory at a time.
const PAGE = { maxMessages: 256, maxBytes: 512 * 1024 };

export class StoppedStore implements Disposable {
  readonly isOpen = true;
  readonly #states: ReadonlyMap<string, string>;
  #original: ReadOnlyDatabase | undefined;
  #copy: ScratchCopy | undefined;

  /** Throws a UserError if the store cannot be read. Damage that can be read around goes to the log. */
  constructor(readonly path: string, readonly log: Log) {
    try {
      this.#states = new Map(this.#use((tables) => tables.states()));
    } catch (error) {
      this[Symbol.dispose]();
      throw error;
    }
  }

  state(key: string): string | undefined {
    return this.#states.get(key);
  }

  latestState(key: string): string | undefined {
    return this.state(key);
  }

  /** Does nothing. */
  saveState(): Promise<void> {
    return Promise.resolve();
  }

  status(): { messages: number; setAside: number } {
    const row = this.#use(({ sql }) => sql.row("SELECT messages, set_aside FROM totals"));
    const [messages, setAside] = (row ?? [0, 0]) as number[];
    return { messages: messages + this.#use((tables) => tables.messages.blockReadings), setAside };
  }

  /** Gives every message, a page at a time: first those set aside, and then the queue in its order. */
  *pages(): Generator<StoredMessage[]> {
    const codec = new RowCodec();
    let damaged = 0;
    for (let after: number | null = -SET_ASIDE_SHIFT; after !== null;) {
      const page = this.#pageAfter(after);
      after = page.next;
      damaged += page.damaged.length;
      yield page.rows.map((row) => codec.fromRow(row));
    }
    if (damaged === 0) return;
    this.log("error", "store", `left out for a wrong checksum: ${counted(damaged, "message")}. Check the disk.`);
  }

  [Symbol.dispose](): void {
    this.#original?.[Symbol.dispose]();
    this.#copy?.[Symbol.dispose]();
  }

  #pageAfter(after: number): RowPage {
    return this.#use(({ messages, sql }) => {
      const page = messages.page({ after, ...PAGE });
      // A file that was never written to has no totals to count against.
      if (page.next === null && sql.number("PRAGMA user_version") !== 0) messages.checkCount();
      return page;
    });
  }

  #use<Result>(work: (tables: Tables) => Result): Result {
    try {
      return this.#copy === undefined ? this.#useOriginal(work) : this.#copy.file.use(work);
    } catch (error) {
      if (error instanceof UserError) throw error;
      throw new UserError(`Cannot read ${this.path}: ${messageOf(error)}. Check its permissions and the disk.`);
    }
  }

  /** Goes over to a mended copy if the original is corrupt. */
  #useOriginal<Result>(work: (tables: Tables) => Result): Result {
    try {
      return work(this.#original ?? this.#open());
    } catch (error) {
      if (!isCorruption(error)) throw error;
      const outcome = "What can be salvaged is read from a temporary copy, and other messages may be lost";
      this.log("error", "store", `${this.path} is corrupt (${messageOf(error)}). ${outcome}. Check the disk.`);
    }
    this.#copy = new ScratchCopy(this.path);
    return this.#copy.file.use(work);
  }

  #open(): ReadOnlyDatabase {
    if (waitingStores(this.path).length > 0) throw corruption("its salvage is not over");
    const database = this.#original = new ReadOnlyDatabase(this.path);
    const alarm = database.hasLostCommits
      ? "the store has lost its latest changes. Check the disk."
      : database.sql.row("SELECT alarm FROM totals")?.[0];
    if (typeof alarm === "string") this.log("error", "store", `alarm: ${alarm}`);
    return database;
  }
}
