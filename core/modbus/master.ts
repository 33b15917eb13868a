// The one queue of a port or host. It does no I/O and reads no clock: the caller reports bytes, link changes and the
// time, and calls `handleTime` once `deadlineMs` has passed.
//
// - One request is on the wire at a time, and every submitted transaction gets exactly one `done`.
// - Writes go first and are never repeated, because the device may have acted on one whose reply was lost.
// - A retry goes to the back of the queue, so that a failing unit cannot keep the others waiting.

import type { RingBuffer } from "../ring_buffer.ts";
import { ExceptionCode, type Failure } from "./failure.ts";
import type { Framing } from "./framing.ts";
import type { Request } from "./request.ts";
import { UnitHolds } from "./unit_holds.ts";

export const MAX_QUEUED_WRITES = 64;
const MAX_WRITES_IN_A_ROW = 8;
// A TCP peer that lost power never closes its end, so only missing replies reveal it.
const UNANSWERED_BEFORE_RECONNECT = 3;
const MIN_CONNECT_WAIT_MS = 1000;
const BUSY_PAUSE_MS = 50;

/** A request and how to run it. It may be submitted again once `done` has been called. */
export class Transaction {
  frame: Uint8Array<ArrayBuffer> | undefined;
  retriesLeft = 0;
  done: (failure: Failure | undefined) => void = () => {};

  constructor(readonly request: Request, readonly timeoutMs: number) {}
}

export interface Wire {
  readonly ring: RingBuffer;
  write(frame: Uint8Array<ArrayBuffer>): void;
  /** A unit has answered. */
  markWorking(): void;
  reconnect(): void;
  fail(reason: string): void;
}

export interface WireTiming {
  /** 0 on a socket. */
  characterMs: number;
  /** How long the line must have been quiet before a request. */
  silenceMs: number;
}

export class Master {
  /** When `handleTime` is next needed. */
  deadlineMs = Infinity;
  readonly #queue: Transaction[] = [];
  readonly #holds = new UnitHolds();
  #active: Transaction | undefined;
  #link: "connecting" | "up" | Failure = "connecting";
  #lastByteMs = -Infinity;
  #blockedSinceMs = Infinity;
  #queuedWrites = 0;
  #writesInARow = 0;
  #unansweredInARow = 0;

  constructor(readonly framing: Framing, readonly wire: Wire, readonly timing: WireTiming) {}

  get isAwaitingReply(): boolean {
    return this.#active !== undefined;
  }

