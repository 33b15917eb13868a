import { resolve } from "node:path";
import { Refusal } from "./base/errors.ts";
import type { Log } from "./base/log.ts";
import { DIALECTS } from "./dialects/registry.ts";
import { gatewayEntry, storeEntry } from "./gateway/config/schema.ts";
import { Gateway } from "./gateway/gateway.ts";
import { StateDirectory } from "./gateway/state_directory.ts";
import { formatAdvice } from "./input/advice.ts";
import { section } from "./input/structure.ts";
import { validate } from "./input/validate.ts";
import { newMessage, qosNumber } from "./pipeline/publish/new_message.ts";
import type { StoreStatus } from "./pipeline/store/contract.ts";
import type { MessageQuery } from "./pipeline/store/queue/listing.ts";
import type { SearchResult } from "./pipeline/store/sqlite/topic_search.ts";
import { Store } from "./pipeline/store/store.ts";
import type { UplinkEvents } from "./pipeline/uplink/events.ts";
import { messagingSettings, mqttEntry, uplinkSettings } from "./pipeline/uplink/mqtt_entry.ts";
import type { UplinkStatus } from "./pipeline/uplink/status.ts";
import type { Uplink } from "./pipeline/uplink/uplink.ts";

/**
 * The sections of a configuration file that have these names. Relative paths start at the working directory.
 *
 * ```ts
 * import type { DataServiceOptions } from "sluice";
 *
 * const options: DataServiceOptions = {
 *   gateway: { account: "acme", id: "gw1", stateDir: "state" },
 *   mqtt: { url: "mqtt://127.0.0.1:1883", qos: 2 },
 *   store: { whenFull: "dropOldest" },
 * };
 * ```
 */
export interface DataServiceOptions {
  gateway: { account: string; id: string; stateDir?: string };
  mqtt: { url: string | readonly string[]; [key: string]: unknown };
  store?: { maxMessages?: number; maxBytes?: number; whenFull?: "refuse" | "dropOldest"; groupCommitMs?: number };
  /** Without it, nothing is logged. */
  log?: Log;
}

const sections = section({ gateway: gatewayEntry, mqtt: mqttEntry(DIALECTS), store: storeEntry });
const DEFAULT_QUIESCE_MS = 10_000;
const PAGE_IDS = 10_000;

/**
 * A durable queue to an MQTT broker, for use in another program. Failures are Refusals.
 *
 * ```ts
 * import { DataService } from "sluice";
 *
 * await using service = await DataService.open({
 *   gateway: { account: "acme", id: "gw1" },
 *   mqtt: { url: "mqtt://127.0.0.1:1883" },
 * });
 * const id = await service.publish("notes", "hello", { qos: 1 });
 * ```
 */
export class DataService implements AsyncDisposable {
  readonly #gateway: Gateway;
  readonly #uplink: Uplink;
  readonly #resources: AsyncDisposableStack;

  /** Resolves once the store is open. Connecting goes on in the background, unless `mqtt.autoConnect` is false. */
  static async open(
    { log = () => {}, store: storeOptions = {}, ...options }: DataServiceOptions,
  ): Promise<DataService> {
    // Through JSON, so that a key set to undefined counts as absent.
    const input = JSON.parse(JSON.stringify({ ...options, store: storeOptions }));
    const { gateway: entry, mqtt, store: storeSettings } = validate(sections, input, "options");
    const uplink = await uplinkSettings(mqtt, entry, DIALECTS, {
      resolvePath: resolve,
      report: (keys, cause, fix) => {
        throw new Refusal("invalid", `${["mqtt", ...keys].join(".")}: ${formatAdvice({ cause, fix })}`);
      },
    });
    await using resources = new AsyncDisposableStack();
    const state = resources.adopt(await StateDirectory.open(resolve(entry.stateDir), log), (state) => state.release());
    const store = resources.adopt(await Store.open(state.storePath, storeSettings, log), (store) => store.close());
    const messaging = messagingSettings(mqtt, entry);
    const gateway = await Gateway.create(
      { gateway: entry, uplink, messaging, ports: {}, devices: [] },
      store,
      DIALECTS,
      () => Promise.resolve(new Map()),
      log,
    );
    resources.defer(() => gateway.stop());
    gateway.start();
    return new DataService(gateway, resources.move());
  }

  private constructor(gateway: Gateway, resources: AsyncDisposableStack) {
    this.#gateway = gateway;
    this.#uplink = gateway.uplink!;
    this.#resources = resources;
  }

  get isConnected(): boolean {
    return this.#uplink.isConnected;
  }

  get autoConnect(): boolean {
    return this.#uplink.settings.autoConnect;
  }

  /** The longest wait between two rounds of attempts to connect. */
  get retryIntervalMs(): number {
    return this.#uplink.settings.maxReconnectDelayMs;
  }

  /** Rejects if each broker fails once. */
  async connect(): Promise<void> {
    this.#requireOpen();
    await this.#uplink.connect();
  }

  /** Gives messages in flight up to `quiesceMs` to be confirmed. It stays disconnected until `connect`. */
  disconnect(quiesceMs: number = DEFAULT_QUIESCE_MS): Promise<void> {
    return this.#uplink.disconnect(quiesceMs);
  }

  /** Resolves to the message's id as soon as it is on disk, connected or not. */
  async publish(
    topic: string,
    payload: string | Uint8Array,
    options: { qos?: 0 | 1 | 2; retain?: boolean; priority?: number } = {},
  ): Promise<number> {
    return await this.#gateway.store.append(validate(newMessage, { ...options, topic, payload }, "message"), "now");
  }

  /** Holds on every connection from now on. While connected, it resolves once the broker has agreed. */
  async subscribe(filter: string, qos: 0 | 1 | 2 = 1): Promise<void> {
    await this.#uplink.subscriptions.add(filter, validate(qosNumber, qos, "qos"), this);
  }

  async unsubscribe(filter: string): Promise<void> {
    await this.#uplink.subscriptions.remove(filter, this);
  }

  /** Dispose of the result to stop listening. */
  on<Name extends keyof UplinkEvents>(name: Name, listener: (event: UplinkEvents[Name]) => unknown): Disposable {
    return this.#uplink.events.on(name, listener);
  }

  /** `topic` is a regular expression in RE2's syntax, which must match the whole topic. */
  async *messageIds(state: MessageQuery["state"], topic?: string): AsyncGenerator<number> {
    for (let after: number | null = 0; after !== null;) {
      this.#requireOpen();
      const { ids, next }: SearchResult = await this.#gateway.store.search({ state, topic, after, limit: PAGE_IDS });
      yield* ids;
      after = next;
    }
  }

  status(): { uplink: UplinkStatus; store: StoreStatus } {
    return { uplink: this.#uplink.status(), store: this.#gateway.store.status() };
  }

  /** What has not been confirmed stays on disk for the next time. */
  close(): Promise<void> {
    return this.#resources.disposeAsync();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #requireOpen(): void {
    if (this.#resources.disposed) throw new Refusal("unavailable", "The data service is closed.");
  }
}
