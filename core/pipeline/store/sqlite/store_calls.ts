// What the store's thread can be asked to do.

import { attempt } from "../../../base/attempt.ts";
import { messageOf, UserError } from "../../../base/errors.ts";
import { freshId } from "../fresh_id.ts";
import type { Capacity } from "../capacity.ts";
import type { Commit, Settlement } from "./database.ts";
import { type SavedFlight, savedFlights } from "./flight_table.ts";
import type { StateEntry } from "../message.ts";
import type { MessageList } from "./message_table.ts";
import { pack, type PackedRows, type PageRequest, unpack } from "../codec/page.ts";
import type { SalvageResult } from "../recovery/salvage.ts";
import { corruption } from "./schema.ts";
import { type CommitResult, type FileTotals, type StoreFile } from "./store_file.ts";
import { compileTopicPattern, type SearchResult, searchSlice, type TopicRow } from "./topic_search.ts";

/** What a store holds besides its queue. */
export interface Contents {
  totals: FileTotals;
  states: StateEntry[];
  flights: SavedFlight[];
  /** The messages that the saved flights carry. */
  carried: PackedRows;
}

export interface Opened {
  /** Absent if the file cannot be opened for now, and `failure` then says why. */
  contents?: Contents;
  failure?: string;
  /** The ids from `nextId` up to `leasedId` can be given out with no further write. */
  nextId: number;
  leasedId: number;
}

export interface Search {
  /** A table to scan, or the rows themselves. */
  source: MessageList | TopicRow[];
  pattern: string | undefined;
  /** By source, the topic that its readings would get now. */
  topics: Map<string, string>;
  after: number;
  limit: number;
  skippedCursors: Set<number>;
}

export interface StoreCalls {
  /** Throws only for a sound file of another program, or of a newer Sluice. */
  open(path: string, capacity: Capacity, leasedIds: number): Opened;
  /** Closes the file, unless something is known only here. Returns whether it did. Any later call opens it again. */
  letGo(): boolean;
  /** Takes the place of `open` in a thread that follows one which has let go. */
  reopen(path: string, capacity: Capacity): void;
  contents(): Contents;
  configure(capacity: Capacity): void;
  commit(commit: Omit<Commit, "added"> & { added?: PackedRows }): CommitResult;
  saveNextId(nextId: number): boolean;
  page(request: PageRequest): { packed: PackedRows; next: number | null; damaged: number; totals: FileTotals };
  settleSetAside(settlement: Settlement): { positions: number[]; next: number | null; totals: FileTotals };
  /** The topics and sources of the next few messages that are set aside. */
  setAsideSources(after: number): { sources: string[]; next: number | null };
  sources(): string[];
  search(search: Search): Promise<SearchResult>;
  salvage(path: string): SalvageResult & { totals: FileTotals };
  resumeSalvages(): FileTotals;
  /** `nextId` is exact, so that an orderly restart leaves no gap in the ids. */
  close(nextId: number): void;
}

const SOURCE_SLICE_ROWS = 5000;

export function storeCalls(openFile: (path: string, capacity: Capacity) => StoreFile): StoreCalls {
  let file: StoreFile;
  const contents = (): Contents =>
    file.use((database) => {
      const flights = savedFlights(database.sql);
      const positions = [...new Set(flights.flatMap((flight) => flight.positions))];
      const carried = pack(positions.flatMap((position) => database.messages.at(position) ?? []));
      return { states: database.states(), flights, carried, totals: file.totals() };
    });
  return {
    open(path, capacity, leasedIds): Opened {
      file = openFile(path, capacity);
      const opened: Partial<Opened> = {};
      try {
        opened.contents = contents();
      } catch (error) {
        if (error instanceof UserError) throw error;
        opened.failure = messageOf(error);
      }
      const { nextId } = file;
      const isRecorded = opened.contents !== undefined && file.saveNextId(nextId + leasedIds);
      if (isRecorded) {
        // Saving the ids has also swept the series, so the totals are read again.
        opened.contents!.totals = attempt(() => file.totals()) ?? opened.contents!.totals;
        return { ...opened, nextId, leasedId: nextId + leasedIds };
      }
      // Earlier starts may also have failed to save their ids, so the ids skip far ahead.
      const unusedId = freshId(nextId);
      file.saveNextId(unusedId + leasedIds);
      return { ...opened, nextId: unusedId, leasedId: unusedId + leasedIds };
    },
    letGo: () => file.letGo(),
    reopen: (path, capacity) => void (file = openFile(path, capacity)),
    contents,
    configure: (capacity) => file.configure(capacity),
    commit: (commit) => file.commit({ ...commit, added: commit.added && unpack(commit.added) }),
    saveNextId: (nextId) => file.saveNextId(nextId),
    page(request) {
      const { rows, damaged, next } = file.use((database) => {
        const page = database.messages.page(request);
        // A row that cannot be found by its own key cannot be dropped, and would be met again in every page.
        if (page.damaged.some((key) => !database.messages.has(key))) throw corruption("a row is misplaced");
        if (page.next === null) database.messages.checkCount();
        return page;
      });
      if (damaged.length > 0) {
        file.raiseAlarm("stored messages failed their checksum, and were dropped. Check the disk.");
        attempt(() => file.commit({ dropped: damaged }));
      }
      return { packed: pack(rows), next, damaged: damaged.length, totals: file.totals() };
    },
    settleSetAside: (settlement) => ({
      ...file.use((database) => database.settleSetAside(settlement)),
      totals: file.totals(),
    }),
    setAsideSources(after) {
      const rows = file.use(({ messages }) => messages.topics("set-aside", after).take(SOURCE_SLICE_ROWS).toArray());
      return { sources: [...new Set(rows.map(({ topic }) => topic))], next: rows.at(-1)?.cursor ?? null };
    },
    sources: () => file.use(({ messages }) => messages.sources()),
    async search({ source, pattern, topics, after, limit, skippedCursors }): Promise<SearchResult> {
      const matches = await compileTopicPattern(pattern);
      const accepts = ({ cursor, topic }: TopicRow): boolean =>
        !skippedCursors.has(cursor) && matches(topics.get(topic) ?? topic);
      if (Array.isArray(source)) return searchSlice(source.filter((row) => row.cursor > after), accepts, limit);
      return file.use(({ messages }) => searchSlice(messages.topics(source, after), accepts, limit));
    },
    salvage: (path) => ({ ...file.salvage(path), totals: file.totals() }),
    resumeSalvages(): FileTotals {
      file.resumeSalvages();
      return file.totals();
    },
    close(nextId): void {
      file.saveNextId(nextId);
      file.close();
    },
  };
}
