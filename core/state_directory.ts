import { dirname, join } from "node:path";
import { messageOf, UserError } from "./errors.ts";

const MIN_TOKEN_CHARACTERS = 16;

/** The directory that holds all that a gateway keeps. One process has it at a time. */
export class StateDirectory {
  readonly #lock: Deno.FsFile;

  /** The kernel releases the lock however the process ends, so there is never a stale one to remove. */
  constructor(readonly path: string) {
    const lockPath = join(path, "lock");
    try {
      Deno.mkdirSync(path, { recursive: true, mode: 0o700 });
      this.#lock = Deno.openSync(lockPath, { read: true, write: true, create: true, mode: 0o600 });
    } catch (error) {
      throw new UserError(
        `Cannot use the state directory ${path}: ${messageOf(error)}. Set gateway.stateDir to a writable directory.`,
      );
    }
    if (!this.#lock.tryLockSync(true)) {
      this.#lock.close();
      const holder = Number.parseInt(Deno.readTextFileSync(lockPath));
      throw new UserError(
        `The state directory ${path} is in use by another gateway${holder > 0 ? ` (process ${holder})` : ""}. ` +
          "Stop that one, or give this one its own gateway.stateDir.",
      );
    }
    try {
      this.#lock.writeSync(new TextEncoder().encode(`${Deno.pid}`.padEnd(10)));
    } catch {
      // The id only improves the message above. A full disk must not keep the backlog from draining.
    }
  }

  get storePath(): string {
    return join(this.path, "store.db");
  }

  get tokenPath(): string {
    return join(this.path, "admin.token");
  }

  /** Reads the admin token, making a random one on the first start. */
  async adminToken(): Promise<string> {
    let text: string;
    try {
      text = await Deno.readTextFile(this.tokenPath).catch((error) => {
        if (error instanceof Deno.errors.NotFound) return this.#createToken();
        throw error;
      });
    } catch (error) {
      throw new UserError(`Cannot use ${this.tokenPath}: ${messageOf(error)}. Check its owner, and the disk.`);
    }
    const token = text.trim();
    if (token.length >= MIN_TOKEN_CHARACTERS && /^[!-~]+$/.test(token)) return token;
    throw new UserError(
      `${this.tokenPath} must hold at least ${MIN_TOKEN_CHARACTERS} ASCII characters and no spaces. ` +
        "Delete it, and Sluice makes a new token.",
    );
  }

  release(): void {
    this.#lock.close();
  }

  // Written under another name first, so that a power cut leaves a whole token or none.
  async #createToken(): Promise<string> {
    const token = crypto.getRandomValues(new Uint8Array(32)).toHex();
    const draftPath = `${this.tokenPath}.new`;
    await Deno.writeTextFile(draftPath, token, { mode: 0o600 });
    await sync(draftPath);
    await Deno.rename(draftPath, this.tokenPath);
    // On a first start the directory itself is new, and the store is only as durable as its entry in the parent.
    await Promise.all([sync(this.path), sync(dirname(this.path)).catch(() => {})]);
    return token;
  }
}

async function sync(path: string): Promise<void> {
  using file = await Deno.open(path);
  await file.sync();
}
