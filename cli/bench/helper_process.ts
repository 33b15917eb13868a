import { messageOf, UserError } from "../../core/base/errors.ts";
import { sleep } from "../../core/base/timing.ts";
import { runtimeArguments } from "../../services/apps/process.ts";
import { HELPER_FLAG, type HelperRole } from "./helper.ts";

// A small ARM board needs long to start a runtime.
const START_TIMEOUT_MS = 60_000;
const CANNOT_EXECUTE = 127;
const LOOK_EVERY_MS = 20;
const KEPT_OUTPUT_CHARACTERS = 4000;

/** This same executable as a child process, so that what is measured shares no event loop with what serves it. */
export class HelperProcess implements AsyncDisposable {
  /** The end of what it has printed, on either stream. */
  output = "";
  readonly #child: Deno.ChildProcess;
  readonly #ended: Promise<void>;
  #ending: string | undefined;

  constructor(readonly role: HelperRole, args: string[], readonly signal: AbortSignal) {
    const start = Deno.build.standalone ? [] : runtimeArguments(Deno.mainModule);
    try {
      this.#child = new Deno.Command(Deno.execPath(), {
        args: [...start, "bench", HELPER_FLAG, role, ...args],
        stdin: "null",
        stdout: "piped",
        stderr: "piped",
        // It must not report to the service manager of whatever started the benchmark.
        env: { NO_COLOR: "1", NOTIFY_SOCKET: "" },
      }).spawn();
    } catch (error) {
      throw new UserError(`Cannot start a process for the ${role}: ${messageOf(error)}`);
    }
    const { status, stdout, stderr } = this.#child;
    this.#ended = Promise.all([status, this.#collect(stdout), this.#collect(stderr)]).then(([{ code, signal }]) => {
      this.#ending = signal ? `was ended by ${signal}` : `exited with status ${code}`;
      if (code === CANNOT_EXECUTE) this.#ending += ". An emulator can start it only if it is registered in binfmt_misc";
    });
  }

  get pid(): number {
    return this.#child.pid;
  }

  /** Waits, and throws if the process ends or the user interrupts meanwhile. */
  async runFor(durationMs: number): Promise<void> {
    await Promise.race([sleep(durationMs, this.signal), this.#ended]);
    this.signal.throwIfAborted();
    if (this.#ending !== undefined) throw this.#failure(this.#ending);
  }

  /** Resolves to the probe's first result. `what` completes "it did not ...". */
  async until<Result>(what: string, probe: () => Result | undefined): Promise<Result> {
    for (const stopMs = performance.now() + START_TIMEOUT_MS; performance.now() < stopMs;) {
      const result = probe();
      if (result !== undefined) return result;
      await this.runFor(LOOK_EVERY_MS);
    }
    throw this.#failure(`did not ${what} within ${START_TIMEOUT_MS / 1000} s`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    try {
      this.#child.kill("SIGKILL");
    } catch {
      // It has ended already.
    }
    await this.#ended;
  }

  async #collect(stream: ReadableStream<Uint8Array<ArrayBuffer>>): Promise<void> {
    for await (const text of stream.pipeThrough(new TextDecoderStream())) {
      this.output = (this.output + text).slice(-KEPT_OUTPUT_CHARACTERS);
    }
  }

  #failure(what: string): UserError {
    const lastLines = this.output.trim().split("\n").slice(-5).join("\n");
    return new UserError(`The ${this.role}'s process ${what}.${lastLines && ` It last printed:\n${lastLines}`}`);
  }
}
