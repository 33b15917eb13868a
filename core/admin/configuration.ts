import { Buffer } from "node:buffer";
import { basename } from "node:path";
import { attempt } from "../base/attempt.ts";
import { Condition, type Severities } from "../base/condition.ts";
import { writeDurably } from "../base/durable_file.ts";
import { messageOf, Refusal, UserError } from "../base/errors.ts";
import type { Log } from "../base/log.ts";
import { exists } from "../base/files.ts";
import { Mutex } from "../base/mutex.ts";
import type { Config } from "../gateway/config/config.ts";
import { MAX_FILE_BYTES, readConfigText } from "../gateway/config/load.ts";
import { warningsOf } from "../gateway/config/warnings.ts";
import type { ConfigState, ConfigStatus } from "../gateway/gateway.ts";
import { ConfigError, printedProblem } from "../input/problem.ts";
import type { Audit } from "./audit.ts";
import type { Candidate, ChangeOptions, ChangeOutcome, ConfigDraft, Reconfigurable, Review } from "./change.ts";
import { Drafts } from "./config_drafts.ts";
import { ConfigThread } from "./config_thread.ts";
import { planBetween } from "./plan.ts";
import { isAlike, type Snapshots, versionOf } from "./snapshots.ts";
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

/** Gives the text back, unless it is no longer of the version that a change was made from. */
function requireVersion(text: string, expected: string | undefined): string {
  if (expected === undefined || expected === versionOf(text)) return text;
  throw new Refusal(
    "conflict",
    "The file has changed since that version was read. Read it again, and redo the change.",
  );
}

