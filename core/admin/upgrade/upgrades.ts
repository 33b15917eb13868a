import { Backoff } from "../../base/backoff.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import type { OpenProblem } from "../../base/open_problems.ts";
import { sleep } from "../../base/timing.ts";
import { VERSION } from "../../base/version.ts";
import type { Config } from "../../gateway/config/config.ts";
import type { Gateway } from "../../gateway/gateway.ts";
import type { Audit } from "../audit.ts";
import { workingParts } from "../working_parts.ts";
import { buildKeysOf, type BuildRecord, Builds, cannotRunText, failedTrialText, isNewer } from "./builds.ts";
import type { DownloadProgress } from "./download.ts";
import type { Offer } from "./intake.ts";

export interface UpgradeStatus {
  version: string;
  isEnabled: boolean;
  /** `reason` says what holds it up. */
  download: DownloadProgress & { reason: string | null } | null;
  /** The version that is on trial, or about to be. */
  trial: string | null;
  /** A version that is on the disk, verified, and whose trial was cut short or only lacked a link. */
  kept: string | null;
  failure: string | null;
}

export interface UpgradeRequest {
  actor: string;
  /** Is asked again for each attempt. */
  offer(signal: AbortSignal): Promise<Offer>;
  /** Whether an attempt that may succeed later is made again. */
  isRetried?: boolean;
  signal?: AbortSignal;
  onProgress?(progress: DownloadProgress): void;
  beforeTrial?(): Promise<void>;
}

// The answer must reach whoever asked before the gateway stops.
const STOP_DELAY_MS = 500;
const [FIRST_RETRY_MS, MAX_RETRY_MS] = [1000, 60_000];
/** Of attempts in a row that bring nothing new, although the broker can be reached. */
const MAX_FRUITLESS_ATTEMPTS = 6;
/** For a disk that fails, and for the end of a configuration's trial. */
const RECHECK_MS = 5000;
const CANCELLED = "The upgrade was cancelled.";

/** Takes new builds for a running gateway, one at a time. */
export class Upgrades implements Disposable {
  /** Resolves when the gateway must make way: for a trial, or for the earlier build whose path it gives. */
  readonly ready: Promise<string | undefined>;
  readonly builds: Builds;
  readonly #makeWay: (earlierBuild?: string) => void;
  #isStopped = false;
  #intake: { cancel: AbortController; ended: Promise<unknown> } | undefined;
  #download: UpgradeStatus["download"] = null;
  /** Resolves once the latest download from an address has ended, and how it has is noted. */
  #urlDownload: Promise<unknown> | undefined;
  /** Changes of the record that the disk has not taken yet. They hold for this process meanwhile. */
  #unsaved: Partial<BuildRecord> | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #resumeTimer: ReturnType<typeof setTimeout> | undefined;
  #saveTimer: ReturnType<typeof setTimeout> | undefined;

