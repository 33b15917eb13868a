// One MQTT connection for the fleet's messages, with a promise for each step. Gateways and commands both use it.

import { Refusal } from "../base/errors.ts";
import { sleep, waitAtMost } from "../base/timing.ts";
import type { FleetAccess } from "../gateway/config/fleet_entry.ts";
import type { Publication } from "../pipeline/publish/shaper.ts";
import { Negotiation } from "../pipeline/uplink/connect/negotiation.ts";
import { type Broker, brokerName } from "../pipeline/uplink/mqtt/broker_url.ts";
import { Connection } from "../pipeline/uplink/mqtt/connection.ts";
import type { ConnectOptions, Inbound, Loss } from "../pipeline/uplink/mqtt/connection_types.ts";
import { MAX_INBOUND_BYTES } from "../pipeline/uplink/mqtt/inbound_packets.ts";
import { describeReason, FIRST_FAILURE_CODE } from "../pipeline/uplink/mqtt/reasons.ts";
import { type Dial, dialerFor } from "../pipeline/uplink/mqtt/transport.ts";

export type MessageReceiver = (message: Inbound) => void;

/** The connection could not be made, or has ended. */
export class ConnectionLost extends Refusal {
  constructor(readonly broker: string, readonly loss: Pick<Loss, "reason" | "code">) {
    super("unavailable", `${broker}: ${loss.reason}`);
  }
}

// A long keep-alive would leave a dead link unnoticed, so an answer that is this late is followed by a ping.
const [PROBE_AFTER_MS, MAX_PROBES] = [10_000, 3];
const [QUIET_MS, REDIAL_MS] = [300, 250];

export class FleetClient {
  /** Resolves when the connection has ended, for whatever reason. */
  readonly ended: Promise<ConnectionLost>;
  readonly #connection: Connection;
  readonly #accepted = Promise.withResolvers<void>();
  readonly #end: (loss: Pick<Loss, "reason" | "code">) => void;
  /** By filter. */
  readonly #receivers = new Map<string, MessageReceiver>();
  readonly #waiting = new Set<(error: Error) => void>();
  #lost: ConnectionLost | undefined;

