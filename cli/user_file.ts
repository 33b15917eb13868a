import { readAtMost } from "../core/base/bounded_read.ts";
import { messageOf, UserError } from "../core/base/errors.ts";

/** Reads a file that a command was given. Resolves to nothing if it is too large. `fix` follows why it cannot be read. */
export function readUserFile(path: string, maxBytes: number, fix: string): Promise<Uint8Array | undefined> {
  return Deno.open(path).then(({ readable }) => readAtMost(readable, maxBytes)).catch((error) => {
    throw new UserError(`Cannot read ${path}: ${messageOf(error)}. ${fix}`);
  });
}
