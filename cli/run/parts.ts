import type { Audit } from "../../core/admin/audit.ts";
import type { Reconfigurable } from "../../core/admin/change.ts";
import { Configuration } from "../../core/admin/configuration.ts";
import { separateIds } from "../../core/admin/new_state.ts";
import type { Snapshots } from "../../core/admin/snapshots.ts";
import type { Tokens } from "../../core/admin/tokens.ts";
import { UPGRADE_APPLICATION_ID, upgradeApplication } from "../../core/admin/upgrade/application.ts";
import type { Upgrades } from "../../core/admin/upgrade/upgrades.ts";
import { CannotListen, messageOf, UnusablePair } from "../../core/base/errors.ts";
import { watchedImport } from "../../core/base/load_faults.ts";
import type { Log } from "../../core/base/log.ts";
import { Mutex } from "../../core/base/mutex.ts";
import type { OpenProblem } from "../../core/base/open_problems.ts";
import { KuraXmlThread } from "../../core/dialects/kura/xml_thread.ts";
import { checkConfig, type CheckOptions } from "../../core/gateway/config/check.ts";
import type { Config } from "../../core/gateway/config/config.ts";
import type { Gateway } from "../../core/gateway/gateway.ts";
import { Services } from "../../core/gateway/services.ts";
import { stateWarningsOf } from "../../core/gateway/state_adoption.ts";
import type { ParsedSource } from "../../core/input/source.ts";
import { EventStreams } from "../../http/event_streams.ts";
import type { Handler } from "../../http/exchanges.ts";
import type { SerialPorts } from "../../http/ports.ts";
import { type AdminServer, serveAdminApi } from "../../http/server.ts";
import { FailedServers } from "./failed_servers.ts";

const SERVER_RETRY_MS = 5000;

/** Whether to go on without a server that has failed in this way. */
type IsTolerated = (error: unknown) => boolean;

/** What a new configuration can change. Each part knows what it runs by, so a change that fails halfway can be undone. */
export class Parts implements Reconfigurable, AsyncDisposable {
  readonly #services: Services;
  readonly #failed: FailedServers;
  readonly #streams = new EventStreams();
  readonly #xmlThread = new KuraXmlThread();
  #configuration!: Configuration;
  #upgrades!: Upgrades;
  #upgradeApplication: Disposable | undefined;
  #handle!: Handler;
  #api: { server: AdminServer | undefined; fingerprint: string } | undefined;
  #remoteConfig: Disposable | undefined;
  #fleetFingerprint: string | undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  readonly #mutex = new Mutex();
  readonly #stopping = new AbortController();

  constructor(public config: Config, readonly gateway: Gateway, readonly log: Log) {
    this.#services = new Services(gateway, log);
    this.#failed = new FailedServers(gateway);
  }

  get adminUrl(): string | undefined {
    return this.#api?.server?.url;
  }

  administer(snapshots: Snapshots, audit: Audit, tokens: Tokens, upgrades: Upgrades): Configuration {
    this.#upgrades = upgrades;
    const { gateway, log } = this;
    const configuration = this.#configuration = new Configuration(this, snapshots, audit, log);
    const configSchema = async (): Promise<Record<string, unknown>> =>
      (await import("../../core/gateway/config/editor_schema.ts")).configJsonSchema(this.config.registries);
    const [streams, xmlThread] = [this.#streams, this.#xmlThread];
    const loadSerialPorts = async (): Promise<SerialPorts> =>
      (await import("../../transports/serial/machine_ports.ts")).machinePorts;
    const parts = {
      gateway,
      configuration,
      tokens,
      upgrades,
      audit,
      streams,
      xmlThread,
      loadSerialPorts,
      configSchema,
    };
    let app: { fetch: Handler } | undefined;
    this.#handle = async (request, caller) => {
      const { createApp } = await watchedImport(import("../../http/app.ts"));
      return await (app ??= createApp({ ...parts, log })).fetch(request, caller);
    };
    gateway.configStatus = () => configuration.status();
    return configuration;
  }

