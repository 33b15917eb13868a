import type { RingBuffer } from "../ring_buffer.ts";
import { hex } from "../text.ts";
import { crc16, hasValidCrc } from "./crc.ts";
import { exceptionFailure } from "./failure.ts";
import { agreesSoFar, type Framing, type Verdict } from "./framing.ts";
import { EXCEPTION_FLAG, type Request } from "./request.ts";

const OVERHEAD_BYTES = 1 + 2; // unit id, CRC
const EXCEPTION_PDU_BYTES = 2;
const SHOWN_BYTES = 12;

export function rtuFrame(unitId: number, pdu: Uint8Array): Uint8Array<ArrayBuffer> {
  const frame = new Uint8Array(pdu.length + OVERHEAD_BYTES);
  frame[0] = unitId;
  frame.set(pdu, 1);
  new DataView(frame.buffer).setUint16(frame.length - 2, crc16(frame.subarray(0, -2)), true);
  return frame;
}

/** The silence before a frame: 3.5 characters, but a fixed 1.75 ms above 19200 baud, as the specification says. */
export function interFrameSilenceMs(baud: number, characterMs: number): number {
  return baud > 19200 ? 1.75 : 3.5 * characterMs;
}

/**
 * Finds a reply by its expected header, length and CRC, and skips anything before it. Gaps between bytes mean nothing
 * here, because USB adapters and serial servers deliver a frame in pieces.
 */
export class RtuFraming implements Framing {
  readonly hasTransactionIds = false;
  readonly overheadBytes = OVERHEAD_BYTES;
  discardedBytes = 0;
  readonly #firstSkipped = new Uint8Array(SHOWN_BYTES);
  #skippedInAttempt = 0;
  #sawBadCrc = false;

  wrap({ unitId, pdu }: Request): Uint8Array<ArrayBuffer> {
    return rtuFrame(unitId, pdu);
  }

  begin(_frame: Uint8Array, ring: RingBuffer): void {
    this.#discardAll(ring);
    this.#skippedInAttempt = 0;
    this.#sawBadCrc = false;
  }

  parse(ring: RingBuffer, request: Request | undefined): Verdict {
    if (request === undefined) {
      this.#discardAll(ring);
      return "needMore";
    }
    for (; ring.length >= 2; this.#skipByte(ring)) {
      if (ring.at(0) !== request.unitId) continue;
      const isException = ring.at(1) === (request.pdu[0] | EXCEPTION_FLAG);
      if (!isException && !agreesSoFar(ring, 1, request.replyPrefix)) continue;
      const frameBytes = OVERHEAD_BYTES + (isException ? EXCEPTION_PDU_BYTES : request.reply.length);
      if (ring.length < frameBytes) break;
      if (!hasValidCrc(ring, frameBytes)) {
        this.#sawBadCrc = true;
        continue;
      }
      const verdict = isException ? exceptionFailure(ring.at(2)) : "reply";
      if (!isException) ring.copyTo(request.reply, 1);
      ring.skip(frameBytes);
      return verdict;
    }
    return "needMore";
  }

  diagnose(ring: RingBuffer): string | undefined {
    const isCutShort = ring.length >= 2;
    while (ring.length > 0) this.#skipByte(ring);
    const count = this.#skippedInAttempt;
    if (count === 0) return undefined;
    const fault = this.#sawBadCrc ? "CRC error" : isCutShort ? "incomplete reply" : "unexpected bytes";
    const shown = `${hex(this.#firstSkipped.subarray(0, count))}${count > SHOWN_BYTES ? " ..." : ""}`;
    return `${fault} (received ${shown}). Check the baud rate, parity and wiring.`;
  }

  #skipByte(ring: RingBuffer): void {
    if (this.#skippedInAttempt < SHOWN_BYTES) this.#firstSkipped[this.#skippedInAttempt] = ring.at(0);
    this.#skippedInAttempt++;
    this.discardedBytes++;
    ring.skip(1);
  }

  #discardAll(ring: RingBuffer): void {
    this.discardedBytes += ring.length;
    ring.clear();
  }
}
