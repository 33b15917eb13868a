// Keeps the gateway's retained state true, at as little cost as that can have.

import { recentOriginOf } from "../../admin/new_state.ts";
import { keyIdOf } from "../../admin/upgrade/minisign.ts";
import { epochNowMs } from "../../base/clock.ts";
import { TokenBucket } from "../../base/token_bucket.ts";
import { VERSION } from "../../base/version.ts";
import type { Publication } from "../../pipeline/publish/shaper.ts";
import { identityOf } from "../../pipeline/store/identity.ts";
import type { FleetClient } from "../client.ts";
import type { FleetProblem, FleetState, LastSeen, OrderProgress } from "../state.ts";
import { gatewayTopic, type OrderKind } from "../topics.ts";
import type { FleetSurroundings } from "./surroundings.ts";

const [MAX_PROBLEMS, MAX_PROBLEM_CHARACTERS] = [20, 400];
// A device that comes and goes all day must not spend the data plan.
const NEWS_LIMIT = { burst: 60, perSecond: 1 / 300 };
const MIN_SEEN_MS = 900_000;
// This holds the signs of life to 1 MB a month, however long the list of problems is.
const [SEEN_MS_PER_BYTE, SEEN_OVERHEAD_BYTES] = [2600, 250];
// While the broker is connected, fewer messages than this are only on their way.
const MIN_CONNECTED_BACKLOG = 1000;
const BACKLOG_STEP = 1.25;
const MAX_AWAITED_STATES = 8;
const [PROGRESS_STEPS, MIN_PROGRESS_MS] = [20, 2000];

export class StateReporter {
  /** Of the connection that is being made, or has been. */
  session = "";
  readonly #limit = new TokenBucket(NEWS_LIMIT, performance.now());
  /** By part, the monotonic time since which it has had a problem. */
  #problemsSinceMs = new Map<string, number>();
  #onlineSinceMs: number | undefined;
  #willKey = "";
  #sent: { state: FleetState; atMs: number } | undefined;
  /** The states that the broker may yet give back, oldest first. */
  #payloads: string[] = [];
  #seenDueMs = 0;
  #isSending = false;

  constructor(
    readonly surroundings: FleetSurroundings,
    readonly progress: () => Partial<Record<OrderKind, OrderProgress>>,
  ) {}

