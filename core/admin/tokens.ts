import { createHash, timingSafeEqual } from "node:crypto";
import { dirname, join } from "node:path";
import { readIfThere, sync, writeDurably } from "../base/durable_file.ts";
import { messageOf, Refusal, UserError } from "../base/errors.ts";
import type { OpenProblems } from "../base/open_problems.ts";
import { Mutex } from "../base/mutex.ts";

export const TOKEN_KINDS = ["admin", "readonly"] as const;
export type TokenKind = typeof TOKEN_KINDS[number];

const MIN_TOKEN_CHARACTERS = 16;

function tokenPath(stateDir: string, kind: TokenKind): string {
  return join(stateDir, `${kind}.token`);
}

/** The API's tokens, each in a file of the state directory. */
export class Tokens {
  // Digests have one length, so comparing them does not give away a token's.
  readonly #digests = new Map<TokenKind, Uint8Array>();
  readonly #mutex = new Mutex();

  /** Makes an admin token if there is none, and resolves to it as well. A token that cannot be used lets nobody in. */
  static async open(stateDir: string, problems: OpenProblems): Promise<{ tokens: Tokens; adminToken: string }> {
    const tokens = new Tokens(stateDir, problems);
    const fail = (kind: TokenKind) => (error: unknown): string => {
      problems.set(`${kind} token`, `the API does not accept it. ${messageOf(error)}`);
      return "";
    };
    await tokens.#read("readonly").catch(fail("readonly"));
    let adminToken = await tokens.#read("admin").catch(fail("admin"));
    if (adminToken === undefined) {
      adminToken = await tokens.rotate("admin").catch(fail("admin"));
      // On a first start the directory itself is new, and the store is only as durable as its entry in the parent.
      await sync(dirname(stateDir)).catch(() => {});
    }
    return { tokens, adminToken };
  }

  private constructor(readonly stateDir: string, readonly problems: OpenProblems) {}

  /** Takes the same time whichever token it is, or is not. */
  identify(token: string): TokenKind | undefined {
    const given = digest(token);
    return [...this.#digests].filter(([, expected]) => timingSafeEqual(given, expected)).at(0)?.[0];
  }

  /** The old token stops working once the new one is on disk. */
  rotate(kind: TokenKind): Promise<string> {
    return this.#mutex.run(async () => {
      const token = crypto.getRandomValues(new Uint8Array(32)).toHex();
      const path = tokenPath(this.stateDir, kind);
      await writeDurably(path, token, 0o600).catch((error) => {
        throw new Refusal("unavailable", `Cannot write ${path}: ${messageOf(error)}. Check its owner, and the disk.`);
      });
      this.#digests.set(kind, digest(token));
      this.problems.set(`${kind} token`);
      return token;
    });
  }

  async #read(kind: TokenKind): Promise<string | undefined> {
    const path = tokenPath(this.stateDir, kind);
    const token = (await readIfThere(path).catch((error) => {
      throw new UserError(`Cannot use ${path}: ${messageOf(error)}. Check its owner, and the disk.`);
    }))?.trim();
    if (token === undefined) return undefined;
    if (token.length < MIN_TOKEN_CHARACTERS || !/^[!-~]+$/.test(token)) {
      throw new UserError(
        `${path} must hold at least ${MIN_TOKEN_CHARACTERS} ASCII characters and no spaces. ` +
          "Delete it, and Sluice makes a new token at its next start.",
      );
    }
    this.#digests.set(kind, digest(token));
    return token;
  }
}

function digest(text: string): Uint8Array {
  return createHash("sha256").update(text).digest();
}
