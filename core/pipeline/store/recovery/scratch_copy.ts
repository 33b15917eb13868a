// A copy of a damaged store in the temporary directory, where it can be mended as a start would mend the original.

import { directoryOf, exists, nameOf } from "../../../base/files.ts";
import { capacityOf } from "../capacity.ts";
import { StoreFile } from "../sqlite/store_file.ts";
import { markOf, waitingStores } from "./damaged_files.ts";

const UNLIMITED = capacityOf({ maxMessages: Infinity, whenFull: "refuse" });

export class ScratchCopy implements Disposable {
  readonly file: StoreFile;
  readonly #directory = Deno.makeTempDirSync({ prefix: "sluice-store-" });

  constructor(path: string) {
    const waiting = waitingStores(path);
    const parts = [path, ...waiting].flatMap((store) => ["", "-wal", "-journal", "-witness"].map((end) => store + end));
    try {
      for (const part of parts.filter(exists)) {
        Deno.copyFileSync(part, this.#placeOf(part));
        Deno.chmodSync(this.#placeOf(part), 0o600);
      }
      // A mark keeps its mode, which says how far the move has got.
      for (const mark of waiting.map(markOf)) Deno.copyFileSync(mark, this.#placeOf(mark));
    } catch (error) {
      Deno.removeSync(this.#directory, { recursive: true });
      throw new Error(`it cannot be copied to ${directoryOf(this.#directory)} to be mended (${error})`);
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
