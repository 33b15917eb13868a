import { Buffer } from "node:buffer";
import { basename } from "node:path";
import { Condition, type Severities } from "../base/condition.ts";
import { writeDurably } from "../base/durable_file.ts";
import { messageOf, Refusal, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { Mutex } from "../base/mutex.ts";
import type { Config } from "../gateway/config/config.ts";
import { MAX_FILE_BYTES, readConfigText } from "../gateway/config/load.ts";
import { warningsOf } from "../gateway/config/warnings.ts";
import type { ConfigState, ConfigStatus } from "../gateway/gateway.ts";
import { ConfigError, printedProblem } from "../input/problem.ts";
import type { Audit } from "./audit.ts";
import type { Candidate, ChangeOptions, ChangeOutcome, Reconfigurable, Review } from "./change.ts";
import type { Edit } from "./config_text.ts";
import { ConfigThread } from "./config_thread.ts";
import { planBetween } from "./plan.ts";
import { type ConfigContent, isAlike, type Snapshots, versionOf } from "./snapshots.ts";
import type { Trial } from "./trial_record.ts";

const CONFIG_SEVERITIES: Severities<ConfigState> = {
  ok: "ok",
  trial: "pending",
  fallback: "error",
  rolledBack: "error",
  refused: "error",
};
const MAX_WAITING_CHANGES = 16;
const ROLLBACK_RETRY_MS = 10_000;

/** Every way of changing the configuration comes through here, one change at a time. */
export class Configuration {
  readonly thread: ConfigThread = new ConfigThread();
  readonly #condition: Condition<ConfigState>;
  readonly #mutex = new Mutex(MAX_WAITING_CHANGES);
  /** So that only one copy of a large file is in memory. */
  readonly #readings = new Mutex(MAX_WAITING_CHANGES);
  #trialEndsMs: number | undefined;
  #isBeginningTrial = false;
  /** Kept because the files that it names may be gone by the end of the trial. */
  #beforeTrial: Config | undefined;
  #isRollingBack = false;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #isStopped = false;
  /** The status is asked for often, and the text may be long. */
  #versioned: { config: Config; version: string } | undefined;

  constructor(
    readonly gateway: Reconfigurable,
    readonly snapshots: Snapshots,
    readonly audit: Audit,
    readonly log: Log,
  ) {
    this.#condition = new Condition<ConfigState>("configuration", CONFIG_SEVERITIES, "ok", log);
  }

  /** Once the gateway runs. `fallbackCause` says why that is on the last good snapshot, and not on the file. */
  begin({ trialLeftMs, fallbackCause }: { trialLeftMs?: number; fallbackCause?: string }): void {
    if (trialLeftMs !== undefined) return this.#startTrial(trialLeftMs);
    const { config } = this.gateway;
    if (fallbackCause !== undefined) {
      this.#condition.set("fallback", `the last good snapshot runs, and not the file: ${fallbackCause}`);
    }
    this.#mutex.run(async () => {
      if (fallbackCause === undefined) return void await this.snapshots.add(config);
      const current = await this.#readFile();
      if (!await this.snapshots.isOnTrial(current)) return;
      await this.audit.track(
        { actor: "gateway", action: "roll back", detail: fallbackCause },
        () => this.#restoreFiles(config, current),
      );
      this.#condition.set("rolledBack", fallbackCause);
    }).catch((error) => this.log("warn", "configuration", `cannot keep its history: ${messageOf(error)}`));
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#mutex.run(() => {}).catch(() => {});
    this.thread.stop();
  }

  /** From before a trial's configuration first runs, until it is confirmed or the one before it runs again. */
  get isOnTrial(): boolean {
    return this.#isBeginningTrial || this.#trialEndsMs !== undefined;
  }

  status(): ConfigStatus {
    const trialEndsInMs = this.#trialEndsMs && Math.max(0, Math.round(this.#trialEndsMs - performance.now()));
    const { config } = this.gateway;
    if (this.#versioned?.config !== config) this.#versioned = { config, version: versionOf(config.text) };
    return { ...this.#condition.report(), version: this.#versioned.version, trialEndsInMs };
  }

  /** The file, with its secrets hidden. */
  read(): Promise<{ text: string; version: string; isRunning: boolean }> {
    return this.#readings.run(async () => {
      const text = await this.#readFile();
      return {
        text: await this.thread.call("hide", text, await this.#knownKeysFor(text)),
        version: versionOf(text),
        isRunning: text === this.gateway.config.text,
      };
    });
  }

  /** With its secrets. */
  async snapshot(id: number): Promise<string> {
    const text = await this.snapshots.snapshot(id);
    if (text === undefined) throw new Refusal("notFound", `There is no snapshot ${id}. List them first.`);
    return text;
  }

  takeSnapshot(): Promise<number> {
    return this.#mutex.run(() => this.#requireNoTrial().snapshots.add(this.gateway.config));
  }

  /** What `replace`, `edit` or `replaceFile` would do. */
  review(change: string | readonly Edit[] | { path: string; content: Uint8Array }): Promise<Review> {
    return this.#mutex.run(async () => {
      try {
        const current = await this.#readFile();
        const check = (candidate: Candidate): Promise<Config> => this.#check(candidate, true, current);
        const config = typeof change === "object" && "path" in change
          ? await this.snapshots.kept.withDraft(
            change.path,
            change.content,
            (standIns) => check({ text: current, standIns }),
          )
          : await check(await this.#candidate(change, current));
        return { valid: true, problems: [], ...await this.#compare(config) };
      } catch (error) {
        if (error instanceof ConfigError) return { valid: false, problems: error.problems.map(printedProblem) };
        throw error;
      }
    });
  }

  /** Each of these throws a ConfigError or a Refusal, and has then changed nothing. */
  replace(typed: string, options: ChangeOptions): Promise<ChangeOutcome> {
    return this.#change("configure", options, (current) => this.#candidate(typed, current));
  }

  edit(edits: readonly Edit[], options: ChangeOptions): Promise<ChangeOutcome> {
    return this.#change("configure", options, (current) => this.#candidate(edits, current));
  }

  /** Gives a file that the configuration names other content. */
  replaceFile(path: string, content: Uint8Array, options: ChangeOptions): Promise<ChangeOutcome> {
    return this.#change("configure", options, (current) => this.#candidate({ path, content }, current));
  }

  /** `propose` gets the running configuration and the id of its snapshot, while nothing else can change either. */
  replaceSigned(
    propose: (running: Config, snapshotId: number) => Promise<Candidate>,
    options: ChangeOptions,
  ): Promise<ChangeOutcome> {
    return this.#change("configure", options, async () => {
      const { config } = this.gateway;
      return { ...await propose(config, await this.snapshots.add(config)), isSigned: true };
    });
  }

  /** Takes up the files as they now are. If they are refused, the next start would meet them too, so the status says so. */
  reload(actor: string): Promise<ChangeOutcome> {
    const read = async (): Promise<Candidate> => ({ text: await readConfigText(this.snapshots.file) });
    return this.#change("reload", { actor }, read, false).catch((error) => {
      if (this.#trialEndsMs === undefined && this.#condition.state !== "fallback" && !this.#isStopped) {
        this.#condition.set("refused", `the files differ from what runs: ${messageOf(error).split("\n")[0]}`);
      }
      throw error;
    });
  }

  /** Without an id: ends a trial, or else goes to the newest snapshot that differs from the file. */
  rollBack(id: number | undefined, options: ChangeOptions): Promise<ChangeOutcome> {
    if (id === undefined && this.#trialEndsMs !== undefined) {
      return this.abandonTrial(options.actor, "the trial was cancelled");
    }
    return this.#change("roll back", options, async (current) => {
      if (id !== undefined) {
        return await this.#asCandidate({ text: await this.snapshot(id), files: await this.snapshots.filesOf(id) });
      }
      for await (const older of this.snapshots.readable()) {
        if (!isAlike(older, { text: current, files: this.gateway.config.files })) return await this.#asCandidate(older);
      }
      throw new Refusal("notFound", "There is no earlier snapshot.");
    });
  }

  /** Takes a rollback off the list of problems, once what caused it is no longer wanted. */
  forgetRollback(): void {
    if (this.#condition.state === "rolledBack") this.#condition.set("ok");
  }

  confirm(actor: string): Promise<void> {
    return this.#mutex.run(() =>
      this.audit.track({ actor, action: "confirm" }, async () => {
        if (this.#trialEndsMs === undefined || this.#isRollingBack) {
          throw new Refusal("conflict", "No configuration is on trial. It may have been rolled back.");
        }
        await this.snapshots.add(this.gateway.config);
        await this.snapshots.endTrial();
        this.#endTrial();
        this.#condition.set("ok");
      })
    );
  }

  #change(
    action: string,
    options: ChangeOptions,
    propose: (current: string) => Promise<Candidate>,
    isRemote = true,
  ): Promise<ChangeOutcome> {
    const { actor, version, trialMs } = options;
    const entry = {
      actor,
      action,
      target: trialMs === undefined ? undefined : `on trial for ${trialMs} ms`,
      detail: "",
    };
    const change = async (): Promise<ChangeOutcome> => {
      const current = await this.#requireNoTrial().#readFile();
      const requireVersion = (text: string, expected: string | undefined): void => {
        if (expected === undefined || expected === versionOf(text)) return;
        throw new Refusal(
          "conflict",
          "The file has changed since that version was read. Read it again, and redo the change.",
        );
      };
      requireVersion(current, version);
      const candidate = await propose(current);
      // A snapshot has run on this gateway, with its variables where they are.
      const config = await this.#check(candidate, isRemote, action === "roll back" ? candidate.text : current);
      const comparison = await this.#compare(config);
      entry.detail = [
        ...comparison.changes.map(({ key }) => key),
        ...candidate.standIns?.keys().map((path) => basename(path)) ?? [],
      ].join(", ");
      requireVersion(await this.#readFile(), versionOf(current));
      const isReconnecting = Object.values(comparison.restarts).flat().includes("mqtt");
      await this.#switchTo(
        config,
        candidate,
        current,
        trialMs ?? (isReconnecting ? await options.beforeReconnecting?.() : undefined),
      );
      return { version: versionOf(config.text), ...comparison };
    };
    return this.#mutex.run(() => this.audit.track(entry, change));
  }

  // The file is written only once the change runs, and a trial is on record before that.
  async #switchTo(
    config: Config,
    { standIns }: Candidate,
    current: string,
    trialMs: number | undefined,
  ): Promise<void> {
    const previous = this.gateway.config;
    const trial = {
      format: 1,
      version: versionOf(config.text),
      lengthMs: trialMs,
      startedMs: Date.now(),
      starts: 0,
    } as Trial;
    let isWritten = false;
    this.#isBeginningTrial = trialMs !== undefined;
    try {
      await this.snapshots.add(previous);
      if (current !== previous.text && current !== config.text) await this.snapshots.keepRejected(current);
      if (trialMs !== undefined) await this.snapshots.saveTrial(trial);
      await this.gateway.apply(config, trialMs !== undefined);
      // The text is first, because a start knows a trial by it.
      if (current !== config.text) await this.#writeFile(config.text);
      isWritten = true;
      if (standIns !== undefined) await this.snapshots.kept.install(standIns);
    } catch (error) {
      if (this.gateway.config !== previous) await this.gateway.revert(previous);
      if (isWritten) await this.#restoreFiles({ ...previous, text: current }, config.text).catch(() => {});
      await this.snapshots.endTrial().catch(() => {});
      throw new Refusal("unavailable", `Nothing was changed. ${messageOf(error)}`);
    } finally {
      this.#isBeginningTrial = false;
    }
    this.#beforeTrial = trialMs === undefined ? undefined : previous;
    if (trialMs !== undefined) return this.#startTrial(trialMs);
    this.#condition.set("ok");
    await this.snapshots.add(config).catch((error) =>
      this.log("warn", "configuration", `no snapshot: ${messageOf(error)}`)
    );
  }

  #startTrial(lengthMs: number): void {
    this.#trialEndsMs = performance.now() + lengthMs;
    this.#condition.set("trial", "it is rolled back unless it is confirmed in time");
    this.#rollBackAfter(lengthMs);
  }

  #rollBackAfter(delayMs: number): void {
    if (this.#isStopped) return;
    this.#timer = setTimeout(
      () =>
        this.abandonTrial("gateway", "the configuration on trial was not confirmed in time").catch((error) => {
          if (this.#trialEndsMs === undefined) return;
          this.log("error", "configuration", `cannot roll back yet: ${messageOf(error)}`);
          this.#rollBackAfter(ROLLBACK_RETRY_MS);
        }),
      delayMs,
    );
  }

  /** Goes back from the configuration on trial. The status then gives `cause`. */
  abandonTrial(actor: string, cause: string): Promise<ChangeOutcome> {
    const rollBack = async (): Promise<ChangeOutcome> => {
      if (this.#trialEndsMs === undefined || this.#isStopped) {
        throw new Refusal("conflict", "The trial has ended already.");
      }
      this.#isRollingBack = true;
      const config = this.#beforeTrial ??
        await this.#check(await this.#asCandidate((await this.snapshots.lastGood())!), false);
      const comparison = await this.#compare(config);
      await this.gateway.revert(config);
      await this.#restoreFiles(config, await this.#readFile());
      this.#endTrial();
      this.#condition.set("rolledBack", cause);
      return { version: versionOf(config.text), ...comparison };
    };
    return this.#mutex.run(() => this.audit.track({ actor, action: "roll back", detail: cause }, rollBack));
  }

  async #restoreFiles({ text, files }: Config, current: string): Promise<void> {
    await this.snapshots.kept.install(await this.snapshots.kept.standInsFor(files));
    if (current !== text) await this.snapshots.keepRejected(current).catch(() => {}).then(() => this.#writeFile(text));
    await this.snapshots.endTrial();
  }

  #endTrial(): void {
    clearTimeout(this.#timer);
    this.#trialEndsMs = this.#beforeTrial = undefined;
    this.#isRollingBack = false;
  }

  #requireNoTrial(): this {
    if (this.#isStopped) throw new Refusal("unavailable", "The gateway is stopping.");
    if (this.#trialEndsMs === undefined) return this;
    throw new Refusal("conflict", "A configuration is on trial. Confirm it or roll it back first.");
  }

  /** A text from afar that is not signed may have variables only where the running one or `localText` has them. */
  async #check({ text, standIns, isSigned }: Candidate, isRemote: boolean, localText = ""): Promise<Config> {
    if (Buffer.byteLength(text) > MAX_FILE_BYTES) {
      throw new Refusal("tooLarge", `The file would have over ${MAX_FILE_BYTES} bytes. Move point lists to CSV files.`);
    }
    const localTexts = isRemote && !isSigned ? [this.gateway.config.text, localText] : undefined;
    return await this.gateway.check(text, await this.thread.call("read", text, localTexts), {
      isRemote,
      isSigned,
      standIns,
    });
  }

  async #candidate(change: Parameters<Configuration["review"]>[0], current: string): Promise<Candidate> {
    if (typeof change === "object" && "path" in change) {
      // Before the copy is made, since taking a snapshot removes those that none names.
      if (this.#trialEndsMs === undefined) await this.snapshots.add(this.gateway.config);
      return {
        text: current,
        standIns: new Map([[change.path, await this.snapshots.kept.keep(change.path, change.content)]]),
      };
    }
    const keys = await this.#knownKeysFor(current);
    const text = typeof change === "string"
      ? this.thread.call("restore", change, current, keys)
      : this.thread.call("edit", current, change, keys);
    return { text: await text };
  }

  async #asCandidate({ text, files }: ConfigContent): Promise<Candidate> {
    return { text, standIns: await this.snapshots.kept.standInsFor(files) };
  }

  /** A file that does not run may have a password under a key that is mistyped in any way. */
  async #knownKeysFor(text: string): Promise<Set<string> | undefined> {
    const { text: running, registries } = this.gateway.config;
    return text === running
      ? undefined
      : await (await import("../gateway/config/editor_schema.ts")).knownKeys(registries);
  }

  async #compare(config: Config): Promise<Omit<ChangeOutcome, "version">> {
    const running = this.gateway.config;
    return {
      changes: await this.thread.call("difference", running.text, config.text),
      restarts: planBetween(running, config),
      warnings: [...warningsOf(config), ...await this.gateway.stateWarnings(config)],
    };
  }

  /** A file that is missing or unreadable counts as empty, so that it can be replaced. */
  #readFile(): Promise<string> {
    return readConfigText(this.snapshots.file).catch(() => "");
  }

  async #writeFile(text: string): Promise<void> {
    const { file } = this.snapshots;
    await writeDurably(file, text).catch((error) => {
      throw new UserError(
        `Cannot write ${file}: ${messageOf(error)}. Keep the file in a directory that Sluice may write to.`,
      );
    });
  }
}