/** Every way of changing the configuration comes through here, one change at a time. */
export class Configuration {
  readonly thread: ConfigThread = new ConfigThread();
  readonly drafts: Drafts;
  readonly #condition: Condition<ConfigState>;
  readonly #mutex = new Mutex(MAX_WAITING_CHANGES);
  /** So that only one copy of a large file is in memory. */
  readonly #readings = new Mutex(MAX_WAITING_CHANGES);
  #trialEndsMs: number | undefined;
  #isBeginningTrial = false;
  /** Kept because the files that it names may be gone by the end of the trial. */
  #beforeTrial: Config | undefined;
  /** The files that were not there before the trial. */
  #addedOnTrial: string[] = [];
  #isRollingBack = false;
  /** Whether a user has asked for the last rollback, which is then no problem. */
  #isRollbackWanted = false;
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
    this.drafts = new Drafts(gateway, snapshots, this.thread);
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
    const report = this.#condition.report();
    if (report.state === "rolledBack" && this.#isRollbackWanted) report.severity = "idle";
    return { ...report, version: this.#versioned.version, trialEndsInMs };
  }

  /** The file, with its secrets hidden. */
  read(): Promise<{ text: string; version: string; isRunning: boolean }> {
    return this.#readings.run(async () => {
      const text = await this.#readFile();
      return {
        text: await this.thread.call("hide", text, await this.drafts.knownKeysFor(text)),
        version: versionOf(text),
        isRunning: text === this.gateway.config.text,
      };
    });
  }

  takeSnapshot(): Promise<number> {
    return this.#mutex.run(() => this.#requireNoTrial().snapshots.add(this.gateway.config));
  }

  /** What `apply` would do. */
  review(draft: ConfigDraft): Promise<Review> {
    return this.check(draft).then(({ outcome }) => ({ valid: true, problems: [], ...outcome }), (error) => {
      if (error instanceof ConfigError) return { valid: false, problems: error.problems.map(printedProblem) };
      throw error;
    });
  }

  /** What a draft would run, and what that would change. Throws a ConfigError or a Refusal. */
  check(draft: ConfigDraft, version?: string): Promise<{ config: Config; outcome: Omit<ChangeOutcome, "version"> }> {
    return this.#mutex.run(async () => {
      const current = requireVersion(await this.#readFile(), version);
      const config = await this.drafts.tryOut(draft, current, (candidate) => this.#check(candidate, true));
      return { config, outcome: await this.#compare(config) };
    });
  }

  /** A draft as its author may see it, with placeholders for the gateway's secrets. */
  shownText(draft: ConfigDraft, version?: string): Promise<string> {
    return this.#readings.run(async () =>
      this.drafts.shownText(draft, requireVersion(await this.#readFile(), version))
    );
  }

  /** Throws a ConfigError or a Refusal, and has then changed nothing. */
  apply(draft: ConfigDraft, options: ChangeOptions): Promise<ChangeOutcome> {
    return this.#change("configure", options, (current) => this.drafts.candidate(draft, current));
  }

  /** Applies a whole text. */
  replace(text: string, options: ChangeOptions): Promise<ChangeOutcome> {
    return this.apply({ text }, options);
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
    if (id === undefined && this.#trialEndsMs !== undefined) return this.cancelTrial(options.actor);
    return this.#change("roll back", options, async (current) => {
      if (id !== undefined) return await this.drafts.candidate({ snapshot: id }, current);
      for await (const older of this.snapshots.readable()) {
        if (!isAlike(older, { text: current, files: this.gateway.config.files })) {
          return await this.drafts.restoring(older);
        }
      }
      throw new Refusal("notFound", "There is no earlier snapshot.");
    });
  }

  /** Ends a trial because a user wants that. */
  cancelTrial(actor: string): Promise<ChangeOutcome> {
    return this.abandonTrial(actor, "the trial was cancelled", true);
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
      const current = requireVersion(await this.#requireNoTrial().#readFile(), version);
      const candidate = await propose(current);
      const config = await this.#check(candidate, isRemote);
      if (candidate.dropsUnnamedFiles) {
        candidate.standIns = new Map(candidate.standIns?.entries().filter(([path]) => path in config.files));
      }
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
    const added = [...standIns?.keys() ?? []].filter((path) => attempt(() => exists(path)) === false);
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
    this.#addedOnTrial = trialMs === undefined ? [] : added;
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
  abandonTrial(actor: string, cause: string, isWanted = false): Promise<ChangeOutcome> {
    const rollBack = async (): Promise<ChangeOutcome> => {
      if (this.#trialEndsMs === undefined || this.#isStopped) {
        throw new Refusal("conflict", "The trial has ended already.");
      }
      this.#isRollingBack = true;
      const config = this.#beforeTrial ??
        await this.#check(await this.drafts.restoring((await this.snapshots.lastGood())!), false);
      const comparison = await this.#compare(config);
      await this.gateway.revert(config);
      await this.#restoreFiles(config, await this.#readFile());
      for (const path of this.#addedOnTrial.filter((path) => !(path in config.files))) {
        await Deno.remove(path).catch(() => {});
      }
      this.#endTrial();
      this.#isRollbackWanted = isWanted;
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
    this.#addedOnTrial = [];
    this.#isRollingBack = false;
  }

  #requireNoTrial(): this {
    if (this.#isStopped) throw new Refusal("unavailable", "The gateway is stopping.");
    if (this.#trialEndsMs === undefined) return this;
    throw new Refusal("conflict", "A configuration is on trial. Confirm it or roll it back first.");
  }

  /** A text from afar that is not signed may have variables only where the running one or its origin has them. */
  async #check({ text, standIns, isSigned, origin = "" }: Candidate, isRemote: boolean): Promise<Config> {
    if (Buffer.byteLength(text) > MAX_FILE_BYTES) {
      throw new Refusal("tooLarge", `The file would have over ${MAX_FILE_BYTES} bytes. Move point lists to CSV files.`);
    }
    const localTexts = isRemote && !isSigned ? [this.gateway.config.text, origin] : undefined;
    return await this.gateway.check(text, await this.thread.call("read", text, localTexts), {
      isRemote,
      isSigned,
      standIns,
    });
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
