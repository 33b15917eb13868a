import { hex } from "../../../core/base/text.ts";
import type { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { exceptionFailure, type ModbusFailure } from "./failure.ts";
import { EXCEPTION_FLAG, type Request } from "./request.ts";
import { ifItAlwaysDoes, type ReplyChecks } from "./tolerances.ts";

export const FRAMING_NAMES = ["rtu", "ascii", "tcp"] as const;
export type FramingName = typeof FRAMING_NAMES[number];

const SHOWN_BYTES = 12;
/** Enough for the longest ASCII frame. */
const KEPT_BYTES = 520;

/** "reply" means that the request's `reply` has been filled, or its `landed` set. */
export type ParseResult = "reply" | "needMore" | ModbusFailure;

/** How PDUs are wrapped on the wire. It knows nothing of the transport, and one instance serves one link. */
export interface Framing {
  /** Whether a reply names its request. If not, a late one could pass for the next. */
  readonly hasTransactionIds: boolean;
  /** Noise and stale replies so far. */
  readonly discardedBytes: number;
  /** Whether a reply with a wrong CRC or LRC has come in this attempt. */
  readonly sawBadChecksum: boolean;
  frameBytes(pduBytes: number): number;
  wrap(request: Request): Uint8Array<ArrayBuffer>;
  /** Starts an attempt, just before the frame from `wrap` is sent. */
  begin(frame: Uint8Array): void;
  /** Consumes what it can of the ring. With no request, nothing is expected. */
  parse(ring: RingBuffer, request: Request | undefined): ParseResult;
  /** Once time is up: what was wrong with the bytes of this attempt, if any came. */
  diagnose(ring: RingBuffer, request?: Request): string | undefined;
}

/** Compares as many bytes of the prefix as have arrived. */
export function agreesSoFar(ring: RingBuffer, offset: number, prefix: Uint8Array): boolean {
  const count = Math.min(prefix.length, ring.length - offset);
  for (let index = 0; index < count; index++) if (ring.at(offset + index) !== prefix[index]) return false;
  return true;
}

/** Judges a whole PDU from the right unit. Returns nothing if it does not answer the request. */
export function judgePdu(request: Request, pdu: Uint8Array): ParseResult | undefined {
  if (pdu.length === 2 && pdu[0] === (request.pdu[0] | EXCEPTION_FLAG)) return exceptionFailure(pdu[1]);
  if (pdu.length !== (request.measureReply?.(pdu) ?? request.reply.length)) return undefined;
  if (request.replyPrefix.some((byte, index) => byte !== pdu[index])) return undefined;
  request.reply = pdu;
  return "reply";
}

/** What to add to the reason for a sound frame that does not answer the request. */
export function mismatchHint(request: Request, unitId: number | undefined, pdu: Uint8Array): string {
  if (unitId !== undefined && unitId !== request.unitId) {
    return `. It comes as unit ${unitId}. ${ifItAlwaysDoes("checkUnitId")}`;
  }
  const [code, dataBytes] = request.replyPrefix;
  if (request.isWrite || pdu[0] !== code || dataBytes === undefined || pdu[1] === dataBytes) return "";
  const fix = pdu[1] === dataBytes * 2 ? ' If its registers have 32 bits, set "registerBytes: 4".' : "";
  return `. It has ${pdu[1]} bytes of data, not ${dataBytes}.${fix}`;
}

/** What the framings of a serial line share: they skip whatever is not the reply, and can say what that was. */
export abstract class SkippingFraming {
  readonly hasTransactionIds = false;
  discardedBytes = 0;
  sawBadChecksum = false;
  readonly #firstSkipped = new Uint8Array(KEPT_BYTES);
  #skippedInAttempt = 0;

  constructor(readonly checksumName: string, readonly checks: ReplyChecks) {}

  /** The unit id and the PDU of a frame with a right checksum among these bytes. */
  protected abstract soundFrameIn(bytes: Uint8Array): Uint8Array | undefined;

  /** Says so if these bytes would be sound but for a fault that can be put up with. */
  protected tolerableFaultIn?(bytes: Uint8Array): string | undefined;

  begin(): void {
    this.#skippedInAttempt = 0;
    this.sawBadChecksum = false;
  }

  diagnose(ring: RingBuffer, request?: Request): string | undefined {
    const isCutShort = ring.length >= 2;
    this.skip(ring, ring.length);
    const count = this.#skippedInAttempt;
    if (count === 0) return undefined;
    const fault = isCutShort ? "incomplete reply" : "unexpected bytes";
    const bytes = this.#firstSkipped.subarray(0, count);
    const shown = `${hex(bytes.subarray(0, SHOWN_BYTES))}${count > SHOWN_BYTES ? " ..." : ""}`;
    // A right checksum proves the line's settings.
    const body = this.sawBadChecksum ? undefined : this.soundFrameIn(bytes);
    if (body !== undefined && request !== undefined) {
      const hint = mismatchHint(request, this.checks.checkUnitId === false ? undefined : body[0], body.subarray(1));
      return `the reply has a right ${this.checksumName} but does not match the request (received ${shown})${hint}`;
    }
    const tolerable = this.tolerableFaultIn?.(bytes);
    if (tolerable !== undefined) return `${this.checksumName} error (received ${shown}). ${tolerable}`;
    const cause = this.sawBadChecksum ? `${this.checksumName} error` : fault;
    return `${cause} (received ${shown}). Check the baud rate, parity and wiring.`;
  }

  protected skip(ring: RingBuffer, count: number): void {
    for (let index = 0; index < count; index++, this.#skippedInAttempt++) {
      if (this.#skippedInAttempt < KEPT_BYTES) this.#firstSkipped[this.#skippedInAttempt] = ring.at(index);
    }
    this.discardedBytes += count;
    ring.skip(count);
  }

  protected discardAll(ring: RingBuffer): void {
    this.discardedBytes += ring.length;
    ring.clear();
  }
}
