import { Condition } from "../../base/condition.ts";
import { Emitter } from "../../base/emitter.ts";
import { messageOf, Refusal } from "../../base/errors.ts";
import type { Log } from "../../base/log.ts";
import { NamedTimers } from "../../base/named_timers.ts";
import { waitAtMost } from "../../base/timing.ts";
import type { ClockWatch } from "../publish/clock_watch.ts";
import type { Shaper } from "../publish/shaper.ts";
import { expandTokens } from "../publish/topic.ts";
import { SESSION_STATE_KEY } from "../store/message.ts";
import type { Store } from "../store/store.ts";
import type { Attempt } from "./connect/attempt.ts";
import { AwaitedConnection } from "./connect/awaited_connection.ts";
import { KnownBroker } from "./connect/brokers.ts";
import { reasonAfterLoss, reasonWhileConnected } from "./connect/diagnosis.ts";
import { type Phase, type PhaseEvent, PHASES } from "./connect/phases.ts";
import { announceAbsence, announcePresence } from "./connect/presence.ts";
import { Reconnection } from "./connect/reconnection.ts";
import type { Dialect } from "./dialect.ts";
import type { UplinkEvents } from "./events.ts";
import { Connection } from "./mqtt/connection.ts";
import type { Loss } from "./mqtt/connection_types.ts";
import { MAX_INBOUND_BYTES } from "./mqtt/inbound_packets.ts";
import { sendsElsewhere, subjectOf } from "./mqtt/reasons.ts";
import type { Overtaking } from "./send/overtaking.ts";
import { Sender } from "./send/sender.ts";
import type { UplinkSettings } from "./settings.ts";
import { UPLINK_SEVERITIES, type UplinkState, type UplinkStatus } from "./status.ts";
import { Subscriptions } from "./subscriptions.ts";
import { DIAL_BYTES, handshakeBytes } from "./traffic/allowance.ts";
import { TrafficAccount } from "./traffic/account.ts";
import { TrafficMeter } from "./traffic/traffic_meter.ts";

const [STOP_QUIESCE_MS, CHANGE_QUIESCE_MS] = [1000, 30_000];
const DISCARD_LOG_INTERVAL_MS = 1000;
const PING_WAIT_MS = 2000;
const STABLE_AFTER_MS = 60_000;
const RESUBSCRIBE_MS = 300_000;
// A SAS token is renewed when this share of its life has passed.
const RENEWAL_SHARE = 0.8;
// A connection that a rejected message has ended is made again with no back-off, this many times in a row at most.
const MAX_QUICK_RETRIES = 32;

/** Keeps a connection to one of the brokers. Its phases are in phases.ts. */
export class Uplink {
  readonly events: Emitter<UplinkEvents>;
  readonly subscriptions: Subscriptions;
  readonly traffic: TrafficAccount;
  readonly overtaking: Pick<Overtaking, "onOutdated" | "isAhead">;
  readonly #sender: Sender;
  readonly #timers = new NamedTimers();
  readonly #unreleasedInbound = new Set<number>();
  readonly #counts = { connections: 0, arrived: 0, discarded: 0 };
  #phase: Phase = "idle";
  #brokers: readonly KnownBroker[] = [];
  #lastBroker: KnownBroker | undefined;
  #condition: Condition<UplinkState>;
  #reconnection: Reconnection;
  /** Absent while the uplink is stopped. */
  #dialect: Dialect | undefined;
  #attempt: Attempt | undefined;
  /** Whether the uplink should be connected, so that an attempt follows every loss. */
  #isWanted = false;
  /** False from when the broker ends a connection before answering a ping, until it answers one. */
  #hadAnsweredPing = true;
  #quickRetries = { count: 0, confirmed: 0 };
  #nextDiscardLogMs = 0;
  /** The client id and the broker of the persistent session that the flights belong to, as JSON. */
  #session: string | undefined;
  #closing: Promise<void> | undefined;
  #disconnecting: Promise<void> | undefined;
  readonly #awaited = new AwaitedConnection();