  will(): Publication {
    this.session = crypto.randomUUID().slice(0, 8);
    const state = { ...this.#state(), online: false, since: null };
    this.#willKey = lastingKeyOf(state);
    return { topic: this.#topic("state"), payload: JSON.stringify(state), qos: 1, retain: true };
  }

  /** Whether the will would take back a change of the configuration, or the outcome of an order. */
  get isWillOutdated(): boolean {
    const state = this.#sent?.state;
    const isBusy = [state?.push, state?.upgrade].some((each) =>
      each?.state === "trial" || each?.state === "downloading"
    );
    return state !== undefined && !isBusy && !this.#isSending && !this.surroundings.configuration.isOnTrial &&
      lastingKeyOf(state) !== this.#willKey;
  }

  async begin(client: FleetClient, isRenewal: boolean): Promise<void> {
    if (!isRenewal) this.#onlineSinceMs = performance.now();
    this.#payloads = [];
    await this.#send(client, this.#state());
    // Something else can take its place, such as the will of an earlier connection whose end a node notices late.
    await client.subscribe(this.#topic("state"), ({ payload }) => {
      const index = this.#payloads.indexOf(new TextDecoder().decode(payload));
      if (index < 0) this.#sent = undefined;
      else this.#payloads.splice(0, index);
    });
  }

  sayOffline(client: FleetClient): Promise<void> {
    return this.#send(client, { ...this.#state(), online: false, since: this.#epochOf(performance.now()) });
  }

  /** Publishes what is due. */
  async review(client: FleetClient): Promise<void> {
    if (this.#isSending) return;
    const [state, sent, nowMs] = [this.#state(), this.#sent, performance.now()];
    if (sent !== undefined && urgentKeyOf(state) !== urgentKeyOf(sent.state)) return await this.#send(client, state);
    const isNews = sent === undefined || newsKeyOf(state) !== newsKeyOf(sent.state) ||
      this.#isBacklogNews(state.backlog, sent.state.backlog, BACKLOG_STEP);
    if (isNews && this.#limit.waitMs(nowMs) === 0) {
      this.#limit.spend();
      return await this.#send(client, state);
    }
    if (sent === undefined) return;
    const hasProgressed = progressKeyOf(state) !== progressKeyOf(sent.state) && nowMs - sent.atMs >= MIN_PROGRESS_MS;
    const isSeenDue = nowMs >= this.#seenDueMs;
    if (hasProgressed || (isSeenDue && this.#isBacklogNews(state.backlog, sent.state.backlog, 1))) {
      await this.#send(client, state);
    } else if (isSeenDue) await this.#sendSeen(client, state);
  }

  #isBacklogNews(backlog: number, sent: number, step: number): boolean {
    const isOnItsWay = this.surroundings.gateway.uplink?.isConnected && backlog < MIN_CONNECTED_BACKLOG;
    return backlog * step < sent || (backlog > sent * step && !isOnItsWay);
  }

  async #send(client: FleetClient, state: FleetState): Promise<void> {
    this.#isSending = true;
    this.#sent = { state, atMs: performance.now() };
    const payload = JSON.stringify(state);
    this.#payloads = [...this.#payloads.slice(1 - MAX_AWAITED_STATES), payload];
    await Promise.all([
      this.#sendSeen(client, state),
      client.publish(this.#topic("state"), payload, true),
    ])
      .finally(() => this.#isSending = false);
  }

  #sendSeen(client: FleetClient, { backlog, problems, alarms }: FleetState): Promise<void> {
    const nextInMs = Math.max(MIN_SEEN_MS, (JSON.stringify(problems).length + SEEN_OVERHEAD_BYTES) * SEEN_MS_PER_BYTE);
    const seen: LastSeen = { sentOn: this.#epochOf(performance.now()), nextInMs, backlog, problems, alarms };
    this.#seenDueMs = performance.now() + nextInMs;
    return client.publish(this.#topic("seen"), JSON.stringify(seen), true);
  }

  #state(): FleetState {
    const { gateway, configuration, id, group, publicKey } = this.surroundings;
    const identity = identityOf(gateway.store);
    return {
      format: 1,
      id,
      group,
      online: true,
      since: this.#epochOf(this.#onlineSinceMs),
      version: VERSION,
      target: Deno.build.arch,
      configVersion: configuration.status().version,
      backlog: gateway.uplink?.isConnected ? gateway.store.waiting : gateway.store.queued,
      problems: this.#problems(),
      alarms: gateway.alarms().filter(({ active }) => active).length,
      keyId: keyIdOf(publicKey),
      session: this.session,
      stateId: identity?.id,
      stateOrigin: recentOriginOf(identity),
      ...this.progress(),
    };
  }

  /** The fleet's own connection is up whenever this is read at the broker. */
  #problems(): FleetProblem[] {
    const all = this.surroundings.gateway.openProblems()
      .filter(({ part }) => part !== "fleet" || this.#isFleetConnected());
    const before = this.#problemsSinceMs;
    this.#problemsSinceMs = new Map(all.map(({ part }) => [part, before.get(part) ?? performance.now()]));
    const problems = all.slice(0, MAX_PROBLEMS).map(({ part, message }) => ({
      part,
      message: message.slice(0, MAX_PROBLEM_CHARACTERS).toWellFormed(),
      since: this.#epochOf(this.#problemsSinceMs.get(part)),
    }));
    const rest = all.length - problems.length;
    return rest === 0 ? problems : [...problems, { part: "gateway", message: `${rest} more`, since: null }];
  }

  #isFleetConnected(): boolean {
    return (this.surroundings.gateway.services.get("fleet")?.status() as { state?: string })?.state === "connected";
  }

  /** In whole seconds, so that it is the same each time that it is worked out. */
  #epochOf(monotonicMs: number | undefined): number | null {
    if (monotonicMs === undefined || !this.surroundings.gateway.publisher.clock.isTrusted) return null;
    return Math.floor((epochNowMs() - performance.now() + monotonicMs) / 1000) * 1000;
  }

  #topic(leaf: "state" | "seen"): string {
    return gatewayTopic(this.surroundings.account, this.surroundings.id, leaf);
  }
}

function lastingKeyOf({ configVersion, push, upgrade }: FleetState): string {
  const outcomeOf = (order?: OrderProgress): unknown =>
    order?.state !== "waiting" && order && [order.serial, order.state];
  return JSON.stringify([configVersion, outcomeOf(push) || null, outcomeOf(upgrade) || null]);
}

/** What changes only when somebody changes it. */
function urgentKeyOf({ configVersion, push, upgrade }: FleetState): string {
  return JSON.stringify([configVersion, push?.serial, push?.state, upgrade?.serial, upgrade?.state]);
}

/** A count or a time in the text of a problem makes no new one of it. */
function newsKeyOf({ problems, alarms, since, stateOrigin, push, upgrade }: FleetState): string {
  const texts = [
    ...problems.map(({ part, message }) => [part, message.replace(/\d+/g, "")]),
    push?.reason,
    upgrade?.reason,
  ];
  return JSON.stringify([texts, alarms, since === null, stateOrigin]);
}

function progressKeyOf({ push, upgrade }: FleetState): string {
  return [push, upgrade].map((order) => Math.floor(PROGRESS_STEPS * order?.bytes! / order?.totalBytes!)).join();
}
