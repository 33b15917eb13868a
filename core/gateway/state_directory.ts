import { join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import { attempt } from "../base/attempt.ts";
import { messageOf, UserError } from "../base/errors.ts";
import { exists } from "../base/files.ts";
import type { Log } from "../base/log.ts";

export const STATUS_SOCKET = "status.sock";
export const STORE_FILE = "store.db";
const LOCK_FILE = "lock";

export class StateInUse extends UserError {}
class StateBeingRead extends StateInUse {}

// A disk that fails must not keep live readings from going out. Any other failure is a mistake in the configuration.
const DISK_FAULTS = /os error (5|28|30|117|122)\b/;
// Most commands have read what they need by then, but an export into a pager may never end.
const MAX_READER_WAIT_MS = 5000;
const READER_CHECK_MS = 50;

/**
 * The directory that holds all that a gateway keeps. One process has it at a time. It locks the file `lock`, as every
 * release does, and the directory itself, which a reader can lock without making a file.
 */
export class StateDirectory {
  readonly #lock: Deno.FsFile | undefined;
  readonly #directory: Deno.FsFile | undefined;

  /** Takes the directory, after a short wait for any command that is reading it. */
  static async open(path: string, log: Log): Promise<StateDirectory> {
    const stopMs = performance.now() + MAX_READER_WAIT_MS;
    for (let isFirst = true;; isFirst = false) {
      try {
        return new StateDirectory(path);
      } catch (error) {
        if (!(error instanceof StateBeingRead) || performance.now() > stopMs) throw error;
      }
      if (isFirst) log("info", "store", `waiting for a command that is reading ${path}`);
      await delay(READER_CHECK_MS);
    }
  }

  /** The kernel releases the lock however the process ends, so there is never a stale one to remove. */
  constructor(readonly path: string) {
    const lockPath = join(path, LOCK_FILE);
    try {
      Deno.mkdirSync(path, { recursive: true, mode: 0o700 });
      this.#lock = Deno.openSync(lockPath, { read: true, write: true, create: true, mode: 0o600 });
    } catch (error) {
      if (!DISK_FAULTS.test(`${error}`) && !attempt(() => exists(this.storePath))) {
        throw new UserError(
          `Cannot use the state directory ${path}: ${messageOf(error)}. Set gateway.stateDir to a writable directory.`,
        );
      }
      this.#lock = attempt(() => Deno.openSync(lockPath));
    }
    this.#directory = attempt(() => Deno.openSync(path));
    const files = [this.#directory, this.#lock];
    if (!tryLocking(files, "exclusive")) {
      const hasOnlyReaders = tryLocking(files, "shared");
      this.release();
      if (hasOnlyReaders) {
        throw new StateBeingRead(
          `The state directory ${path} is being read by a command such as "sluice export". ` +
            "Let that finish or end it, and start again.",
        );
      }
      const holder = Number.parseInt(attempt(() => Deno.readTextFileSync(lockPath)) ?? "");
      throw new StateInUse(
        `The state directory ${path} is in use by another gateway${holder > 0 ? ` (process ${holder})` : ""}. ` +
          "Stop that one, or give this one its own gateway.stateDir.",
      );
    }
    // The id only improves the message above.
    attempt(() => this.#lock?.writeSync(new TextEncoder().encode(`${Deno.pid}`.padEnd(10))));
  }

  get storePath(): string {
    return join(this.path, STORE_FILE);
  }

  release(): void {
    this.#lock?.close();
    this.#directory?.close();
  }
}

/** Keeps gateways out of a state directory without changing it, until released. Returns nothing if one is in it. */
export function lockForReading(path: string): { release(): void } | undefined {
  try {
    exists(join(path, LOCK_FILE));
  } catch (error) {
    throw new UserError(
      `Cannot read the state directory ${path}: ${messageOf(error)}. Run this as the gateway's user.`,
    );
  }
  const files = [path, join(path, LOCK_FILE)].map((each) => attempt(() => Deno.openSync(each)));
  const release = (): void => files.forEach((file) => file?.close());
  if (tryLocking(files, "shared")) return { release };
  release();
  return undefined;
}

/** A file that is missing, or whose file system has no locks, is no obstacle. */
function tryLocking(files: readonly (Deno.FsFile | undefined)[], kind: "exclusive" | "shared"): boolean {
  return files.every((file) => attempt(() => file?.tryLockSync(kind === "exclusive")) !== false);
}
