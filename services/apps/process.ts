// An app runs in a process of its own, because only a process can be ended whatever it is doing. A worker that is
// caught in a loop spins on after it has been terminated, and one that runs out of memory takes the gateway with it.

import { type ChildProcess, spawn } from "node:child_process";
import type { LogLevel } from "../../core/base/log.ts";
import { type CallMessage, RemoteCalls } from "../../core/base/remote_calls.ts";
import { v8Argument } from "../../core/base/v8_flags.ts";
import { APP_PROCESS_FLAG } from "../../core/gateway/app_control.ts";
import { LineSplitter } from "../../core/pipeline/devices/kit/line_splitter.ts";
import type { GuestMethods, HostMethods, ProcessMethods } from "./calls.ts";
import { changeMarkOf } from "./directory.ts";
import type { AppConfig } from "./schema.ts";

const PINGS_PER_TIMEOUT = 5;
// A small ARM board that has just booted needs long to start a runtime.
const START_TIMEOUT_MS = 60_000;
const MAX_OUTPUT_LINE_BYTES = 4096;

/** What makes the runtime run one of Sluice's own modules as the packed executable would. Not for a compiled one. */
export function runtimeArguments(moduleUrl: string, ...moreV8Flags: string[]): string[] {
  // From source, the runtime has to find the project's packages. A bundle must heed no file near it.
  const isolation = moduleUrl.endsWith(".ts") ? [] : ["--no-config", "--no-lock", "--no-npm"];
  return ["run", "-A", "--quiet", "--no-remote", ...isolation, v8Argument(...moreV8Flags), moduleUrl];
}

export class AppProcess implements AsyncDisposable {
  readonly rpc: RemoteCalls<GuestMethods>;
  /** Resolves to the reason as soon as the app has failed in any way. */
  readonly failed: Promise<string>;
  readonly #child: ChildProcess;
  readonly #config: AppConfig;
  readonly #ready = Promise.withResolvers<void>();
  readonly #exited = Promise.withResolvers<void>();
  readonly #versions = new Map<string, Promise<string>>();
  #watchdog: ReturnType<typeof setTimeout> | undefined;

  static async start(
    config: AppConfig,
    methods: Partial<HostMethods>,
    output: (level: LogLevel, line: string) => void,
  ): Promise<AppProcess> {
    const { ENTRY_URL } = await import("./entry.ts");
    const args = Deno.build.standalone
      ? ["run", APP_PROCESS_FLAG]
      : runtimeArguments(ENTRY_URL, `--max-old-space-size=${config.maxMemoryMb}`);
    return new AppProcess(config, args, methods, output);
  }

  private constructor(
    config: AppConfig,
    args: string[],
    methods: Partial<HostMethods>,
    output: (level: LogLevel, line: string) => void,
  ) {
    this.#config = config;
    const { promise, resolve } = Promise.withResolvers<string>();
    this.failed = promise;
    const fail = (reason: string): void => {
      resolve(reason);
      this.#ready.resolve();
      this.rpc.close(new Error(reason));
    };
    const child = this.#child = spawn(Deno.execPath(), args, {
      stdio: ["ignore", "pipe", "pipe", "ipc"],
      serialization: "advanced",
      env: { ...Deno.env.toObject(), NO_COLOR: "1" },
    });
    const own: ProcessMethods = {
      ready: () => {
        this.#watch(fail);
        this.#ready.resolve();
      },
      loaded: (file) => void (this.#versions.has(file) || this.#versions.set(file, changeMarkOf(file))),
      crashed: fail,
    };
    // A failure to send is followed by the exit, which says more.
    this.rpc = new RemoteCalls((message) => child.connected && child.send(message, () => {}), { ...methods, ...own });
    this.#watchdog = setTimeout(
      () => fail(`its process did not start within ${START_TIMEOUT_MS} ms`),
      START_TIMEOUT_MS,
    );
    const end = (reason: string): void => {
      fail(reason);
      this.#exited.resolve();
    };
    child.on("message", (message) => this.rpc.receive(message as CallMessage));
    child.on(
      "error",
      (error) => child.pid === undefined ? end(`its process cannot be started: ${error.message}`) : fail(error.message),
    );
    child.on(
      "exit",
      (code, signal) =>
        end(
          signal
            ? `its process was ended by ${signal}. If it ran out of memory, raise maxMemoryMb.`
            : `it exited with status ${code}`,
        ),
    );
    const decoder = new TextDecoder();
    for (const [level, stream] of [["info", child.stdout], ["warn", child.stderr]] as const) {
      // A line that is cut short could end in a part of a secret, which would not be recognised.
      const splitter = new LineSplitter(
        { delimiter: "newline", maxLineBytes: MAX_OUTPUT_LINE_BYTES },
        (line, damage) =>
          output(level, damage ? `(a line of more than ${MAX_OUTPUT_LINE_BYTES} bytes)` : decoder.decode(line)),
      );
      stream?.on("data", (chunk) => splitter.push(chunk)).on("end", () => splitter.idle());
    }
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  /** Runs the module's top level, and resolves to what it declares as its settings. */
  async load(): Promise<unknown> {
    await this.#ready.promise;
    return await this.rpc.call("load", this.#config.directory, this.#config.file);
  }

  async hasChangedFiles(): Promise<boolean> {
    for (const [file, version] of this.#versions) if (await version !== await changeMarkOf(file)) return true;
    return false;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.rpc.close(new Error("it has been deactivated"));
    clearTimeout(this.#watchdog);
    this.#child.kill("SIGKILL");
    await this.#exited.promise;
  }

  // Counts turns instead of time, so that a stall of the whole machine is not blamed on the app.
  #watch(fail: (reason: string) => void): void {
    const { hangTimeoutMs } = this.#config;
    let unansweredPings = 0;
    clearTimeout(this.#watchdog);
    this.#watchdog = setInterval(() => {
      if (unansweredPings++ === PINGS_PER_TIMEOUT) {
        fail(`it has not answered for ${hangTimeoutMs} ms. Look for a loop that never waits.`);
      }
      this.rpc.call("ping").then(() => unansweredPings = 0, () => {});
    }, hangTimeoutMs / PINGS_PER_TIMEOUT);
  }
}