  /** Throws a ConnectionLost. Keep `negotiation` for the next attempt on the same broker. */
  static async connect(
    access: FleetAccess,
    broker: Broker,
    { will, negotiation = new Negotiation(access.version), signal }: {
      will?: Publication;
      negotiation?: Negotiation;
      signal?: AbortSignal;
    } = {},
  ): Promise<FleetClient> {
    const dial = await dialerFor(broker, access.tls, 4 * MAX_INBOUND_BYTES);
    for (;;) {
      signal?.throwIfAborted();
      const { clientId, keepAliveSeconds } = access;
      const { username, password } = broker;
      const agreed = {
        version: negotiation.begin(),
        will: will && negotiation.will(will),
        timeoutMs: negotiation.timeoutMs,
      };
      const options = { clientId, keepAliveSeconds, username, password, isClean: true, ...agreed };
      const client = new FleetClient(brokerName(broker), dial, options);
      const abort = (): void => client.drop("it is no longer wanted");
      signal?.addEventListener("abort", abort);
      const lost = await Promise.race([client.#accepted.promise, client.ended]);
      signal?.removeEventListener("abort", abort);
      if (lost === undefined) return (negotiation.accepted(agreed.version), client);
      if (!negotiation.failed(agreed.version, lost.loss as Loss, agreed.will)) throw lost;
      await sleep(REDIAL_MS, signal ?? new AbortController().signal);
    }
  }

  private constructor(readonly broker: string, dial: Dial, options: ConnectOptions) {
    const { promise, resolve } = Promise.withResolvers<ConnectionLost>();
    this.ended = promise;
    this.#end = (loss) => {
      resolve(this.#lost ??= new ConnectionLost(broker, loss));
      for (const reject of this.#waiting) reject(this.#lost);
    };
    const ignore = (): void => {};
    this.#connection = new Connection(dial, options, new Set(), {
      accepted: () => this.#accepted.resolve(),
      arrived: (message) => this.#receive(message),
      lost: this.#end,
      acknowledged: ignore,
      discarded: ignore,
      writable: ignore,
    });
  }

  get canRetain(): boolean {
    return this.#connection.limits.retain;
  }

  /** Resolves once the broker has it. */
  async publish(topic: string, payload: string | Uint8Array, retain: boolean): Promise<void> {
    const connection = this.#connection;
    while (connection.inFlightLimit <= 0) await this.ping();
    const refusal = await this.#step<string | undefined>((answer) => {
      const isSent = connection.publishOnce(
        { topic, payload, retain, qos: 1 },
        (code, text) => answer(code < FIRST_FAILURE_CODE ? undefined : describeReason(code, text)),
      );
      if (!isSent) answer(`it takes no packet of ${payload.length} bytes`);
      else if (connection.limits.qos === 0) connection.ping(() => answer(undefined));
    });
    if (refusal === undefined) return;
    throw new Refusal("readOnly", `${this.broker} refuses ${topic}: ${refusal}. Check its access rules and limits.`);
  }

  /** It is at QoS 0, since the session ends with the connection. */
  async subscribe(filter: string, receive: MessageReceiver): Promise<void> {
    this.#receivers.set(filter, receive);
    const code = await this.#step<number>((answer) =>
      this.#connection.subscribe(filter, 0, (code) => code === undefined || answer(code))
    );
    if (code < FIRST_FAILURE_CODE) return;
    throw new Refusal("readOnly", `${this.broker} refuses a subscription to ${filter}. Check its access rules.`);
  }

  unsubscribe(filter: string): void {
    if (this.#receivers.delete(filter) && this.#lost === undefined) this.#connection.unsubscribe(filter, () => {});
  }

  /** Subscribes, and resolves to the number of retained messages. MQTT does not mark their end, so a pause does. */
  async subscribeWithRetained(filter: string, receive: MessageReceiver): Promise<number> {
    let count = 0;
    await this.subscribe(filter, (message) => {
      if (message.retain) count++;
      receive(message);
    });
    for (let before = -1; count > before;) {
      before = count;
      await waitAtMost(QUIET_MS, this.ended);
      // Mosquitto drops even the answer to a ping while its queue is full.
      if (count === before) await this.ping();
    }
    return count;
  }

  /** Resolves to nothing if the broker retains no message under the topic. */
  async retained(topic: string, patienceMs: number = QUIET_MS): Promise<Uint8Array | undefined> {
    const { promise: arrival, resolve } = Promise.withResolvers<void>();
    let payload: Uint8Array | undefined;
    try {
      await this.subscribe(topic, (message) => resolve(void (payload = message.payload)));
      await waitAtMost(patienceMs, Promise.race([arrival, this.ended]));
      // On a slow link the message may still be on its way, ahead of the answer.
      if (payload === undefined) await this.ping();
      return payload?.length ? payload : undefined;
    } finally {
      this.unsubscribe(topic);
    }
  }

  ping(): Promise<void> {
    return this.#step((answer) => this.#connection.ping(answer));
  }

  /** Ends the connection in good order, so that the broker does not publish the will. */
  close(): Promise<void> {
    this.#end({ reason: "the connection has been closed" });
    return this.#connection.close();
  }

  /** Ends the connection so that the broker publishes the will. */
  drop(reason: string): void {
    this.#connection.fail(reason);
  }

  #step<Answer = void>(ask: (answer: (answer: Answer) => void) => void): Promise<Answer> {
    if (this.#lost !== undefined) return Promise.reject(this.#lost);
    const { promise, resolve, reject } = Promise.withResolvers<Answer>();
    let answeredProbes = 0;
    const countAnswer = (): unknown =>
      ++answeredProbes === MAX_PROBES && this.drop("the broker leaves a packet unanswered");
    const probe = setInterval(() => this.#connection.ping(countAnswer), PROBE_AFTER_MS);
    this.#waiting.add(reject);
    ask(resolve);
    return promise.finally(() => {
      clearInterval(probe);
      answeredProbes = MAX_PROBES;
      this.#waiting.delete(reject);
    });
  }

  #receive(message: Inbound): void {
    for (const [filter, receive] of this.#receivers) if (matches(filter, message.topic)) receive(message);
  }
}

/** A filter has at most one plus sign. */
function matches(filter: string, topic: string): boolean {
  const at = filter.indexOf("+");
  return at < 0 ? filter === topic : topic.startsWith(filter.slice(0, at)) && topic.endsWith(filter.slice(at + 1));
}
