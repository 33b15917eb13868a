// The thread that owns SQLite, so that a slow flush never holds up the event loop. Calls are served in order, except
// that a search may be overtaken.

import { messageOf, Refusal, type RefusalKind } from "../errors.ts";
import { type Commit, Database, type Page, type PageRequest, type TopicRow, type Totals } from "./database.ts";
import { compileTopicPattern, type SearchResult, searchSlice } from "./topic_search.ts";

export interface Search {
  /** A table to scan, or the rows themselves. */
  source: "messages" | "dropped" | TopicRow[];
  pattern: string | undefined;
  after: number;
  limit: number;
  skippedCursors: Set<number>;
}

let database: Database;

const calls = {
  open(path: string): Totals {
    database = new Database(path);
    return database.totals();
  },
  commit: (commit: Commit): void => database.commit(commit),
  page: (request: PageRequest): Page => database.page(request),
  async search({ source, pattern, after, limit, skippedCursors }: Search): Promise<SearchResult> {
    const matches = await compileTopicPattern(pattern);
    const rows = Array.isArray(source) ? source.filter((row) => row.cursor > after) : database.topics(source, after);
    return searchSlice(rows, (row) => !skippedCursors.has(row.cursor) && matches(row.topic), limit);
  },
  close: (_: null): void => database.close(),
};

export type WorkerCalls = typeof calls;
export interface WorkerRequest {
  callId: number;
  name: keyof WorkerCalls;
  argument: unknown;
}
export interface WorkerReply {
  callId: number;
  result?: unknown;
  error?: { message: string; refusal?: RefusalKind };
}

const scope = self as unknown as {
  onmessage(event: MessageEvent<WorkerRequest>): void;
  postMessage(reply: WorkerReply): void;
};

scope.onmessage = async ({ data: { callId, name, argument } }) => {
  try {
    const result = calls[name](argument as never);
    scope.postMessage({ callId, result: result instanceof Promise ? await result : result });
  } catch (error) {
    const refusal = error instanceof Refusal ? error.kind : undefined;
    scope.postMessage({ callId, error: { message: messageOf(error), refusal } });
  }
};
