// The gateway's side of what scripts/launcher.sh does to keep its unpacked files sound.

import { join } from "node:path";
import { attempt } from "../../core/base/attempt.ts";
import { exists } from "../../core/base/files.ts";
import { onLoadFault } from "../../core/base/load_faults.ts";
import type { Log } from "../../core/base/log.ts";

// Reading 100 MB from a card takes seconds, in which the first polls should have the disk to themselves.
const CHECK_AFTER_MS = 5000;
const UNPACKED_AGAIN_STATUS = 3;
const LOOK_EVERY_MS = 15_000;
// The pause doubles with each check for a fault, so that a disk which spoils every copy cannot keep the gateway restarting.
const [FIRST_PAUSE_MS, MAX_PAUSE_MS] = [60_000, 86_400_000];
/** Carries the pause across a restart. */
const PAUSE_VARIABLE = "SLUICE_CHECK_PAUSE_MS";

export class UnpackedFiles {
  readonly #directory = Deno.env.get("SLUICE_UNPACKED")!;
  readonly #restartDue = Promise.withResolvers<void>();
  #pauseMs = Number(Deno.env.get(PAUSE_VARIABLE)) || 0;
  #pauseEndMs = this.#pauseMs;
  #isCheckDue = false;
  #hasFailedImport = false;

  /** There are none unless the launcher has started this process. */
  static ofThisProcess(log: Log): UnpackedFiles | undefined {
    const launcher = Deno.env.get("SLUICE_LAUNCHER");
    if (launcher === undefined) return undefined;
    // The processes of apps must not use the cache, since they do not check it.
    Deno.env.set("DENO_DIR", "/dev/null/none");
    Deno.env.delete("SLUICE_LAUNCHER");
    return new UnpackedFiles(launcher, log);
  }

  private constructor(readonly launcher: string, readonly log: Log) {
    onLoadFault((fault) => {
      this.#hasFailedImport ||= fault === "import";
      this.#checkAfter(0, true);
    });
    const look = (): unknown => attempt(() => exists(join(this.#directory, "main.js"))) || this.#checkAfter(0, true);
    Deno.unrefTimer(setInterval(look, LOOK_EVERY_MS));
  }

  /** Notes that the start has succeeded, and has the files checked. Resolves only if the gateway must restart. */
  watch(): Promise<void> {
    attempt(() => Deno.writeTextFileSync(join(this.#directory, "checked"), "r", { append: true, create: false }));
    this.#checkAfter(CHECK_AFTER_MS, false);
    return this.#restartDue.promise;
  }

  /** Makes this process a gateway that runs from the new files. */
  async restart(configFile: string): Promise<never> {
    const { becomeProgram } = await import("../../ffi/exec.ts");
    Deno.env.set(PAUSE_VARIABLE, String(this.#pauseMs));
    await this.log.flushed?.();
    return becomeProgram("/bin/sh", [this.launcher, "run", "--config", configFile]);
  }

  #checkAfter(delayMs: number, isForFault: boolean): void {
    if (this.#isCheckDue) return;
    this.#isCheckDue = true;
    Deno.unrefTimer(setTimeout(async () => {
      const isRestartDue = await this.#check().catch(() => false);
      this.#isCheckDue = false;
      if (isRestartDue) this.#restartDue.resolve();
      if (!isForFault && !isRestartDue) return;
      this.#pauseMs = Math.min(2 * this.#pauseMs || FIRST_PAUSE_MS, MAX_PAUSE_MS);
      this.#pauseEndMs = performance.now() + this.#pauseMs;
    }, Math.max(delayMs, this.#pauseEndMs - performance.now())));
  }

  /** Resolves to whether a restart would help. */
  async #check(): Promise<boolean> {
    const env = { SLUICE_CHECK_UNPACKED: this.#directory };
    const command = new Deno.Command("/bin/sh", { args: [this.launcher, "--version"], env, stdout: "null" });
    const { code, stderr } = await command.output();
    const subject = "unpacked files";
    if (code === UNPACKED_AGAIN_STATUS) {
      this.log("error", subject, "they were damaged, and are unpacked again. Check the disk.");
    } else if (code !== 0) this.log("warn", subject, `cannot check them: ${new TextDecoder().decode(stderr).trim()}`);
    return code === UNPACKED_AGAIN_STATUS || (code === 0 && this.#hasFailedImport);
  }
}
