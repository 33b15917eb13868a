import { attempt } from "../../../base/attempt.ts";
import { crc32 } from "../codec/checksum.ts";

export interface CommitMarker {
  /** At least this many transactions have been synced. */
  commits: number;
  /** No id from this one on has been given out. */
  nextId: number;
}

const FORMAT = 1;
// The marker is always this long, so that it is rewritten in place even on a full disk.
export const MARKER_BYTES = 64;

/**
 * A small file beside the store that says how far the store has got. SQLite takes a log that is cut short, or a file
 * that is empty, for a sound one, so only something outside can show the loss and keep the ids from being used again.
 */
export class CommitMarkerFile {
  #file: Deno.FsFile | undefined;

  constructor(readonly path: string) {}

  /** Returns nothing if the file is absent or damaged. */
  read(): CommitMarker | undefined {
    const [format, commits, nextId, checksum] =
      attempt(() => Deno.readTextFileSync(this.path))?.split(" ", 4).map(Number) ?? [];
    return format === FORMAT && checksum === checksumOf({ commits, nextId }) ? { commits, nextId } : undefined;
  }

  /**
   * Returns whether the marker was written. A count of commits that lags does no harm, so only a new `nextId` needs
   * syncing.
   */
  write(marker: CommitMarker, isSynced: boolean): boolean {
    const record = `${
      [FORMAT, marker.commits, marker.nextId, checksumOf(marker)].join(" ").padEnd(MARKER_BYTES - 1)
    }\n`;
    try {
      const file = this.#file ??= Deno.openSync(this.path, { write: true, create: true });
      file.seekSync(0, Deno.SeekMode.Start);
      file.writeSync(new TextEncoder().encode(record));
      if (isSynced) file.syncDataSync();
      return true;
    } catch {
      this.close();
      return false;
    }
  }

  close(): void {
    attempt(() => this.#file?.close());
    this.#file = undefined;
  }
}

function checksumOf({ commits, nextId }: CommitMarker): number {
  return crc32(new TextEncoder().encode(`${commits} ${nextId}`));
}
