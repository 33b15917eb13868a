import { dirname, join } from "node:path";
import { attempt } from "../../base/attempt.ts";
import { makeFolderDurably, readIfThere, writeDurably } from "../../base/durable_file.ts";
import { Mutex } from "../../base/mutex.ts";
import type { OpenProblems } from "../../base/open_problems.ts";

export const FLEET_FOLDER = "fleet";

/** A small file of JSON, of format 1, in the state directory. It does not need the store, which may be what is wrong. */
export class SavedRecord<Content extends object> {
  readonly #writes = new Mutex();

  /** A damaged one counts as empty, and is a problem for a day. One that cannot be read throws. */
  static async open<Content extends object>(
    stateDir: string,
    name: string,
    problems: OpenProblems,
  ): Promise<SavedRecord<Content>> {
    const path = join(stateDir, FLEET_FOLDER, `${name}.json`);
    const text = await readIfThere(path);
    const content = attempt(() => JSON.parse(text!));
    if (text !== undefined && content?.format !== 1) {
      problems.notice(
        `fleet ${name}`,
        `${path} is damaged, so what the fleet had done here is forgotten. Check the disk.`,
      );
    }
    return new SavedRecord<Content>(path, content?.format === 1 ? content : {});
  }

  private constructor(readonly path: string, public content: Partial<Content>) {}

  /** `content` changes only once the disk has it. A key that is given as undefined is removed. */
  update(changes: Partial<Content>): Promise<void> {
    return this.#writes.run(async () => {
      const content = { format: 1, ...this.content, ...changes };
      await makeFolderDurably(dirname(this.path));
      await writeDurably(this.path, JSON.stringify(content));
      this.content = content;
    });
  }
}
