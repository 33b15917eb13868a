import { messageOf } from "../../../base/errors.ts";
import { approximateBytes, type Message, type StoredMessage } from "../../store/message.ts";
import type { Store } from "../../store/store.ts";
import { Hold, type Refused } from "./topic_rejection.ts";

/** What to do with a message that has been taken from the store. */
export type Verdict = "send" | "sendAlone" | "passOver" | "setAside";

const MAX_HOLDS = 2000;
const MAX_KEPT_BYTES = 16 * 1024 * 1024;
// While nothing gets through, each probe may cost a connection, and one says as much as all.
const MAX_DOUBTED_PROBES = 3;
// Finding the topics of what is set aside reads all of it.
const [MIN_SEARCH_INTERVAL_MS, MAX_SEARCH_INTERVAL_MS] = [1000, 120_000];

/**
 * The topics that the broker refuses. Their messages are kept out of the way of the rest, and now and then one is tried,
 * so that a rule that has been mended at the broker needs no visit to the gateway.
 */
export class Holds {
  /** Is called when there may be something new to send. */
  onChange: () => void = () => {};
  readonly #byKey = new Map<string, Hold>();
  /** Those that are not proven, oldest first. */
  #unproven: Hold[] = [];
  #nextProbeMs = Infinity;
  #isFetching = false;
  /** Whether some of what is set aside may have no hold. */
  #hasStrays = true;
  #searchedMs = -Infinity;

  constructor(readonly store: Store, readonly warn: (message: string) => void) {}

  get size(): number {
    return this.#byKey.size;
  }

  /** Whether something has been refused, and nothing has been taken since. */
  get hasDoubts(): boolean {
    return this.#unproven.some(({ state }) => state === "doubted");
  }