  /** An unusable pair is no reason to read no device. Nor is a taken address, if the configuration has run before. */
  async start(hasRunBefore: boolean): Promise<void> {
    await this.#startServers((error) =>
      error instanceof UnusablePair || (hasRunBefore && error instanceof CannotListen)
    );
    this.gateway.start();
  }

  /** Joins the fleet, leaves it or joins it anew, as the configuration has it. A start calls this once its trial is known. */
  async followFleet(): Promise<void> {
    const { gateway, config: { fingerprints } } = this;
    if (fingerprints.get("fleet") === this.#fleetFingerprint) return;
    await this.#leaveFleet();
    if (!fingerprints.has("fleet")) return;
    const { joinFleet } = await watchedImport(import("../../core/fleet/gateway/membership.ts"));
    const configuration = this.#configuration;
    gateway.services.set(
      "fleet",
      joinFleet(gateway, { configuration, audit: configuration.audit, upgrades: this.#upgrades }),
    );
    this.#fleetFingerprint = fingerprints.get("fleet");
  }

  check(text: string, parsed: ParsedSource, options: CheckOptions): Promise<Config> {
    return checkConfig(this.config.file, text, parsed, this.config.registries, { ...options, running: this.config });
  }

  async stateWarnings(config: Config): Promise<OpenProblem[]> {
    return [
      ...await stateWarningsOf(config, this.gateway.store.statesUnder("")),
      ...await this.#upgrades.warningsAbout(config),
    ];
  }

  apply(config: Config, isOnTrial = false): Promise<void> {
    return this.#mutex.run(() => this.#switchTo(config, () => false, isOnTrial));
  }

  revert(config: Config): Promise<void> {
    return this.#mutex.run(() => this.#switchTo(config, () => true));
  }

  /** The servers stop first, so that a write or a message under way is finished and answered. */
  [Symbol.asyncDispose](): Promise<void> {
    this.#stopping.abort();
    return this.#mutex.run(async () => {
      clearTimeout(this.#retryTimer);
      await Promise.all([this.#stopListening(), this.#leaveFleet()]);
      await this.#services.stopOutdated(this.config.services, true);
      await this.gateway.stop().finally(() => this.#services[Symbol.asyncDispose]());
      this.#xmlThread.stop();
    });
  }

  async #switchTo(config: Config, isTolerated: IsTolerated, isOnTrial = false): Promise<void> {
    const { gateway } = this;
    // Apps hold on to the topics of the old identity, and to the lack of an uplink.
    const isEverythingNew = config.fingerprints.get("gateway") !== this.config.fingerprints.get("gateway") ||
      (config.uplink !== undefined && gateway.uplink === undefined);
    this.config = config;
    this.log.configure?.(config.log);
    await this.#services.stopOutdated(config.services, isEverythingNew);
    await separateIds(gateway.store, config);
    await gateway.reconfigure(config);
    // First, because an app may have to give up a port, and a birth names the applications.
    await this.#startServers(isTolerated);
    gateway.start(isOnTrial);
    await this.followFleet();
    await this.#upgrades.listProblems();
  }

  async #leaveFleet(): Promise<void> {
    const { services } = this.gateway;
    await services.get("fleet")?.stop();
    services.delete("fleet");
    this.#fleetFingerprint = undefined;
  }

  async #startServers(isTolerated: IsTolerated, isRetry = false): Promise<void> {
    clearTimeout(this.#retryTimer);
    await this.#offerRemoteConfig();
    this.#upgradeApplication?.[Symbol.dispose]();
    this.#upgradeApplication = this.config.upgrade &&
      this.gateway.applications.register(UPGRADE_APPLICATION_ID, upgradeApplication(this.#upgrades));
    const services = this.config.services.filter(({ key }) => !isRetry || this.#failed.has(key));
    const starts = new Map(services.map((config) => [config.key, () => this.#services.startOrUpdate(config)]));
    starts.set("http", () => this.#listen());
    for (const key of this.#failed.keys()) if (!starts.has(key)) this.#failed.clear(key);
    for (const [key, start] of starts) {
      try {
        await start();
        this.#failed.clear(key);
      } catch (error) {
        // A server that was down before holds up no change to the rest.
        const wasDown = this.#failed.has(key) && this.#failed.fingerprintOf(key) === this.config.fingerprints.get(key);
        if (!isTolerated(error) && !wasDown) throw error;
        this.#failed.note(key, this.config.fingerprints.get(key), messageOf(error));
      }
    }
    if (this.#failed.keys().length === 0) return;
    const retry = (): Promise<void> | undefined =>
      this.#stopping.signal.aborted ? undefined : this.#startServers(() => true, true);
    this.#retryTimer = setTimeout(() => this.#mutex.run(retry), SERVER_RETRY_MS);
  }

  async #listen(): Promise<void> {
    const fingerprint = this.config.fingerprints.get("http")!;
    if (this.#api?.fingerprint === fingerprint) return;
    await this.#stopListening();
    if (!this.#failed.has("http")) this.gateway.problems.set("http");
    this.#api = { fingerprint, server: await serveAdminApi(this.gateway, this.#handle, this.log) };
  }

  async #stopListening(): Promise<void> {
    const server = this.#api?.server;
    this.#api = undefined;
    this.#streams.closeAll();
    await server?.stop();
    this.gateway.services.delete("https");
  }

  async #offerRemoteConfig(): Promise<void> {
    this.#remoteConfig?.[Symbol.dispose]();
    if (!this.config.messaging.remoteConfig) return;
    const { CONFIG_APPLICATION_ID, remoteConfiguration } = await import("../../core/dialects/kura/remote_config.ts");
    const application = remoteConfiguration(this.#configuration, this.gateway, this.#xmlThread, this.#stopping.signal);
    this.#remoteConfig = this.gateway.applications.register(CONFIG_APPLICATION_ID, application);
  }
}
