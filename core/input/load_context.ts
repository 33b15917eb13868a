import type { KeyPath, Problem } from "./problem.ts";

/** For the checks of an entry that need more than the entry itself, such as reading a file that it names. */
export interface LoadContext {
  /** A path as typed, made absolute. */
  resolvePath(path: string): string;
  /** A fault at keys below the entry. */
  report(keys: KeyPath, cause: string, fix: string): void;
  /** Where the entries of one configuration leave what others need not work out again. */
  shared?: Map<string, unknown>;
  /** A fault inside another file. */
  reportInFile(problem: Problem & { file: string }): void;
}
