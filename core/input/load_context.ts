import type { FileThreads } from "./file_threads.ts";
import type { KeyPath, Problem } from "./problem.ts";

/** What a check has only while a gateway runs. */
export interface WhileRunning {
  readonly threads: FileThreads;
  /** Whether what the check has read so far leaves room for another file. */
  hasMemoryLeft(): boolean;
}

/** For the checks of an entry that need more than the entry itself, such as reading a file that it names. */
export interface LoadContext {
  /** A path as typed, made absolute. */
  resolvePath(path: string): string;
  /** A fault at keys below the entry. */
  report(keys: KeyPath, cause: string, fix: string): void;
  /** Where the entries of one configuration leave what others need not work out again. */
  shared?: Map<string, unknown>;
  /** Absent at a start and in commands, where nothing polls yet. `loadFiles` acts on it. */
  whileRunning?: WhileRunning;
  /** A fault inside another file. */
  reportInFile(problem: Problem & { file: string }): void;
}
