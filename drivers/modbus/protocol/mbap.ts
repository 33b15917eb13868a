import { hex } from "../../../core/base/text.ts";
import type { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { agreesSoFar, type Framing, judgePdu, mismatchHint, type ParseResult } from "./framing.ts";
import { EXCEPTION_FLAG, MAX_PDU_BYTES, type Request } from "./request.ts";
import { ifItAlwaysDoes, type ReplyChecks } from "./tolerances.ts";

// | transaction id (2) | protocol 0 (2) | length of the rest (2) | unit id (1) | PDU
const PROTOCOL_OFFSET = 2;
const LENGTH_OFFSET = 4;
export const UNIT_OFFSET = 6;
export const HEADER_BYTES = 7;
const SHOWN_BYTES = 14;
const EXCEPTION_PDU_BYTES = 2;
const MAX_STALE_IDS = 1000;

export function mbapFrame(unitId: number, pdu: Uint8Array, transactionId = 0): Uint8Array<ArrayBuffer> {
  return Uint8Array.of(transactionId >> 8, transactionId, 0, 0, 0, pdu.length + 1, unitId, ...pdu);
}

/** From the whole header at the front of the ring. Nothing if that cannot be a header. */
export function mbapPduBytes(ring: RingBuffer): number | undefined {
  const pduBytes = ring.uint16At(LENGTH_OFFSET) - 1;
  return ring.uint16At(PROTOCOL_OFFSET) === 0 && pduBytes >= 1 && pduBytes <= MAX_PDU_BYTES ? pduBytes : undefined;
}

/** Modbus TCP framing. Each attempt has its own transaction id, so a late reply is recognised and discarded. */
export class MbapFraming implements Framing {
  readonly hasTransactionIds: boolean;
  readonly sawBadChecksum = false;
  discardedBytes = 0;
  readonly #checksUnitId: boolean;
  readonly #checksLength: boolean;
  #transactionId = 0;
  #otherReply: string | undefined;

  constructor({ checkTransactionId = true, checkUnitId = true, checkLength = true }: ReplyChecks = {}) {
    this.#checksLength = checkLength;
    this.hasTransactionIds = checkTransactionId;
    this.#checksUnitId = checkUnitId;
  }

  frameBytes(pduBytes: number): number {
    return HEADER_BYTES + pduBytes;
  }

  wrap({ unitId, pdu }: Request): Uint8Array<ArrayBuffer> {
    return mbapFrame(unitId, pdu);
  }

  begin(frame: Uint8Array): void {
    this.#transactionId = (this.#transactionId + 1) & 0xffff;
    frame[0] = this.#transactionId >> 8;
    frame[1] = this.#transactionId & 0xff;
    this.#otherReply = undefined;
  }

  parse(ring: RingBuffer, request: Request | undefined): ParseResult {
    if (!this.#checksLength) return this.#parseWithoutLength(ring, request);
    while (ring.length >= HEADER_BYTES) {
      const pduBytes = mbapPduBytes(ring);
      if (pduBytes === undefined) {
        const fix = "Check the port number and the framing. If the device sends a greeting, set connectDelayMs.";
        return { kind: "outOfStep", reason: `not Modbus TCP (received ${show(ring, HEADER_BYTES)}). ${fix}` };
      }
      const frameBytes = HEADER_BYTES + pduBytes;
      const isAwaited = request !== undefined && this.#hasAwaitedId(ring);
      // Some devices give an exception the length of the reply that it replaces.
      if (isAwaited && ring.length === HEADER_BYTES + EXCEPTION_PDU_BYTES && isExceptionTo(request, ring)) {
        return this.#take(ring, request, EXCEPTION_PDU_BYTES);
      }
      if (ring.length < frameBytes) break;
      if (isAwaited) {
        const verdict = this.#take(ring, request, pduBytes);
        // With no checksum, only what follows can show that a reply was cut short and filled up by another.
        if (ring.length < HEADER_BYTES || this.#startsWithEarlierReply(ring)) return verdict;
        return {
          kind: "outOfStep",
          reason: `the reply is followed by stray bytes (received ${show(ring, ring.length)})`,
        };
      }
      // A late reply's id changes every time, and a reason that changes is logged every time.
      this.#otherReply = ring.uint16At(0) !== 0 && this.#startsWithEarlierReply(ring)
        ? "only a reply to another request came. If the device is slow, raise timeoutMs."
        : `the reply has the wrong transaction id (received ${show(ring, HEADER_BYTES + 1)} ...). ` +
          ifItAlwaysDoes("checkTransactionId");
      this.discardedBytes += frameBytes;
      ring.skip(frameBytes);
    }
    return "needMore";
  }

  diagnose(ring: RingBuffer, request?: Request): string | undefined {
    if (ring.length === 0) return this.#otherReply;
    const received = `(received ${show(ring, ring.length)})`;
    const isWhole = request !== undefined && ring.length === HEADER_BYTES + request.reply.length;
    return isWhole && this.#checksLength
      ? `the reply gives a wrong length ${received}. ${ifItAlwaysDoes("checkLength")}`
      : `incomplete reply ${received}`;
  }

  /** Finds the reply by its header, as RTU does, and skips whatever lies around it. */
  #parseWithoutLength(ring: RingBuffer, request: Request | undefined): ParseResult {
    for (; ring.length > (request === undefined ? 0 : HEADER_BYTES); ring.skip(1)) {
      if (request !== undefined && this.#hasAwaitedId(ring) && ring.uint16At(PROTOCOL_OFFSET) === 0) {
        const isException = isExceptionTo(request, ring);
        if (isException || agreesSoFar(ring, HEADER_BYTES, request.replyPrefix)) {
          const pduBytes = isException
            ? EXCEPTION_PDU_BYTES
            : request.measureReply?.(ring.copyTo(new Uint8Array(ring.length - HEADER_BYTES), HEADER_BYTES)) ??
              request.reply.length;
          return ring.length < HEADER_BYTES + pduBytes ? "needMore" : this.#take(ring, request, pduBytes);
        }
      }
      this.discardedBytes++;
      this.#otherReply = "only bytes that do not answer the request came. Look at the trace.";
    }
    return "needMore";
  }

  #hasAwaitedId(ring: RingBuffer): boolean {
    return !this.hasTransactionIds || ring.uint16At(0) === this.#transactionId;
  }

  #take(ring: RingBuffer, request: Request, pduBytes: number): ParseResult {
    const verdict = this.#judge(ring, request, pduBytes);
    ring.skip(HEADER_BYTES + pduBytes);
    return verdict;
  }

  #startsWithEarlierReply(ring: RingBuffer): boolean {
    const age = (this.#transactionId - ring.uint16At(0)) & 0xffff;
    return mbapPduBytes(ring) !== undefined && (age <= MAX_STALE_IDS || !this.hasTransactionIds);
  }

  #judge(ring: RingBuffer, request: Request, pduBytes: number): ParseResult {
    const isFromUnit = ring.at(UNIT_OFFSET) === request.unitId || !this.#checksUnitId;
    const isAsForeseen = request.measureReply === undefined && pduBytes === request.reply.length;
    if (isFromUnit && isAsForeseen && agreesSoFar(ring, HEADER_BYTES, request.replyPrefix)) {
      // With no transaction ids, the master needs a copy to know a duplicate by.
      if (request.isDecodedAtOnce) request.landed = this.hasTransactionIds ? ring.landedFrom(HEADER_BYTES) : undefined;
      if (request.landed === undefined) ring.copyTo(request.reply, HEADER_BYTES);
      return "reply";
    }
    const pdu = ring.copyTo(new Uint8Array(pduBytes), HEADER_BYTES);
    request.landed = undefined;
    const verdict = isFromUnit && judgePdu(request, pdu);
    if (verdict) return verdict;
    const received = show(ring, 1 + pduBytes, UNIT_OFFSET);
    const hasWrongLength = isFromUnit && pduBytes !== request.reply.length &&
      agreesSoFar(ring, HEADER_BYTES, request.replyPrefix);
    const fix = hasWrongLength
      ? `. It gives a wrong length. ${ifItAlwaysDoes("checkLength")}`
      : mismatchHint(request, isFromUnit ? undefined : ring.at(UNIT_OFFSET), pdu);
    return { kind: "badReply", reason: `the reply does not match the request (received ${received})${fix}` };
  }
}

function isExceptionTo({ pdu }: Request, ring: RingBuffer): boolean {
  return ring.at(HEADER_BYTES) === (pdu[0] | EXCEPTION_FLAG);
}

function show(ring: RingBuffer, count: number, offset = 0): string {
  return hex(ring.copyTo(new Uint8Array(Math.min(count, SHOWN_BYTES)), offset)) + (count > SHOWN_BYTES ? " ..." : "");
}
