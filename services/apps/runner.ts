import { isDeepStrictEqual } from "node:util";
import * as v from "valibot";
import { Condition } from "../../core/base/condition.ts";
import { messageOf, Refusal } from "../../core/base/errors.ts";
import type { Log } from "../../core/base/log.ts";
import { waitAtMost } from "../../core/base/timing.ts";
import { Mutex } from "../../core/base/mutex.ts";
import type { AppState, AppStatus, ControlledApp } from "../../core/gateway/app_control.ts";
import type { Gateway } from "../../core/gateway/gateway.ts";
import { validate } from "../../core/input/validate.ts";
import { supervise } from "../../core/pipeline/devices/supervisor.ts";
import { Host, type HostSurroundings } from "./host.ts";
import { AppProcess } from "./process.ts";
import { type AppConfig, type AppsSettings, declaredSettings } from "./schema.ts";

const DEACTIVATION_MS = 3000;
const MAX_UNHANDLED_BYTES = 8 * 1024 * 1024;
// So that small events count too.
const BYTES_PER_EVENT = 2048;
const MAX_REASON_CHARACTERS = 1000;
const MAX_LOG_LINES_PER_SECOND = 200;

/** One configured app: activates it, restarts it when it fails, and takes new settings. */
export class AppRunner implements ControlledApp {
  readonly #condition: Condition<AppState>;
  readonly #counters = { activations: 0, crashes: 0, droppedEvents: 0 };
  #config: AppConfig;
  #ports: AppsSettings["ports"];
  #activation: { stopping: AbortController; ended: Promise<void> } | undefined;
  #run: { process: AppProcess; host: Host } | undefined;
  #secrets: string[] = [];
  readonly #mutex = new Mutex();
  #logWindow = { endMs: 0, lines: 0 };

  constructor(config: AppConfig, ports: AppsSettings["ports"], readonly gateway: Gateway, readonly log: Log) {
    this.#config = config;
    this.#ports = ports;
    const severities = { starting: "pending", running: "ok", crashed: "error", inactive: "idle" } as const;
    this.#condition = new Condition<AppState>(`app ${config.name}`, severities, "inactive", log);
  }

  status(): AppStatus {
    return {
      ...this.#condition.report(),
      module: this.#config.module,
      pid: this.#run?.process.pid,
      counters: { ...this.#counters },
    };
  }

  activate(): Promise<void> {
    return this.#mutex.run(() => this.#start());
  }

  deactivate(): Promise<void> {
    return this.#mutex.run(() => this.#stop());
  }

  restart(): Promise<void> {
    return this.#mutex.run(() => this.#stop().then(() => this.#start()));
  }

  /** Deactivates it, unless it is running just as the new settings and its files would have it. */
  prepareUpdate(config: AppConfig, ports: AppsSettings["ports"]): Promise<void> {
    return this.#mutex.run(async () => {
      const run = this.#run;
      const isCurrent = run !== undefined && isDeepStrictEqual(config, this.#config) &&
        run.host.usedPorts.entries().every(([name, settings]) => isDeepStrictEqual(ports[name], settings)) &&
        !await run.process.hasChangedFiles();
      if (!isCurrent) await this.#stop();
      this.#config = config;
      this.#ports = ports;
    });
  }

  #start(): void {
    const { name, enabled } = this.#config;
    if (!enabled) throw new Refusal("readOnly", `The configuration has "enabled: false" for ${name}. Change it there.`);
    if (this.#activation !== undefined) return;
    const registration = this.gateway.applications.register(name, {
      receive: (subtopic, payload) => {
        if (this.#run === undefined) throw new Error("the app is not running");
        this.#run.host.receive(subtopic, payload);
      },
    });
    const stopping = new AbortController();
    const reportCrash = (error: unknown): void => {
      if (stopping.signal.aborted) return;
      this.#counters.crashes++;
      this.#condition.set("crashed", this.#withoutSecrets(messageOf(error)).slice(0, MAX_REASON_CHARACTERS));
    };
    this.#condition.set("starting");
    const ended = supervise((signal) => this.#runOnce(signal), reportCrash, stopping.signal);
    this.#activation = { stopping, ended: ended.finally(() => registration[Symbol.dispose]()) };
  }

  async #stop(): Promise<void> {
    this.#activation?.stopping.abort();
    await this.#activation?.ended;
    this.#activation = undefined;
    this.#condition.set("inactive");
  }

  async #runOnce(signal: AbortSignal): Promise<void> {
    const { gateway, log } = this;
    const { name } = this.#config;
    const stopped = new Promise<undefined>((resolve) => signal.addEventListener("abort", () => resolve(undefined)));
    let unhandledBytes = 0;
    const deliver = (handle: number, event: unknown): boolean => {
      if (unhandledBytes > MAX_UNHANDLED_BYTES) {
        if (this.#counters.droppedEvents++ === 0) {
          log("warn", `app ${name}`, "events are dropped: its listeners are too slow");
        }
        return false;
      }
      const { payload, body } = event as { payload?: Uint8Array; body?: Uint8Array };
      const bytes = BYTES_PER_EVENT + ((payload ?? body)?.length ?? 0);
      unhandledBytes += bytes;
      process.rpc.call("event", handle, event).catch(() => {}).finally(() => unhandledBytes -= bytes);
      return true;
    };
    const write: HostSurroundings["write"] = async (...args): Promise<string | undefined> => {
      const refusal = await process.rpc.call("write", ...args);
      return refusal && this.#withoutSecrets(refusal);
    };
    using host = new Host({ name, gateway, log, ports: () => this.#ports, deliver, write });
    await using process = await AppProcess.start(
      this.#config,
      host.methods,
      (level, line) => this.#logOutput(level, line),
    );
    const exported = await Promise.race([process.load(), stopped]);
    if (signal.aborted) return;
    const { schema, secretKeys } = declaredSettings(exported, { ports: this.#ports });
    const { settings } = validate(v.object({ settings: schema }), { settings: this.#config.settings }, "settings");
    // Output is logged line by line, so a secret of several lines is hidden by them.
    this.#secrets = secretKeys.flatMap((key) => `${settings[key] ?? ""}`.split(/[\r\n]/)).filter(Boolean).sort((a, b) =>
      b.length - a.length
    );
    this.#run = { process, host };
    try {
      await Promise.race([process.rpc.call("activate", name, settings), stopped]);
      this.#counters.activations++;
      this.#condition.set("running");
      const failure = await Promise.race([process.failed, stopped]);
      if (failure !== undefined) throw new Error(failure);
      await waitAtMost(DEACTIVATION_MS, process.rpc.call("deactivate"));
    } finally {
      this.#run = undefined;
    }
  }

  #logOutput(level: Parameters<Log>[0], line: string): void {
    const nowMs = performance.now();
    if (nowMs > this.#logWindow.endMs) this.#logWindow = { endMs: nowMs + 1000, lines: 0 };
    const excess = ++this.#logWindow.lines - MAX_LOG_LINES_PER_SECOND;
    const subject = this.#condition.subject;
    if (excess <= 0) this.log(level, subject, this.#withoutSecrets(line));
    else if (excess === 1) {
      this.log("warn", subject, `more than ${MAX_LOG_LINES_PER_SECOND} lines in a second; the rest are dropped`);
    }
  }

  #withoutSecrets(text: string): string {
    return this.#secrets.flatMap((
      secret,
    ) => [secret, JSON.stringify(secret).slice(1, -1), encodeURIComponent(secret.toWellFormed())])
      .reduce((text, secret) => text.replaceAll(secret, "[secret]"), text);
  }
}