  /** Whether it can remember no more refusals, so that only probes may be sent. */
  get isFull(): boolean {
    if (this.#unproven.length === 0) return false;
    const kept = this.#unproven.flatMap(({ oldest, latest }) => [oldest ?? [], latest ?? []].flat());
    return this.#unproven.length >= MAX_HOLDS ||
      kept.reduce((bytes, message) => bytes + approximateBytes(message), 0) >= MAX_KEPT_BYTES;
  }

  /** The longest-standing. */
  get first(): Hold | undefined {
    return this.#byKey.values().next().value;
  }

  has(key: string): boolean {
    return this.#byKey.has(key);
  }

  /** Whether such a message would be held without being tried. */
  covers(message: Omit<Message, "priority">, mustBeProven = false): boolean {
    const hold = this.#byKey.size === 0 ? undefined : this.#byKey.get(message.topic);
    return hold !== undefined && (hold.isProven || !mustBeProven) && hold.isSimilar(message);
  }

  isProbe({ topic, position }: StoredMessage): boolean {
    return this.#byKey.get(topic)?.probe?.position === position;
  }

  verdictOn(message: StoredMessage): Verdict {
    const hold = this.#byKey.size === 0 ? undefined : this.#byKey.get(message.topic);
    if (hold === undefined) return "send";
    if (hold.probe?.position === message.position) {
      return hold.isProven && (!hold.isCostly || hold.refusal.kind === "silence") ? "send" : "sendAlone";
    }
    if (hold.state === "restoring") return "passOver";
    if (!hold.wasRefused(message) && !hold.isSimilar(message)) return "send";
    if (hold.isProven) return "setAside";
    if (!hold.wasRefused(message)) hold.latest = message;
    return "passOver";
  }

  /** Returns what to do with the message. */
  refused(message: StoredMessage, refusal: Refused): "passOver" | "setAside" {
    const hold = this.#byKey.get(message.topic) ?? this.#add(message.topic, refusal.kind === "limit", refusal);
    const { probe } = hold;
    hold.add(message, refusal);
    if (probe?.position === message.position) {
      hold.probe = undefined;
      // Rarely, since one that is taken overtakes the oldest. It keeps a hopeless message from standing in for all.
      hold.triesAnother = probe.isOldest && refusal.kind !== "topic" && (hold.isProven || ++hold.probes % 3 === 0);
      if (hold.advance("probeRefused")) this.#prove(hold);
    }
    if (hold.state !== "contrasted") hold.schedule();
    this.#nextProbeMs = Math.min(this.#nextProbeMs, hold.dueMs);
    return hold.state === "proven" ? "setAside" : "passOver";
  }

  /** Its last refusal has cost the connection. Returns whether there is such a hold. */
  markCostly(key: string): boolean {
    const hold = this.#byKey.get(key);
    if (hold === undefined) return false;
    hold.isCostly = true;
    if (hold.isProven) hold.schedule();
    return true;
  }

  /** The broker has taken this message. */
  accepted(message: StoredMessage): void {
    if (this.#byKey.size === 0) return;
    const hold = this.#byKey.get(message.topic);
    const isProbe = hold?.probe?.position === message.position;
    const isOldest = isProbe && hold.probe!.isOldest;
    if (hold !== undefined && (hold.narrow(message) || isProbe)) {
      if (isProbe) hold.probe = undefined;
      if (isOldest) hold.positions.clear();
      if (hold.isProven) this.#restore(hold);
      else if (isOldest) this.#lift((other) => other === hold || other.state === "doubted");
      else this.store.rewind();
    }
    for (const other of this.#unproven) if (other.advance("othersTaken")) this.#nextProbeMs = other.dueMs = 0;
  }

  /** The probe that is due, if it is in the queue. One that is set aside is put back there, and comes in its turn. */
  takeProbe(): StoredMessage | undefined {
    const nowMs = performance.now();
    if (this.#hasStrays) this.#findStrays(nowMs);
    if (nowMs < this.#nextProbeMs) return undefined;
    const isDue = (hold: Hold): boolean => hold.dueMs <= nowMs;
    const proven = this.#isFetching
      ? undefined
      : this.#byKey.values().find((hold) => hold.state === "proven" && isDue(hold));
    if (proven !== undefined) this.#fetchProbe(proven);
    const hold = this.#unproven.find(isDue);
    if (hold === undefined) {
      const waiting = this.#byKey.values().filter(({ state }) => state !== "restoring");
      this.#nextProbeMs = waiting.reduce((dueMs, hold) => Math.min(dueMs, hold.dueMs), Infinity);
      return undefined;
    }
    if (hold.state === "doubted" && hold === this.#unproven[0]) this.#planSweep();
    const message = (hold.triesAnother && hold.latest) || hold.oldest!;
    hold.probe = { position: message.position, isOldest: message === hold.oldest };
    if (message === hold.latest) hold.latest = undefined;
    hold.triesAnother = false;
    hold.schedule();
    this.store.takeAgain(message);
    return message;
  }

  /** A connection has begun, and may have other limits. */
  connected(): void {
    for (const hold of this.#byKey.values()) {
      if (hold.dueMs === Infinity && hold.refusal.kind === "limit") this.#nextProbeMs = hold.dueMs = 0;
    }
  }

  /** Forgets all, for another broker or other settings. What is set aside is soon probed. */
  clear(): void {
    this.#lift(() => true);
    [this.#hasStrays, this.#searchedMs] = [true, -Infinity];
  }

  #add(key: string, isProven: boolean, refusal: Refused): Hold {
    const hold = new Hold(key, isProven ? "proven" : "doubted", refusal);
    if (this.#byKey.size >= 2 * MAX_HOLDS) {
      this.#hasStrays = this.#byKey.delete(this.#byKey.values().find(({ isProven }) => isProven)?.key ?? "");
    }
    this.#byKey.set(key, hold);
    if (!isProven) this.#unproven.push(hold);
    return hold;
  }

  /** The oldest goes first, and a few of the others in turn right after it. So an outage that ends keeps the order. */
  #planSweep(): void {
    const others = this.#unproven.slice(1).filter(({ state }) => state === "doubted");
    const isCostly = others.some(({ isCostly }) => isCostly);
    others.sort((a, b) => a.cursor - b.cursor).forEach((hold, index) => {
      hold.dueMs = !isCostly || index < MAX_DOUBTED_PROBES - 1 ? 0 : Infinity;
      if (hold.dueMs === 0) hold.cursor = performance.now();
    });
  }

  #prove(hold: Hold): void {
    this.#unproven = this.#unproven.filter((other) => other !== hold);
    const hasOthers = hold.positions.size > 1 || hold.minBytes < Infinity;
    Object.assign(hold, { oldest: undefined, latest: undefined, cursor: 0, triesAnother: false });
    if (hasOthers) this.store.rewind();
  }

  #lift(isLifted: (hold: Hold) => boolean): void {
    const lifted = this.#byKey.values().filter(isLifted).toArray();
    for (const { key } of lifted) this.#byKey.delete(key);
    this.#unproven = this.#unproven.filter(({ key }) => this.#byKey.has(key));
    if (lifted.length === 0) return;
    this.#hasStrays = true;
    this.store.rewind();
  }

  #fetchProbe(hold: Hold): void {
    this.#isFetching = true;
    const isOldest = !hold.triesAnother;
    hold.triesAnother = false;
    hold.schedule();
    this.#run(async () => {
      const after = isOldest ? 0 : hold.cursor;
      const chosen = (position: number): unknown => hold.probe = { position, isOldest };
      const { count, last } = await this.store.settleSetAside(
        "retry",
        { source: hold.key, after, maxMessages: 1 },
        chosen,
      );
      hold.cursor = isOldest ? Math.max(hold.cursor, last) : last;
      if (count === 0 && isOldest) this.#lift((other) => other === hold);
    }, () => this.#isFetching = false);
  }

  #restore(hold: Hold): void {
    if (!hold.advance("restore")) return;
    this.#run(() => this.store.settleSetAside("retry", { source: hold.key }), () => {
      hold.advance("restored");
      hold.dueMs = 0;
      this.#lift((other) => other === hold && hold.positions.size === 0);
      this.store.rewind();
    });
  }

  #findStrays(nowMs: number): void {
    if (nowMs - this.#searchedMs < (this.#byKey.size === 0 ? MIN_SEARCH_INTERVAL_MS : MAX_SEARCH_INTERVAL_MS)) return;
    [this.#hasStrays, this.#searchedMs] = [false, nowMs];
    if (this.store.status().setAside === 0) return;
    this.#run(async () => {
      const keys = await this.store.setAsideSources(MAX_HOLDS);
      const refusal: Refused = { kind: "hangUp", reason: "it was refused earlier" };
      for (const key of keys) if (!this.#byKey.has(key)) this.#add(key, true, refusal);
      this.#hasStrays ||= keys.length === MAX_HOLDS;
    });
  }

  #run(work: () => Promise<unknown>, done?: () => void): void {
    work().catch((error) => {
      this.#hasStrays = true;
      this.warn(`cannot retry the messages that were set aside: ${messageOf(error)}`);
    }).then(
      () => {
        done?.();
        this.#nextProbeMs = 0;
        this.onChange();
      },
    );
  }
}
