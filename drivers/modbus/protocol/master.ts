// The one queue of a port or host. It does no I/O and reads no clock: the caller reports bytes, link changes and the
// time, and calls `handleTime` once `deadlineMs` has passed.
//
// - One request is on the wire at a time, and every submitted transaction gets exactly one `done`.
// - Writes go first and are never repeated, because the device may have acted on one whose reply was lost.
// - A retry goes to the back of the queue, so that a failing unit cannot keep the others waiting.

import type { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { EchoFilter } from "./echo.ts";
import { ExceptionCode, isException, type ModbusFailure } from "./failure.ts";
import type { Framing } from "./framing.ts";
import { MAX_PDU_BYTES } from "./request.ts";
import type { Transaction } from "./transaction.ts";
import { UnitCooldowns } from "./unit_cooldowns.ts";

export const MAX_QUEUED_WRITES = 64;
const MAX_WRITES_IN_A_ROW = 8;
// A TCP peer that lost power never closes its end, so only missing replies reveal it.
const UNANSWERED_BEFORE_RECONNECT = 3;
const MIN_CONNECT_WAIT_MS = 1000;
const BUSY_PAUSE_MS = 50;
/** How long devices get to act on a broadcast. */
const TURNAROUND_MS = 100;
// How long to listen on after what may be a duplicate: this, and a few times as long as the unit took before.
const MIN_DUPLICATE_WAIT_MS = 20;
const DUPLICATE_WAIT_RESPONSES = 3;

export interface Wire {
  readonly ring: RingBuffer;
  write(frame: Uint8Array<ArrayBuffer>): void;
  /** A unit has answered. */
  markWorking(): void;
  reconnect(): void;
  fail(reason: string): void;
}

export interface WireTraits {
  /** 0 on a socket. */
  characterMs: number;
  /** How long the line must have been quiet before a request. */
  silenceMs: number;
  /** Whether requests come back. If absent, it is learnt from reads. */
  echo?: boolean;
  /** How long a new connection is left alone. Whatever arrives meanwhile is dropped. */
  connectDelayMs?: number;
}

export class Master {
  /** When `handleTime` is next needed. */
  deadlineMs = Infinity;
  readonly #queue: Transaction[] = [];
  readonly #cooldowns = new UnitCooldowns();
  readonly #echo: EchoFilter;
  #active: Transaction | undefined;
  #sentMs = 0;
  #discardedBeforeAttempt = 0;
  /** The latest read that was answered, where replies do not name their request. */
  #previous: Transaction | undefined;
  /** When the active read got what may be a duplicate of the previous reply. */
  #twinMs: number | undefined;
  #warmMs = 0;
  #isConnectionUsed = false;
  #link: "connecting" | "up" | ModbusFailure = "connecting";
  #lastByteMs = -Infinity;
  #blockedSinceMs = Infinity;
  #queuedWrites = 0;
  #writesInARow = 0;
  #unansweredInARow = 0;

  constructor(readonly framing: Framing, readonly wire: Wire, readonly traits: WireTraits) {
    this.#echo = new EchoFilter(traits.echo);
  }

  get isIdle(): boolean {
    return this.#active === undefined && this.#queue.length === 0;
  }

  get isAwaitingReply(): boolean {
    return this.#active !== undefined;
  }

  /** `done` may be called before this returns. */
  submit(transaction: Transaction, retries: number, nowMs: number): void {
    if (typeof this.#link === "object") return transaction.done(this.#link);
    if (transaction.rank === "write") {
      if (this.#queuedWrites >= MAX_QUEUED_WRITES) {
        return transaction.done({ kind: "notSent", reason: `${MAX_QUEUED_WRITES} writes are already waiting` });
      }
      this.#queuedWrites++;
    }
    transaction.retriesLeft = transaction.request.isWrite ? 0 : retries;
    if (transaction.rank === "next") this.#queue.unshift(transaction);
    else this.#queue.push(transaction);
    this.#advance(nowMs);
  }

  handleBytes(nowMs: number): void {
    const { framing, wire: { ring } } = this;
    this.#lastByteMs = nowMs;
    if (nowMs < this.#warmMs) return ring.clear();
    const request = this.#active?.request.reply.length ? this.#active.request : undefined;
    if (request !== undefined && !this.#echo.strip(ring)) return;
    const discardedBytes = framing.discardedBytes;
    const verdict = framing.parse(ring, request);
    if (framing.discardedBytes !== discardedBytes) this.#cooldowns.recordStrayBytes(nowMs);
    if (verdict === "needMore") return;
    if (verdict === "reply") return this.#handleReply(nowMs);
    if (verdict.kind === "exception") return this.#handleAnswer(verdict, nowMs, nowMs);
    if (verdict.kind !== "outOfStep") return this.#giveUp(verdict, nowMs);
    this.#link = "connecting";
    this.#giveUp(verdict, nowMs);
    this.wire.fail(verdict.reason);
  }

  handleTime(nowMs: number): void {
    if (nowMs < this.deadlineMs) return;
    if (this.#active === undefined) return this.#advance(nowMs);
    const { request, timeoutMs } = this.#active;
    if (request.reply.length === 0) {
      return this.#finish({ kind: "unconfirmed", reason: "sent, unconfirmed: no device answers this request" }, nowMs);
    }
    // No second reply has even begun. One byte may be the noise of a line that is let go.
    if (this.#twinMs !== undefined && !this.framing.sawBadChecksum && this.wire.ring.length < 2) {
      this.#active.twinReply = request.reply.slice();
      return this.#handleAnswer(undefined, this.#twinMs, nowMs);
    }

    // A reply can equal the start of its own request, and has then been held back as the start of an echo.
    if (this.#echo.giveUp() && this.framing.parse(this.wire.ring, request) === "reply") {
      return this.#handleAnswer(undefined, this.#lastByteMs, nowMs);
    }

    const bytesFault = this.framing.diagnose(this.wire.ring, request);
    const fault = this.#echo.diagnose() ?? bytesFault;
    const failure: ModbusFailure = fault === undefined
      ? { kind: "timeout", reason: `timeout: no reply from unit ${request.unitId} within ${timeoutMs} ms` }
      : { kind: "badReply", reason: fault };
    // The reply may still come, and would pass for the next one. Other units can use the line meanwhile.
    if (!this.framing.hasTransactionIds) this.#cooldowns.start(request.unitId, nowMs + timeoutMs);
    // A command must not lie in the queue and take effect long after it was given.
    const reason = `unit ${request.unitId} is not answering`;
    this.#failQueued(
      { kind: "notSent", reason },
      (other) => other.rank !== "read" && other.request.unitId === request.unitId,
    );

    const isSocket = this.traits.characterMs === 0;
    const needsNewConnection = isSocket && ++this.#unansweredInARow >= UNANSWERED_BEFORE_RECONNECT;
    if (needsNewConnection) this.#link = "connecting";
    this.#giveUp(failure, nowMs);
    if (needsNewConnection) this.wire.reconnect();
  }

  handleLinkUp(nowMs: number): void {
    this.#link = "up";
    this.#isConnectionUsed = false;
    this.#warmMs = nowMs + (this.traits.connectDelayMs ?? 0);
    this.#unansweredInARow = 0;
    this.#blockedSinceMs = Infinity;
    this.#advance(nowMs);
  }

  /** The link was lost but is expected back at once, so requests wait for it. */
  handleLinkConnecting(nowMs: number): void {
    this.#link = "connecting";
    this.#giveUp({ kind: "interrupted", reason: "the connection was lost before the reply came" }, nowMs);
  }

  /** Requests fail at once until the link is up again. */
  handleLinkDown(reason: string, nowMs: number): void {
    this.#link = { kind: "notSent", reason };
    this.#failQueued(this.#link, () => true);
    this.#giveUp({ kind: "interrupted", reason }, nowMs);
  }

  // A reply that equals the one before, which answered another read, may be a duplicate with the true one behind it.
  #handleReply(nowMs: number): void {
    const transaction = this.#active!;
    const { request } = transaction;
    const previous = this.#previous?.request;
    const isTwin = previous !== undefined && previous !== request && previous.unitId === request.unitId &&
      areEqual(previous.reply, request.reply) && !areEqual(previous.pdu, request.pdu);
    if (!isTwin) transaction.twinReply = undefined;
    if (!isTwin || (transaction.twinReply !== undefined && areEqual(transaction.twinReply, request.reply))) {
      return this.#handleAnswer(undefined, nowMs, nowMs);
    }
    this.#twinMs = nowMs;
    const waitMs = MIN_DUPLICATE_WAIT_MS + DUPLICATE_WAIT_RESPONSES * transaction.counts.lastResponseMs;
    this.deadlineMs = Math.min(this.deadlineMs, nowMs + waitMs);
    this.handleBytes(nowMs);
  }

  #handleAnswer(exception: ModbusFailure | undefined, answeredMs: number, nowMs: number): void {
    const transaction = this.#active!;
    const { request, timeoutMs } = transaction;
    this.#unansweredInARow = 0;
    this.wire.markWorking();
    if (!this.framing.hasTransactionIds) this.#previous = exception || request.isWrite ? undefined : transaction;
    if (this.#cooldowns.recordAnswer(request, exception !== undefined, timeoutMs, nowMs)) {
      transaction.counts.recordAnswer(answeredMs - this.#sentMs);
      return this.#finish(exception, nowMs);
    }
    if (request.isWrite) {
      return this.#finish({ kind: "badReply", reason: "the reply may be an earlier request's" }, nowMs);
    }
    this.#active = undefined;
    // At the front, or a read that the unit ignores could cast doubt on this one every time.
    this.#enqueueAgain(transaction, 0);
    this.#advance(nowMs);
  }

  /** Ends an attempt whose reply may yet arrive. */
  #giveUp(failure: ModbusFailure, nowMs: number): void {
    if (this.#active !== undefined && !this.framing.hasTransactionIds) {
      this.#cooldowns.recordUnanswered(this.#active.request);
    }
    this.#finish(failure, nowMs);
  }

  #finish(failure: ModbusFailure | undefined, nowMs: number): void {
    const transaction = this.#active;
    this.#active = undefined;
    if (transaction !== undefined) {
      const { counts } = transaction;
      counts.skippedBytes += this.framing.discardedBytes - this.#discardedBeforeAttempt;
      if (this.framing.sawBadChecksum && failure?.kind === "badReply") counts.crcErrors++;
      const isBusy = isException(failure, ExceptionCode.busy);
      const mayRetry = failure !== undefined && (isBusy || failure.kind !== "exception");
      if (mayRetry && transaction.retriesLeft > 0 && typeof this.#link !== "object") {
        if (isBusy) this.#cooldowns.start(transaction.request.unitId, nowMs + BUSY_PAUSE_MS);
        transaction.retriesLeft--;
        this.#enqueueAgain(transaction, this.#queue.length);
      } else {
        transaction.done(failure);
      }
    }
    this.#advance(nowMs);
  }

  #enqueueAgain(transaction: Transaction, index: number): void {
    transaction.counts.retries++;
    if (transaction.rank === "write") this.#queuedWrites++;
    this.#queue.splice(index, 0, transaction);
  }

  #advance(nowMs: number): void {
    if (this.#active !== undefined) return;
    const index = this.#pickNext(nowMs);
    if (index < 0) {
      this.#blockedSinceMs = Infinity;
      this.deadlineMs = Infinity;
      for (const { request } of this.#queue) {
        this.deadlineMs = Math.min(this.deadlineMs, this.#cooldowns.readyMs(request));
      }
      return;
    }
    const { timeoutMs, gapMs } = this.#queue[index];
    const isConnecting = this.#link !== "up";
    if (!isConnecting && nowMs < this.#warmMs) {
      this.deadlineMs = this.#warmMs;
      return;
    }
    const silenceMs = this.traits.silenceMs + gapMs;
    const readyMs = isConnecting ? Infinity : this.#lastByteMs + silenceMs;
    if (readyMs <= nowMs) return this.#send(index, nowMs);

    this.#blockedSinceMs = Math.min(this.#blockedSinceMs, nowMs);
    const patienceMs = isConnecting ? Math.max(timeoutMs, MIN_CONNECT_WAIT_MS) : timeoutMs + silenceMs;
    this.deadlineMs = Math.min(readyMs, this.#blockedSinceMs + patienceMs);
    if (nowMs < this.deadlineMs) return;

    this.#blockedSinceMs = Infinity;
    this.deadlineMs = Infinity;
    const reason = isConnecting
      ? `timeout: not connected within ${patienceMs} ms`
      : "the line is never silent. Look for a second master, or for noise.";
    this.#failQueued({ kind: "notSent", reason }, () => true);
  }

  /** The oldest write or read whose unit is not held, or -1. */
  #pickNext(nowMs: number): number {
    const wantsWrite = this.#queuedWrites > 0 && this.#writesInARow < MAX_WRITES_IN_A_ROW;
    let fallback = -1;
    for (let index = 0; index < this.#queue.length; index++) {
      const { request, rank } = this.#queue[index];
      if (this.#cooldowns.readyMs(request) > nowMs) continue;
      if (rank === "next" || (rank === "write") === wantsWrite) return index;
      if (fallback < 0) fallback = index;
    }
    return fallback;
  }

  #send(index: number, nowMs: number): void {
    const { ring } = this.wire;
    if (ring.length > 0) this.framing.parse(ring, undefined);
    // Half an MBAP frame would swallow the start of the reply.
    if (ring.length > 0 && this.#isConnectionUsed) {
      this.handleLinkConnecting(nowMs);
      return this.wire.reconnect();
    }
    this.#isConnectionUsed = true;
    const transaction = index === 0 ? this.#queue.shift()! : this.#queue.splice(index, 1)[0];
    const { request } = transaction;
    const frame = transaction.frame ??= this.framing.wrap(request);
    if (transaction.rank === "write") this.#queuedWrites--;
    this.#writesInARow = transaction.rank === "read" ? 0 : this.#writesInARow + 1;
    this.#active = transaction;
    this.#blockedSinceMs = Infinity;
    this.#sentMs = nowMs;
    this.#twinMs = undefined;
    this.#cooldowns.recordSent(request, nowMs);
    // At 1200 baud a long reply takes two seconds, which is not the device's fault.
    const replyBytes = this.framing.frameBytes(request.measureReply ? MAX_PDU_BYTES : request.reply.length);
    const wireMs = (frame.length + replyBytes) * this.traits.characterMs;
    this.deadlineMs = nowMs + wireMs + (request.reply.length === 0 ? TURNAROUND_MS : transaction.timeoutMs);
    this.framing.begin(frame);
    this.#discardedBeforeAttempt = this.framing.discardedBytes;
    this.#echo.begin(frame, request);
    this.wire.write(frame);
  }

  #failQueued(failure: ModbusFailure, selects: (transaction: Transaction) => boolean): void {
    const failed = this.#queue.filter(selects);
    for (const transaction of failed) {
      this.#queue.splice(this.#queue.indexOf(transaction), 1);
      if (transaction.rank === "write") this.#queuedWrites--;
    }
    for (const transaction of failed) transaction.done(failure);
  }
}

function areEqual(left: Uint8Array, right: Uint8Array): boolean {
  return left.length === right.length && left.every((byte, index) => byte === right[index]);
}