  /** `configure` must follow. */
  constructor(
    public settings: UplinkSettings,
    readonly shaper: Shaper,
    readonly store: Store,
    readonly log: Log,
    clock: Pick<ClockWatch, "isTrusted" | "isAwaited"> = { isTrusted: true, isAwaited: false },
  ) {
    const warn = (message: string): void => log("warn", "uplink", message);
    this.events = new Emitter(warn);
    this.subscriptions = new Subscriptions(shaper.identity, warn);
    this.#sender = new Sender(settings, shaper, store, this.events, log);
    this.overtaking = this.#sender.overtaking;
    this.#sender.awaitsClock = () => clock.isAwaited;
    this.#sender.onTick = () => {
      this.traffic.saveIfDue();
      this.#reviewBroker();
    };
    this.traffic = new TrafficAccount(new TrafficMeter(store, () => clock.isTrusted), {
      queued: () => store.queued,
      confirmed: () => this.#sender.outcomes.confirmed,
      rawSources: () => store.rawSourceCount,
    });
    this.#condition = new Condition<UplinkState>("broker", UPLINK_SEVERITIES, "connecting", log);
    this.#reconnection = new Reconnection(settings.brokers.length, settings);
    this.#session = store.state(SESSION_STATE_KEY);
    store.events.on("opened", () => this.#resumeSavedSession());
  }

  /** Takes new settings while the uplink is stopped. Listeners, subscriptions and flights are kept. */
  async configure(settings: UplinkSettings, brokers?: readonly KnownBroker[]): Promise<void> {
    this.#brokers = brokers ?? await KnownBroker.all(settings);
    this.settings = settings;
    this.#sender.configure(settings);
    this.traffic.setBudget(settings.budget?.mbPerMonth);
    this.#sender.budget = this.traffic.budget;
    const subject = `broker ${this.#brokers.map(({ name }) => name).join(", ")}`;
    this.#condition = new Condition<UplinkState>(subject, UPLINK_SEVERITIES, "connecting", this.log);
    this.#reconnection = new Reconnection(settings.brokers.length, settings);
  }

  get isConnected(): boolean {
    return this.#phase === "sending" || this.#phase === "quiescing";
  }

  /** Whether the broker has granted the dialect's subscriptions. */
  get hearsCommands(): boolean {
    return this.#attempt?.hearsCommands ?? false;
  }