  /** `done` may be called before this returns. */
  submit(transaction: Transaction, retries: number, nowMs: number): void {
    if (typeof this.#link === "object") return transaction.done(this.#link);
    if (transaction.request.isWrite) {
      if (this.#queuedWrites >= MAX_QUEUED_WRITES) {
        return transaction.done({ kind: "notSent", reason: `${MAX_QUEUED_WRITES} writes are already waiting` });
      }
      this.#queuedWrites++;
    }
    transaction.retriesLeft = transaction.request.isWrite ? 0 : retries;
    this.#queue.push(transaction);
    this.#advance(nowMs);
  }

  handleBytes(nowMs: number): void {
    this.#lastByteMs = nowMs;
    const verdict = this.framing.parse(this.wire.ring, this.#active?.request);
    if (verdict === "needMore") return;
    if (verdict === "reply") return this.#handleAnswer(undefined, nowMs);
    if (verdict.kind === "exception") return this.#handleAnswer(verdict, nowMs);
    if (verdict.kind !== "outOfStep") return this.#finish(verdict, nowMs);
    this.#link = "connecting";
    this.#finish(verdict, nowMs);
    this.wire.fail(verdict.reason);
  }

  handleTime(nowMs: number): void {
    if (nowMs < this.deadlineMs) return;
    if (this.#active === undefined) return this.#advance(nowMs);

    const { request, timeoutMs } = this.#active;
    const fault = this.framing.diagnose(this.wire.ring);
    const failure: Failure = fault === undefined
      ? { kind: "timeout", reason: `timeout: no reply from unit ${request.unitId} within ${timeoutMs} ms` }
      : { kind: "badReply", reason: fault };
    // The reply may still come, and would pass for the next one. Other units can use the line meanwhile.
    if (!this.framing.hasTransactionIds) this.#holds.recordTimeout(request, nowMs + timeoutMs);
    // A command must not lie in the queue and take effect long after it was given.
    const reason = `unit ${request.unitId} is not answering`;
    this.#failQueued({ kind: "notSent", reason }, (other) => other.isWrite && other.unitId === request.unitId);

    const isSocket = this.timing.characterMs === 0;
    const needsNewConnection = isSocket && ++this.#unansweredInARow >= UNANSWERED_BEFORE_RECONNECT;
    if (needsNewConnection) this.#link = "connecting";
    this.#finish(failure, nowMs);
    if (needsNewConnection) this.wire.reconnect();
  }

  handleLinkUp(nowMs: number): void {
    this.#link = "up";
    this.#unansweredInARow = 0;
    this.#blockedSinceMs = Infinity;
    this.#advance(nowMs);
  }

  /** The link was lost but is expected back at once, so requests wait for it. */
  handleLinkConnecting(nowMs: number): void {
    this.#link = "connecting";
    this.#finish({ kind: "interrupted", reason: "the connection was lost before the reply came" }, nowMs);
  }

  /** Requests fail at once until the link is up again. */
  handleLinkDown(reason: string, nowMs: number): void {
    this.#link = { kind: "notSent", reason };
    this.#failQueued(this.#link, () => true);
    this.#finish({ kind: "interrupted", reason }, nowMs);
  }

  #handleAnswer(exception: Failure | undefined, nowMs: number): void {
    const transaction = this.#active!;
    this.#unansweredInARow = 0;
    this.wire.markWorking();
    if (this.#holds.recordAnswer(transaction.request, exception !== undefined, nowMs + transaction.timeoutMs)) {
      return this.#finish(exception, nowMs);
    }
    this.#active = undefined;
    this.#queue.push(transaction);
    this.#advance(nowMs);
  }

  #finish(failure: Failure | undefined, nowMs: number): void {
    const transaction = this.#active;
    this.#active = undefined;
    if (transaction !== undefined) {
      const isBusy = failure?.kind === "exception" && failure.code === ExceptionCode.busy;
      const mayRetry = failure !== undefined && (isBusy || failure.kind !== "exception");
      if (mayRetry && transaction.retriesLeft > 0 && typeof this.#link !== "object") {
        if (isBusy) this.#holds.hold(transaction.request.unitId, nowMs + BUSY_PAUSE_MS);
        transaction.retriesLeft--;
        this.#queue.push(transaction);
      } else {
        transaction.done(failure);
      }
    }
    this.#advance(nowMs);
  }

  #advance(nowMs: number): void {
    if (this.#active !== undefined) return;
    const index = this.#pickNext(nowMs);
    if (index < 0) {
      this.#blockedSinceMs = Infinity;
      this.deadlineMs = Infinity;
      for (const { request } of this.#queue) {
        this.deadlineMs = Math.min(this.deadlineMs, this.#holds.readyMs(request));
      }
      return;
    }
    const isConnecting = this.#link !== "up";
    const readyMs = isConnecting ? Infinity : this.#lastByteMs + this.timing.silenceMs;
    if (readyMs <= nowMs || (!isConnecting && this.timing.silenceMs === 0)) return this.#send(index, nowMs);

    this.#blockedSinceMs = Math.min(this.#blockedSinceMs, nowMs);
    const { timeoutMs } = this.#queue[index];
    const patienceMs = isConnecting ? Math.max(timeoutMs, MIN_CONNECT_WAIT_MS) : timeoutMs + this.timing.silenceMs;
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
      const { request } = this.#queue[index];
      if (this.#holds.readyMs(request) > nowMs) continue;
      if (request.isWrite === wantsWrite) return index;
      if (fallback < 0) fallback = index;
    }
    return fallback;
  }

  #send(index: number, nowMs: number): void {
    const transaction = index === 0 ? this.#queue.shift()! : this.#queue.splice(index, 1)[0];
    const { request } = transaction;
    const frame = transaction.frame ??= this.framing.wrap(request);
    if (request.isWrite) this.#queuedWrites--;
    this.#writesInARow = request.isWrite ? this.#writesInARow + 1 : 0;
    this.#active = transaction;
    this.#blockedSinceMs = Infinity;
    // At 1200 baud a long reply takes two seconds, which is not the device's fault.
    const wireMs = (frame.length + request.reply.length + this.framing.overheadBytes) * this.timing.characterMs;
    this.deadlineMs = nowMs + wireMs + transaction.timeoutMs;
    this.framing.begin(frame, this.wire.ring);
    this.wire.write(frame);
  }

  #failQueued(failure: Failure, selects: (request: Request) => boolean): void {
    const failed = this.#queue.filter(({ request }) => selects(request));
    for (const transaction of failed) {
      this.#queue.splice(this.#queue.indexOf(transaction), 1);
      if (transaction.request.isWrite) this.#queuedWrites--;
    }
    for (const transaction of failed) transaction.done(failure);
  }
}
