// A copy of a damaged store in the temporary directory, where it can be mended as a start would mend the original.

import { messageOf, UserError } from "../../../base/errors.ts";
import { exists, nameOf } from "../../../base/files.ts";
import { capacityOf } from "../capacity.ts";
import { StoreFile } from "../sqlite/store_file.ts";
import { markOf, waitingStores } from "./damaged_files.ts";

const UNLIMITED = capacityOf({ maxMessages: Infinity, whenFull: "refuse" });

export class ScratchCopy implements Disposable {
  readonly file: StoreFile;
  readonly #directory: string = "";

  constructor(path: string) {
    const waiting = waitingStores(path);
    const parts = [path, ...waiting].flatMap((store) => ["", "-wal", "-journal", "-witness"].map((end) => store + end));
    try {
      this.#directory = Deno.makeTempDirSync({ prefix: "sluice-store-" });
      for (const part of parts.filter(exists)) {
        Deno.copyFileSync(part, this.#placeOf(part));
        Deno.chmodSync(this.#placeOf(part), 0o600);
      }
      // A mark keeps its mode, which says how far the move has got.
      for (const mark of waiting.map(markOf)) Deno.copyFileSync(mark, this.#placeOf(mark));
    } catch (error) {
      if (this.#directory !== "") Deno.removeSync(this.#directory, { recursive: true });
      throw new UserError(
        `Cannot copy ${path}: ${
          messageOf(error)
        }. Set TMPDIR to a directory with room, or start the gateway to salvage it.`,
      );
    }
    this.file = new StoreFile(this.#placeOf(path), UNLIMITED);
  }

  [Symbol.dispose](): void {
    this.file.close();
    Deno.removeSync(this.#directory, { recursive: true });
  }

  #placeOf(original: string): string {
    return `${this.#directory}/${nameOf(original)}`;
  }
}
