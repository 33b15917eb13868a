import { Buffer } from "node:buffer";
import { connect } from "node:net";
import { MqttClient } from "mqtt";
import { Backoff } from "../backoff.ts";
import { Condition, type ConditionReport } from "../condition.ts";
import { type Endpoint, formatEndpoint } from "../link/address.ts";
import { explainSocketError } from "../link/socket_errors.ts";
import type { Log } from "../log.ts";
import type { StoredMessage } from "../store/message.ts";
import type { Store } from "../store/store.ts";
import { waitAtMost } from "../timing.ts";

export interface UplinkSettings {
  broker: Endpoint;
  clientId: string;
  username?: string;
  password?: string;
  keepAliveSeconds: number;
  maxInFlight: number;
  maxReconnectDelayMs: number;
  republishInFlight: boolean;
}

type UplinkState = "connecting" | "connected" | "disconnected";

export interface UplinkStatus extends ConditionReport<UplinkState> {
  broker: string;
  connections: number;
  confirmed: number;
}

const FIRST_RECONNECT_DELAY_MS = 250;
const CONNECT_TIMEOUT_MS = 15_000;
// A connection that is cut sooner does not reset the backoff: two gateways with one client id do that to each other.
const STABLE_CONNECTION_MS = 5000;
const STOP_GRACE_MS = 1000;

/** Moves messages from the store to the broker. Each attempt has a new client, so MQTT.js never queues anything. */
export class Uplink {
  readonly #settings: UplinkSettings;
  readonly #store: Store;
  readonly #condition: Condition<UplinkState>;
  readonly #backoff: Backoff;
  #client: MqttClient | undefined;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  #connectedAtMs = Infinity;
  #inFlight = 0;
  #isSending = false;
  #connections = 0;
  #confirmed = 0;
  #onIdle: (() => void) | undefined;

  constructor(settings: UplinkSettings, store: Store, log: Log) {
    this.#settings = settings;
    this.#store = store;
    this.#condition = new Condition<UplinkState>(`broker ${formatEndpoint(settings.broker)}`, "connecting", log);
    this.#backoff = new Backoff(FIRST_RECONNECT_DELAY_MS, settings.maxReconnectDelayMs);
    store.onReady = () => this.#send();
    this.#connect();
  }

  status(): UplinkStatus {
    const broker = formatEndpoint(this.#settings.broker);
    return { ...this.#condition.report(), broker, connections: this.#connections, confirmed: this.#confirmed };
  }

  /** Gives messages in flight a moment to be confirmed, so that a clean restart repeats none. */
  async stop(): Promise<void> {
    await waitAtMost(
      STOP_GRACE_MS,
      new Promise<void>((resolve) => {
        this.#onIdle = resolve;
        if (this.#inFlight === 0) resolve();
      }),
    );
    clearTimeout(this.#retryTimer);
    const client = this.#client;
    this.#client = undefined;
    if (client?.connected && this.#inFlight === 0) await waitAtMost(STOP_GRACE_MS, client.endAsync());
    client?.end(true);
    client?.stream.destroy();
  }

  #connect(): void {
    const { broker, clientId, username, password, keepAliveSeconds } = this.#settings;
    const client = this.#client = new MqttClient(() => {
      const socket = connect({ host: broker.hostname, port: broker.port, noDelay: true });
      return socket.on("error", (error) => this.#lose(client, explainSocketError(error)));
    }, {
      clientId,
      username,
      password,
      keepalive: keepAliveSeconds,
      connectTimeout: CONNECT_TIMEOUT_MS,
      reconnectPeriod: 0,
      queueQoSZero: false,
      // That cache holds 65,536 buffers.
      writeCache: false,
    });
    client.on("connect", () => {
      if (client !== this.#client) return;
      this.#connections++;
      this.#connectedAtMs = performance.now();
      this.#condition.set("connected");
      this.#send();
    });
    client.on("error", (error) => this.#lose(client, explainSocketError(error)));
    client.on("close", () => this.#lose(client, "the broker closed the connection"));
  }

  #lose(client: MqttClient, reason: string): void {
    if (client !== this.#client) return;
    this.#client = undefined;
    client.end(true);
    this.#inFlight = 0;
    this.#store.rewind(this.#settings.republishInFlight ? "republish" : "drop");
    this.#condition.set("disconnected", reason);
    if (performance.now() - this.#connectedAtMs > STABLE_CONNECTION_MS) this.#backoff.reset();
    this.#connectedAtMs = Infinity;
    if (this.#onIdle) this.#onIdle();
    else this.#retryTimer = setTimeout(() => this.#connect(), this.#backoff.nextDelayMs());
  }

  #send(): void {
    // A QoS 0 message is confirmed from inside publish, which leads back here.
    if (this.#isSending || this.#onIdle) return;
    this.#isSending = true;
    while (this.#client?.connected && this.#inFlight < this.#settings.maxInFlight) {
      const message = this.#store.take();
      if (message === undefined) break;
      this.#publish(this.#client, message);
    }
    this.#isSending = false;
  }

  #publish(client: MqttClient, { position, topic, payload, qos, retain }: StoredMessage): void {
    const body = typeof payload === "string"
      ? payload
      : Buffer.from(payload.buffer, payload.byteOffset, payload.length);
    this.#inFlight++;
    client.publish(topic, body, { qos, retain }, (error) => {
      if (client !== this.#client) return;
      // MQTT.js fails what is in flight first, and only then emits the error that says why.
      if (error) return queueMicrotask(() => this.#lose(client, error.message));
      this.#inFlight--;
      this.#confirmed++;
      this.#store.confirm(position);
      if (this.#inFlight === 0) this.#onIdle?.();
      this.#send();
    });
  }
}