  constructor(readonly gateway: Gateway, readonly audit: Audit) {
    this.builds = new Builds(gateway.config.gateway.stateDir);
    ({ promise: this.ready, resolve: this.#makeWay } = Promise.withResolvers<string | undefined>());
  }

  /** Lists what the record calls for, and goes on with a download that the last process has left. */
  async begin(isOnTrial: boolean): Promise<void> {
    const { failure, trial } = await this.builds.read();
    if (trial !== undefined && !isOnTrial) await this.#endUnrecordedTrial(trial.version);
    else if (failure?.startsWith(cannotRunText(VERSION))) await this.#noteFailure(undefined);
    else await this.listProblems();
    await this.#resumeDownload();
  }

  async status(): Promise<UpgradeStatus> {
    const { trial, kept = null, failure = null } = await this.#record();
    return {
      version: VERSION,
      isEnabled: buildKeysOf(this.gateway.config).length > 0,
      download: this.#download,
      trial: trial?.version ?? null,
      kept,
      failure,
    };
  }

  async listProblems(): Promise<void> {
    const { failure, download } = await this.status();
    const warnings = (await this.warningsAbout(this.gateway.config)).map(({ message }) => message);
    const holdUp = download?.reason && `the download is held up, and goes on by itself: ${download.reason}`;
    this.gateway.problems.set("upgrade", ...[failure, holdUp, ...warnings].filter((text) => typeof text === "string"));
  }

  /** A build that has come from afar runs only for as long as the configuration has the key that signed it. */
  async warningsAbout(config: Pick<Partial<Config>, "upgrade" | "fleet">): Promise<OpenProblem[]> {
    if ((await this.builds.read()).current !== VERSION) return [];
    const signature = await Deno.readTextFile(`${this.builds.pathOf(VERSION)}.minisig`).catch(() => undefined);
    try {
      if (signature !== undefined) (await import("./minisign.ts")).readSignature(signature, buildKeysOf(config));
      return [];
    } catch {
      const message = `the key that signed ${VERSION} is not in the configuration, so the next start runs the ` +
        "installed build. Put the key back in upgrade.publicKey, or install this build.";
      return [{ part: "upgrade", message }];
    }
  }

  async clearFailure(): Promise<UpgradeStatus> {
    if ((await this.status()).failure !== null) await this.#noteFailure(undefined);
    return await this.status();
  }

  take(build: ReadableStream<Uint8Array>, signature: string, actor: string): Promise<{ version: string }> {
    const offer: Offer = {
      signature,
      open: () => Promise.resolve({ fromByte: 0, chunks: build }),
      isDownloaded: false,
    };
    return this.takeIn({ actor, offer: () => Promise.resolve(offer) });
  }

  /** Resolves once it has begun, since it may take hours. It outlasts restarts, and a failure is recorded. */
  async download(url: URL, actor: string): Promise<void> {
    await this.#requireAbleToTake();
    await this.builds.update({ downloadUrl: url.href, failure: undefined });
    this.#beginDownload(url, actor);
  }

  /** Resolves to the build's version once its trial is on record. The gateway then makes way. */
  takeIn(request: UpgradeRequest): Promise<{ version: string }> {
    const entry = { actor: request.actor, action: "upgrade", target: "" };
    return this.audit.track(entry, async () => {
      await this.#requireAbleToTake();
      const cancel = new AbortController();
      const signal = AbortSignal.any([cancel.signal, ...request.signal ? [request.signal] : []]);
      const attempts = this.#attempt(request, signal);
      this.#intake = { cancel, ended: attempts.catch(() => {}) };
      try {
        entry.target = await attempts;
      } catch (error) {
        this.#intake = undefined;
        throw cancel.signal.aborted ? cancel.signal.reason : error;
      } finally {
        this.#download = null;
        await this.listProblems();
      }
      this.#timer = setTimeout(() => this.#makeWay(), STOP_DELAY_MS);
      return { version: entry.target };
    });
  }

  /** Ends a download, and removes what it has brought. */
  cancel(actor: string): Promise<UpgradeStatus> {
    return this.audit.track({ actor, action: "cancel the upgrade" }, async () => {
      const intake = this.#download && this.#intake;
      if (!intake) throw new Refusal("conflict", "No build is being downloaded.");
      intake.cancel.abort(new Refusal("invalid", CANCELLED));
      await intake.ended;
      await this.#urlDownload;
      if ((await this.#record()).trial !== undefined) {
        throw new Refusal("conflict", "It is too late to cancel: the build's trial is about to begin.");
      }
      await (await import("./intake.ts")).removeDraft(this.builds);
      if (this.#unsaved !== undefined) {
        throw new Refusal(
          "unavailable",
          "The download has ended, but that cannot be recorded yet, so a restart would go on with it. Check the disk.",
        );
      }
      return await this.status();
    });
  }

  /** Has the build before this one run again, if that passes its check. */
  goBack(actor: string): Promise<void> {
    return this.audit.track({ actor, action: "take the upgrade back", target: VERSION }, async () => {
      await this.#requireAbleToTake();
      const { removeBuild, requireCheck, verifyBuild } = await import("./intake.ts");
      const { previous, kept } = await this.builds.read();
      const { config } = this.gateway;
      const path = previous === undefined
        ? Deno.env.get("SLUICE_FIRST_BUILD")
        : await verifyBuild(this.builds, previous, buildKeysOf(config));
      if (path === undefined || path === Deno.env.get("SLUICE_BUILD")) {
        throw new Refusal("notFound", "The build before this one is not known.");
      }
      await requireCheck(path, config.file!, new AbortController().signal);
      if (kept !== undefined) await removeBuild(this.builds, kept);
      await this.builds.update({ current: previous, previous: undefined, kept: VERSION });
      this.#timer = setTimeout(() => this.#makeWay(path), STOP_DELAY_MS);
    });
  }

  [Symbol.dispose](): void {
    this.#isStopped = true;
    this.#intake?.cancel.abort(new Refusal("unavailable", "The gateway is stopping."));
    for (const timer of [this.#timer, this.#resumeTimer, this.#saveTimer]) clearTimeout(timer);
  }

  /** It waits for the end of a configuration's trial, and for a record that can be written. */
  async #resumeDownload(): Promise<void> {
    const url = URL.parse((await this.#record()).downloadUrl ?? "");
    if (url === null || this.#intake !== undefined || this.#isStopped) return;
    if (this.gateway.isOnTrial() || this.#unsaved !== undefined) {
      this.#resumeTimer = setTimeout(() => this.#resumeDownload(), RECHECK_MS);
      return;
    }
    await this.#requireAbleToTake().then(
      () => this.#beginDownload(url, "gateway"),
      (error) => this.#noteFailure(messageOf(error)),
    );
  }

  #beginDownload(url: URL, actor: string): void {
    const offer = async (signal: AbortSignal): Promise<Offer> => (await import("./url_offer.ts")).offerAt(url, signal);
    this.#urlDownload = this.takeIn({ actor, offer, isRetried: true })
      .catch((error) => this.#isStopped ? undefined : this.#noteFailure(messageOf(error), { downloadUrl: undefined }));
  }

  /** The trial is over, since this build runs, but the disk has not taken its outcome. That says nothing of the build. */
  #endUnrecordedTrial(version: string): Promise<void> {
    if (!isNewer(version, VERSION)) return this.#noteFailure(undefined, { trial: undefined });
    const failure = failedTrialText(version, "its outcome could not be recorded. Check the disk.");
    return this.#noteFailure(failure, { trial: undefined, kept: version });
  }

  async #attempt({ offer, isRetried, onProgress, beforeTrial }: UpgradeRequest, signal: AbortSignal): Promise<string> {
    const { takeIn } = await import("./intake.ts");
    const { gateway } = this;
    const backoff = new Backoff(FIRST_RETRY_MS, MAX_RETRY_MS);
    let [mostBytes, fruitless] = [0, 0];
    const download = this.#download = { bytes: 0, totalBytes: null, reason: null as string | null };
    const options = {
      signal,
      publicKey: buildKeysOf(gateway.config)[0],
      configFile: gateway.config.file!,
      ownBuild: Deno.env.get("SLUICE_BUILD"),
      onProgress: (progress: DownloadProgress): void => {
        Object.assign(download, progress);
        onProgress?.(progress);
        if (progress.bytes <= mostBytes) return;
        [mostBytes, fruitless] = [progress.bytes, 0];
        backoff.reset();
        if (download.reason === null) return;
        download.reason = null;
        this.listProblems();
      },
      beforeTrial: async () => {
        this.#requireNoConfigTrial("unavailable");
        await beforeTrial?.();
        return workingParts(gateway.status());
      },
    };
    for (;;) {
      try {
        return await takeIn(await offer(signal), this.builds, options);
      } catch (error) {
        if (gateway.uplink?.isConnected !== false) fruitless++;
        const mayPass = error instanceof Refusal && error.kind === "unavailable";
        if (!isRetried || !mayPass || signal.aborted || fruitless >= MAX_FRUITLESS_ATTEMPTS) throw error;
        download.reason = error.message;
        await this.listProblems();
        await sleep(backoff.nextDelayMs(), signal);
        signal.throwIfAborted();
      }
    }
  }

  /** A cancelled upgrade has not failed. */
  async #noteFailure(text: string | undefined, more: Partial<BuildRecord> = {}): Promise<void> {
    this.#unsaved = { ...this.#unsaved, failure: text === CANCELLED ? undefined : text, ...more };
    await this.#save();
    await this.listProblems();
  }

  /** Tries again later for as long as the disk fails. */
  async #save(): Promise<void> {
    const changes = this.#unsaved;
    if (changes === undefined) return;
    const isSaved = await this.builds.update(changes).then(() => true, () => false);
    if (this.#unsaved !== changes) return;
    clearTimeout(this.#saveTimer);
    if (isSaved) this.#unsaved = undefined;
    else if (!this.#isStopped) this.#saveTimer = setTimeout(() => this.#save(), RECHECK_MS);
  }

  async #record(): Promise<BuildRecord> {
    const unsaved = this.#unsaved;
    return { ...await this.builds.read(), ...unsaved };
  }

  async #requireAbleToTake(): Promise<void> {
    // Saved any later, those changes would undo what the next upgrade records.
    await this.#save();
    if (this.#unsaved !== undefined) {
      throw new Refusal("unavailable", "The record of upgrades cannot be written. Check the disk.");
    }
    const { trial } = await this.builds.read();
    if (buildKeysOf(this.gateway.config).length === 0) {
      throw new Refusal("readOnly", "Upgrades are off. Give upgrade.publicKey in the file on the gateway.");
    }
    if (this.#intake !== undefined || trial !== undefined) {
      throw new Refusal("conflict", "An upgrade is under way. Wait for its outcome, or cancel its download.");
    }
    this.#requireNoConfigTrial("conflict");
  }

  #requireNoConfigTrial(kind: "conflict" | "unavailable"): void {
    if (this.gateway.isOnTrial()) {
      throw new Refusal(kind, "A configuration is on trial. Confirm it or roll it back first.");
    }
  }
}
