// The gateway's side of what scripts/launcher.sh does to keep its unpacked files sound.

import { dirname, join } from "node:path";
import { attempt } from "../../core/base/attempt.ts";
import type { Log } from "../../core/base/log.ts";

// Reading 100 MB from a card takes seconds, in which the first polls should have the disk to themselves.
const CHECK_AFTER_MS = 5000;
const UNPACKED_AGAIN_STATUS = 3;
/** Is set once the gateway has restarted for a repair, so that a disk which spoils every copy cannot keep it restarting. */
const WAS_REPAIRED = "SLUICE_WAS_REPAIRED";

export class UnpackedFiles {
  readonly #directory = dirname(Deno.execPath());

  /** There are none unless the launcher has started this process. */
  static ofThisProcess(log: Log): UnpackedFiles | undefined {
    const launcher = Deno.env.get("SLUICE_LAUNCHER");
    if (launcher === undefined) return undefined;
    // The processes of apps must not use the cache, since they do not check it.
    Deno.env.set("DENO_DIR", "/dev/null/none");
    Deno.env.delete("SLUICE_LAUNCHER");
    return new UnpackedFiles(launcher, log);
  }

  private constructor(readonly launcher: string, readonly log: Log) {}

  /** Notes that the start has succeeded, and has the files checked. Resolves only if they had to be unpacked again. */
  checkSoon(): Promise<void> {
    attempt(() => Deno.writeTextFileSync(join(this.#directory, "checked"), "r", { append: true, create: false }));
    return new Promise((resolve) => {
      if (Deno.env.get(WAS_REPAIRED) !== undefined) return;
      const check = (): unknown => this.#check().then((isRepaired) => isRepaired && resolve(), () => {});
      Deno.unrefTimer(setTimeout(check, CHECK_AFTER_MS));
    });
  }

  /** Makes this process a gateway that runs from the new files. */
  async restart(configFile: string): Promise<never> {
    const { becomeProgram } = await import("../../ffi/exec.ts");
    Deno.env.set(WAS_REPAIRED, "1");
    await this.log.flushed?.();
    return becomeProgram("/bin/sh", [this.launcher, "run", "--config", configFile]);
  }

  async #check(): Promise<boolean> {
    const env = { SLUICE_CHECK_UNPACKED: this.#directory };
    const command = new Deno.Command("/bin/sh", { args: [this.launcher, "--version"], env, stdout: "null" });
    const { code, stderr } = await command.output();
    const subject = "unpacked files";
    if (code === UNPACKED_AGAIN_STATUS) {
      this.log("error", subject, "they were damaged, and are unpacked again. Check the disk.");
    } else if (code !== 0) this.log("warn", subject, `cannot check them: ${new TextDecoder().decode(stderr).trim()}`);
    return code === UNPACKED_AGAIN_STATUS;
  }
}
