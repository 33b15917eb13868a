import { join } from "node:path";
import { Audit } from "../core/admin/audit.ts";
import { Configuration, type Reconfigurable } from "../core/admin/configuration.ts";
import { History } from "../core/admin/history.ts";
import { Tokens } from "../core/admin/tokens.ts";
import { checkConfig, type Config } from "../core/config/load.ts";
import type { ParsedSource } from "../core/config/source.ts";
import { Gateway } from "../core/gateway.ts";
import type { Log } from "../core/log.ts";
import { Services } from "../core/services/running.ts";
import { StateDirectory, STATUS_SOCKET } from "../core/state_directory.ts";
import { Store } from "../core/store/store.ts";
import { createLinks } from "../drivers/links.ts";
import { createApp } from "../http/app.ts";
import { EventStreams } from "../http/event_streams.ts";
import { type AdminServer, type Handler, serveAdminApi, serveStatus } from "../http/server.ts";

export interface RunningGateway {
  gateway: Gateway;
  configuration: Configuration;
  adminUrl: string | undefined;
  adminToken: string;
  stop(): Promise<void>;
}

/**
 * Wires the store, the drivers, the uplink and the admin API together. No device is touched unless all succeed.
 * `fallbackCause` says why `config` is a snapshot, and not the file.
 */
export async function startGateway(config: Config, log: Log, fallbackCause?: string): Promise<RunningGateway> {
  await using cleanUp = new AsyncDisposableStack();
  log.configure?.(config.log);
  const state = cleanUp.adopt(new StateDirectory(config.gateway.stateDir), (state) => state.release());
  const history = new History(config.file, state.path);
  const trialLeftMs = fallbackCause === undefined ? await Configuration.resumeTrial(history, config.text) : undefined;
  const { tokens, adminToken } = await Tokens.open(state.path);
  const audit = cleanUp.adopt(new Audit(state.path, log), (audit) => audit.flushed());
  // The store's thread starts while this one loads code.
  const [store] = await Promise.all([
    Store.open(state.storePath, config.store, log),
    config.uplink && import("../core/uplink/uplink.ts"),
  ]);
  cleanUp.defer(() => store.close());

  const gateway = await Gateway.create(config, store, (addresses) => createLinks(addresses, log), log);
  gateway.events.on("written", (entry) => audit.record(entry));
  const parts = cleanUp.use(new Parts(config, gateway, log));
  const configuration = cleanUp.adopt(
    parts.administer(history, audit, tokens),
    (configuration) => configuration.stop(),
  );
  await parts.start();
  configuration.begin({ trialLeftMs, fallbackCause });
  cleanUp.use(serveStatus(join(state.path, STATUS_SOCKET), gateway, log));

  const running = cleanUp.move();
  return { gateway, configuration, adminUrl: parts.adminUrl, adminToken, stop: () => running.disposeAsync() };
}

/** What a new configuration can change. Each part knows what it runs by, so a change that fails halfway can be undone. */
class Parts implements Reconfigurable, AsyncDisposable {
  readonly #services: Services;
  readonly #streams = new EventStreams();
  #configuration!: Configuration;
  #handle!: Handler;
  #api: { server: AdminServer | undefined; fingerprint: string } | undefined;
  #remoteConfig: Disposable | undefined;
  readonly #stopping = new AbortController();

  constructor(public config: Config, readonly gateway: Gateway, readonly log: Log) {
    this.#services = new Services(gateway, log);
  }

  get adminUrl(): string | undefined {
    return this.#api?.server?.url;
  }

  administer(history: History, audit: Audit, tokens: Tokens): Configuration {
    const { gateway, log } = this;
    const configuration = this.#configuration = new Configuration(this, history, audit, log);
    const configSchema = async (): Promise<Record<string, unknown>> =>
      (await import("../core/config/editor_schema.ts")).configJsonSchema(this.config.registries);
    this.#handle =
      createApp({ gateway, configuration, tokens, audit, streams: this.#streams, configSchema, log }).fetch;
    gateway.configStatus = () => configuration.status();
    return configuration;
  }

  async start(): Promise<void> {
    await this.#services.startOrUpdate(this.config.services);
    await this.#offerRemoteConfig();
    await this.#listen();
    this.gateway.start();
  }

  check(text: string, parsed: ParsedSource, isRemote: boolean): Promise<Config> {
    return checkConfig(this.config.file, text, parsed, this.config.registries, { running: this.config, isRemote });
  }

  async apply(config: Config): Promise<void> {
    const { gateway } = this;
    // Apps hold on to the topics of the old identity, and to the lack of an uplink.
    const isEverythingNew = config.fingerprints.get("gateway") !== this.config.fingerprints.get("gateway") ||
      (config.uplink !== undefined && gateway.uplink === undefined);
    this.config = config;
    this.log.configure?.(config.log);
    await this.#services.stopOutdated(config.services, isEverythingNew);
    await gateway.reconfigure(config);
    await this.#services.startOrUpdate(config.services);
    await this.#offerRemoteConfig();
    gateway.start();
    await this.#listen();
  }

  /** The servers stop first, so that a write or a message under way is finished and answered. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#stopping.abort();
    await this.#stopListening();
    await this.#services[Symbol.asyncDispose]();
    await this.gateway.stop();
  }

  async #listen(): Promise<void> {
    const fingerprint = this.config.fingerprints.get("http")!;
    if (this.#api?.fingerprint === fingerprint) return;
    await this.#stopListening();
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
    const { CONFIG_APPLICATION_ID, remoteConfiguration } = await import("../core/kura/remote_config.ts");
    const application = remoteConfiguration(this.#configuration, this.gateway, this.#stopping.signal);
    this.#remoteConfig = this.gateway.applications.register(CONFIG_APPLICATION_ID, application);
  }
}