  start(dialect: Dialect): void {
    this.#dialect = dialect;
    this.#isWanted = this.settings.autoConnect;
    if (this.#isWanted) this.#dial();
    else this.#condition.set("disconnected", "mqtt.autoConnect is off, so it waits to be asked to connect");
  }

  /** Tells the uplink that messages get other topics from now on, so that the broker may accept those it rejected. */
  reshape(): void {
    this.#sender.requeueBatch();
    this.#sender.forgetRejectedTopics();
  }

  status(): UplinkStatus {
    this.#showTrouble();
    const { autoConnect, maxReconnectDelayMs: retryIntervalMs } = this.settings;
    const [connected, broker] = [this.isConnected, this.#broker.name];
    const protocol: UplinkStatus["protocol"] = !connected ? null : this.#attempt!.options.version === 5 ? "5" : "3.1.1";
    const counts = { ...this.#counts, confirmed: this.#sender.outcomes.confirmed };
    const link = {
      broker,
      connected,
      protocol,
      autoConnect,
      retryIntervalMs,
      window: this.#sender.window?.size ?? null,
    };
    return { ...this.#condition.report(), ...link, ...counts, ...this.traffic.status() };
  }

  /** Counts an inbound message that is not acted on. At most one a second is logged. */
  discard(reason: string): void {
    this.#counts.discarded++;
    if (performance.now() < this.#nextDiscardLogMs) return;
    this.#nextDiscardLogMs = performance.now() + DISCARD_LOG_INTERVAL_MS;
    this.log("warn", "uplink", `an inbound message is not acted on: ${reason}`);
  }

  /** Resolves once connected, or rejects once each broker has failed. Attempts then go on only with `autoConnect`. */
  async connect(): Promise<void> {
    await this.#disconnecting;
    if (!this.#dialect) throw new Refusal("unavailable", "The uplink is restarting or stopping. Try again shortly.");
    if (this.isConnected) return;
    this.#isWanted = true;
    const promise = this.#awaited.wait(this.#brokers.length);
    this.#dial();
    await promise;
  }

  /** Gives messages in flight up to `quiesceMs` to be confirmed. No attempt is made from then on, until `connect`. */
  disconnect(quiesceMs: number, reason: string | null = "it was asked to disconnect"): Promise<void> {
    this.#isWanted = false;
    this.#timers.cancel("retry");
    this.#awaited.fail(this.#broker.name, "it was asked to disconnect", true);
    return this.#disconnecting ??= this.#disconnectInOrder(quiesceMs).then(() => {
      this.#disconnecting = undefined;
      this.traffic.save("grouped");
      this.#condition.set("disconnected", reason);
    });
  }

  /** Disconnects, after a short wait for the messages in flight, so that a clean restart repeats none. */
  stop(): Promise<void> {
    this.#dialect = undefined;
    // The timer cuts short the longer wait of a `disconnect` that is already under way.
    const timer = setTimeout(() => this.#sender.flights.onIdle(), STOP_QUIESCE_MS);
    return this.disconnect(STOP_QUIESCE_MS, null).finally(() => clearTimeout(timer));
  }

  get #broker(): KnownBroker {
    return this.#brokers[this.#reconnection.brokerIndex];
  }

  /** Returns false, and changes nothing, if the event means nothing in this phase. */
  #step(event: PhaseEvent): boolean {
    const next = PHASES[this.#phase][event];
    this.#phase = next ?? this.#phase;
    this.#sender.isQuiescing = this.#phase === "quiescing";
    return next !== undefined;
  }

  /** With `isClearingSession`, the connection is only there to make the broker forget a session. */
  #dial(isClearingSession = false): void {
    if (!this.#isWanted || !this.#step("dial")) return;
    this.#timers.cancel("retry");
    const [{ settings }, broker] = [this, this.#broker];
    if (broker !== (this.#lastBroker ?? broker)) this.#sender.outcomes.reset();
    this.#lastBroker = broker;
    const { isPlain } = broker.fallback;
    const conversation = isPlain || isClearingSession ? undefined : this.#dialect!.converse({
      resume: () => this.#sender.pump(),
      leaveBroker: (reason) => attempt === this.#attempt && this.#leaveBroker(reason),
      topicsInFlight: () => this.#sender.flights.topics(),
      isBrokerRejecting: () => this.#sender.outcomes.trouble !== undefined,
    });
    const ownWill = settings.will &&
      { ...settings.will, topic: expandTokens(settings.will.topic, this.shaper.identity) };
    const options = broker.options(
      isClearingSession ? undefined : ownWill ?? conversation?.will,
      settings.cleanSession || isClearingSession,
    );
    const attempt = this.#attempt = {
      options,
      conversation,
      isPlain,
      hasAnsweredPing: false,
      ended: new AbortController(),
    } as Attempt;
    const { meter } = this.traffic;
    meter.count(...DIAL_BYTES);
    try {
      attempt.connection = new Connection(broker.dial, options, this.#unreleasedInbound, {
        reached: () => {
          const [sentBytes, receivedBytes] = handshakeBytes(broker.layers);
          meter.count(sentBytes, receivedBytes);
          attempt.handshakeBytes = sentBytes + receivedBytes;
        },
        accepted: (hasSession) => isClearingSession ? this.#sessionCleared() : this.#accept(attempt, hasSession),
        acknowledged: (type, packetId, code, text) => this.#sender.acknowledged(type, packetId, code, text),
        arrived: (inbound) => {
          const message = { ...inbound, wasQueued: !attempt.isSubscribed };
          this.#counts.arrived++;
          conversation?.arrived(message);
          this.events.emit("arrived", message);
        },
        discarded: () => this.discard(`it is longer than ${MAX_INBOUND_BYTES} bytes`),
        writable: () => this.#sender.pump(),
        wrote: (bytes, isAnswered) => meter.wrote(bytes, isAnswered, broker.layers),
        read: (bytes) => meter.read(bytes, broker.layers),
        lost: (loss) => this.#lose(attempt, loss),
      });
    } catch (error) {
      this.#lose(attempt, { reason: messageOf(error), isByBroker: false, stage: "dialling" });
    }
  }

  /** The session that a connection to the present broker has, as `#session` notes it. */
  get #wantedSession(): string {
    const { cleanSession, clientId, brokersShareSessions } = this.settings;
    return JSON.stringify(cleanSession ? null : [clientId, brokersShareSessions ? "" : this.#broker.name]);
  }

  /**
   * Notes the cleared session as the store's own, whatever the next CONNACK says. ThingsBoard says "session present" to
   * every client that has not asked for a clean one.
   */
  #sessionCleared(): void {
    this.#sender.forgetSession();
    this.store.saveState([SESSION_STATE_KEY, this.#session = this.#wantedSession]);
    this.#redial();
  }

  #accept(attempt: Attempt, hasSession: boolean): void {
    const { connection, conversation, isPlain } = attempt;
    const { negotiation, fallback } = this.#broker;
    const { cleanSession } = this.settings;
    this.#step("accept");
    attempt.acceptedMs = performance.now();
    negotiation.accepted(connection.version);
    conversation?.connectSent?.();
    const session = this.#wantedSession;
    const isOtherSession = session !== (this.#session ?? "null") && this.store.isOpen;
    // A session that the store does not know may hold packet ids, and the broker would take new messages for repeats.
    if (hasSession && !cleanSession && isOtherSession) return this.#redial(true);
    if (!hasSession || cleanSession) this.#sender.forgetSession();
    if (isOtherSession) this.store.saveState([SESSION_STATE_KEY, this.#session = session]);

    attempt.isSubscribed = !hasSession;
    this.subscriptions.renew(
      connection,
      conversation?.subscriptions ?? [],
      (isGranted) => this.#subscribed(attempt, isGranted),
    );
    announcePresence(connection, this.settings.will, this.shaper.identity);
    conversation?.begin(connection);
    const quietMs = isPlain ? 0 : fallback.quietMs;
    connection.ping(() => {
      attempt.hasWorked = true;
      if (quietMs > 0) this.#timers.start("quiet", quietMs, () => this.#pingAnswered(attempt));
      else this.#pingAnswered(attempt);
    });
    // After a hang-up, messages wait for a ping's answer. That tells a rejected connection from a rejected message.
    if (isPlain) return;
    if (this.#hadAnsweredPing && !this.#sender.outcomes.rejections.isSerial && quietMs === 0) this.#establish(attempt);
    else this.#timers.start("ping", PING_WAIT_MS + quietMs, () => this.#establish(attempt));
  }

  /** A rule at the broker may be mended while the connection lasts, so what it has refused is asked for again. */
  #subscribed(attempt: Attempt, isGranted: boolean): void {
    Object.assign(attempt, { isSubscribed: true, hearsCommands: isGranted && !attempt.isPlain });
    if (isGranted || attempt !== this.#attempt) return;
    this.#timers.start("resubscribe", RESUBSCRIBE_MS, () => {
      const again = (isGranted: boolean): void => this.#subscribed(attempt, isGranted);
      this.subscriptions.retryReserved(attempt.conversation!.subscriptions, again);
    });
  }

  #pingAnswered(attempt: Attempt): void {
    attempt.hasAnsweredPing = true;
    if (this.#broker.fallback.pingAnswered()) this.#establish(attempt);
    else this.#redial();
  }

  #establish(attempt: Attempt): void {
    if (!this.#step("establish")) return;
    attempt.establishedMs = performance.now();
    this.#counts.connections++;
    this.#showTrouble();
    this.#awaited.succeed();
    const { sas } = this.settings;
    if (sas) this.#timers.start("renewal", RENEWAL_SHARE * sas.lifetimeMs, () => this.#reconnect(attempt, false));
    this.#scheduleReviews(attempt);
    this.#sender.start(attempt);
    if (attempt === this.#attempt) this.events.emit("established", { broker: this.#broker.name });
  }

  /** What has been concluded about a broker may have been the doing of a bad link, so it is tried again on a good one. */
  #scheduleReviews(attempt: Attempt): void {
    const { fallback, negotiation } = this.#broker;
    const reviews = [
      ["dialect", fallback, attempt.isPlain ? fallback.nextReviewMs(this.#dialect?.isManaging) : undefined],
      ["version", negotiation, negotiation.reviewAfterMs(attempt.options.version)],
    ] as const;
    for (const [name, conclusion, delayMs] of reviews) {
      if (delayMs === undefined) continue;
      this.#timers.start(name, delayMs, () => {
        conclusion.noteReview();
        this.#reconnect(attempt, false);
      });
    }
  }

  #showTrouble(): void {
    if (this.#phase !== "sending") return;
    const [{ trouble }, isManaging] = [this.#sender, this.#dialect?.isManaging ?? false];
    this.#condition.set("connected", reasonWhileConnected(this.#attempt!, trouble, this.#broker.sharedId, isManaging));
  }

  /** Leaves a broker that accepts nothing, and returns from a fallback broker once the first can be reached. */
  #reviewBroker(): void {
    const attempt = this.#attempt!;
    const { outcomes } = this.#sender;
    this.#showTrouble();
    if (this.#phase !== "sending" || this.#brokers.length === 1) return;
    if (outcomes.shouldFailOver) return this.#leaveBroker(outcomes.trouble!.cause);
    if (performance.now() - attempt.establishedMs! > STABLE_AFTER_MS) this.#reconnection.noteStable();
    if (this.#reconnection.brokerIndex === 0 || this.#dialect?.choosesBroker) return;
    this.#timers.start("return", this.#reconnection.returnDelayMs, async () => {
      if (await this.#brokers[0].isReachable(attempt.ended.signal)) this.#reconnect(attempt, true);
    });
  }

  /**
   * Disconnects in order and dials again. It stays connected if a change of broker could make a message arrive twice.
   */
  async #reconnect(attempt: Attempt, isToFirst: boolean): Promise<void> {
    if (attempt !== this.#attempt || !this.#step("quiesce")) return;
    await this.#drain(CHANGE_QUIESCE_MS);
    if (attempt !== this.#attempt || !this.#isWanted) return;
    if (isToFirst && !this.#sender.flights.isSettled) return void this.#step("resume");
    this.#announceDisconnect(attempt);
    this.#condition.set("connecting");
    this.#redial();
    if (isToFirst) this.#reconnection.returnToFirst();
    this.events.emit("disconnected", {});
  }

  /** Takes up the session and the flights of a store that could not be opened at the start, and now has been. */
  #resumeSavedSession(): void {
    this.#redial();
    this.#sender.flights.forgetSession(true, () => false);
    this.#sender.flights.resume(this.store.takeSavedFlights());
    this.#session = this.store.state(SESSION_STATE_KEY);
    // What the store has set aside has not been listed yet.
    this.#sender.forgetRejectedTopics();
  }

  #leaveBroker(reason: string): void {
    const attempt = this.#attempt!;
    this.#announceDisconnect(attempt);
    this.#closeThen(() => this.#retryAfter(this.#reconnection.next(undefined)));
    this.#reportLoss(attempt, reason);
  }

  #announceDisconnect({ connection, conversation }: Attempt): void {
    conversation?.announceDisconnect();
    announceAbsence(connection, this.settings.will, this.shaper.identity);
  }

  /** Ends the connection in order, and makes another after the shortest delay. */
  #redial(isClearingSession = false): void {
    this.#closeThen(() => this.#retryAfter(this.#reconnection.shortestDelayMs(), isClearingSession));
  }

  #closeThen(next: () => void): void {
    const attempt = this.#attempt;
    if (attempt === undefined || !this.#step("leave")) return;
    this.#endAttempt(attempt);
    this.#closing = attempt.connection.close(attempt.conversation?.disconnectCode).then(() => {
      this.#step("close");
      next();
    });
  }

  #lose(attempt: Attempt, loss: Loss): void {
    const { hasAnsweredPing, acceptedMs, establishedMs, options: { version, will } } = attempt;
    const { negotiation, fallback, sharedId } = this.#broker;
    const { outcomes } = this.#sender;
    this.#step("lose");
    const isDueToMessage = this.#endAttempt(attempt, loss);
    this.traffic.saveIfDue();
    if (isDueToMessage) sharedId.clear();
    else if (attempt.hasWorked) sharedId.lost(loss, performance.now() - acceptedMs!, performance.now());
    if (acceptedMs === undefined && negotiation.failed(version, loss, will)) {
      return this.#retryAfter(this.#reconnection.shortestDelayMs());
    }
    if (loss.stage === "opened") attempt.conversation?.connectSent?.();
    const brokerBlamedClient = loss.isByBroker && !["load", "broker"].includes(subjectOf(loss.code));
    this.#hadAnsweredPing = hasAnsweredPing || (this.#hadAnsweredPing && !brokerBlamedClient);
    if (brokerBlamedClient && this.#dialect?.isOptional) {
      if (!hasAnsweredPing) fallback.refused();
      else if (!attempt.isPlain) fallback.hungUp(performance.now() - acceptedMs!);
      else if (sharedId.trouble(performance.now()) !== undefined) fallback.hungUpOnPlain();
    }
    const isRefusalOf5 = loss.stage === "opened" && loss.code === undefined && this.settings.version === 5;
    this.#reportLoss(
      attempt,
      isRefusalOf5 ? `${loss.reason}. It may not speak MQTT 5: remove mqtt.version.` : loss.reason,
    );
    this.#awaited.fail(this.#broker.name, loss.reason, false);
    this.#isWanted &&= this.settings.autoConnect || this.#awaited.isAwaited;
    if (this.#quickRetries.confirmed !== outcomes.confirmed) {
      this.#quickRetries = { count: 0, confirmed: outcomes.confirmed };
    }
    if (isDueToMessage && this.#quickRetries.count++ < MAX_QUICK_RETRIES) this.#reconnection.reset();
    const triesNextBroker = !hasAnsweredPing || establishedMs === undefined || outcomes.shouldFailOver ||
      sendsElsewhere(loss.code);
    const delayMs = this.#reconnection.next(triesNextBroker ? undefined : performance.now() - establishedMs);
    const wastedBytes = establishedMs === undefined && !this.#awaited.isAwaited ? attempt.handshakeBytes ?? 0 : 0;
    this.#retryAfter(Math.max(delayMs, this.traffic.budget?.retryDelayMs(wastedBytes) ?? 0));
    this.#sender.flights.onIdle();
  }

  #reportLoss(attempt: Attempt, reason: string): void {
    const whole = reasonAfterLoss(attempt, reason, this.#sender.outcomes.trouble, this.#broker.sharedId);
    this.#condition.set("disconnected", this.#brokers.length > 1 ? `${this.#broker.name}: ${whole}` : whole);
    if (attempt.establishedMs !== undefined) this.events.emit("lost", { reason });
  }

  #retryAfter(delayMs: number, isClearingSession = false): void {
    if (this.#isWanted) this.#timers.start("retry", delayMs, () => this.#dial(isClearingSession));
  }

  /** Returns whether the loss was caused by a message, and not by the link. */
  #endAttempt(attempt: Attempt, loss?: Loss): boolean {
    this.#attempt = undefined;
    this.#timers.cancelAll();
    attempt.ended.abort();
    attempt.conversation?.end();
    this.subscriptions.disconnected();
    const isDueToMessage = this.#sender.stop(loss);
    if (this.settings.cleanSession) this.#sender.forgetSession();
    return isDueToMessage;
  }

  /** Waits until no flight is active, or for `limitMs`. */
  async #drain(limitMs: number): Promise<void> {
    const { flights } = this.#sender;
    const before = flights.onIdle;
    if (flights.size > 0) {
      await waitAtMost(
        limitMs,
        new Promise<void>((resolve) => flights.onIdle = () => resolve(before())),
      );
    }
    flights.onIdle = () => {};
  }

  async #disconnectInOrder(quiesceMs: number): Promise<void> {
    const attempt = this.#attempt;
    const wasConnected = this.isConnected;
    if (wasConnected) {
      this.#step("quiesce");
      this.#condition.set("disconnecting");
      this.events.emit("disconnecting", {});
      await this.#drain(quiesceMs);
      if (attempt !== this.#attempt) return await this.#closing;
    }
    if (attempt?.acceptedMs !== undefined) this.#announceDisconnect(attempt);
    this.#closeThen(() => {});
    await this.#closing;
    if (wasConnected) this.events.emit("disconnected", {});
  }
}
