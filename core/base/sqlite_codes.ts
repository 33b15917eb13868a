/** SQLite's primary result codes. */
export const SqliteCode = {
  error: 1,
  ioError: 10,
  corrupt: 11,
  full: 13,
  tooBig: 18,
  mismatch: 20,
  notADatabase: 26,
} as const;

/** The primary result code of an error from `node:sqlite`, or 0 for any other error. */
export function sqliteCodeOf(error: unknown): number {
  return (Object(error).errcode ?? 0) & 0xff;
}
