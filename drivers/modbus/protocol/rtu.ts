import type { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { crc16, hasValidCrc } from "./crc.ts";
import { exceptionFailure } from "./failure.ts";
import { agreesSoFar, type Framing, type ParseResult, SkippingFraming } from "./framing.ts";
import { EXCEPTION_FLAG, MAX_PDU_BYTES, type Request, wordAt } from "./request.ts";
import { ifItAlwaysDoes, type ReplyChecks } from "./tolerances.ts";

const OVERHEAD_BYTES = 1 + 2; // unit id, CRC
const EXCEPTION_PDU_BYTES = 2;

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
export class RtuFraming extends SkippingFraming implements Framing {
  constructor(checks: ReplyChecks = {}) {
    super("CRC", checks);
  }

  frameBytes(pduBytes: number): number {
    return pduBytes + OVERHEAD_BYTES;
  }

  wrap({ unitId, pdu }: Request): Uint8Array<ArrayBuffer> {
    return rtuFrame(unitId, pdu);
  }

  parse(ring: RingBuffer, request: Request | undefined): ParseResult {
    if (request === undefined) {
      this.discardAll(ring);
      return "needMore";
    }
    for (; ring.length >= 2; this.skip(ring, 1)) {
      if (ring.at(0) !== request.unitId && this.checks.checkUnitId !== false) continue;
      const isException = ring.at(1) === (request.pdu[0] | EXCEPTION_FLAG);
      if (!isException && !agreesSoFar(ring, 1, request.replyPrefix)) continue;
      const pduBytes = isException
        ? EXCEPTION_PDU_BYTES
        : request.measureReply?.(ring.copyTo(new Uint8Array(ring.length - 1), 1)) ?? request.reply.length;
      if (pduBytes > MAX_PDU_BYTES) continue;
      const frameBytes = OVERHEAD_BYTES + pduBytes;
      if (ring.length < frameBytes) break;
      if (!hasValidCrc(ring, frameBytes) && !this.#isExcused(ring, frameBytes)) {
        this.sawBadChecksum = true;
        continue;
      }
      const verdict = isException ? exceptionFailure(ring.at(2)) : "reply";
      if (!isException) {
        if (request.reply.length !== pduBytes) request.reply = new Uint8Array(pduBytes);
        ring.copyTo(request.reply, 1);
      }
      ring.skip(frameBytes);
      return verdict;
    }
    return "needMore";
  }

  #isExcused(ring: RingBuffer, frameBytes: number): boolean {
    return this.checks.checkCrcOrder === false && hasSwappedCrc(ring.copyTo(new Uint8Array(frameBytes), 0));
  }

  protected override soundFrameIn(bytes: Uint8Array): Uint8Array | undefined {
    // A line that is taken or let go may give one byte of noise.
    const frames = [bytes, bytes.subarray(1), bytes.subarray(0, -1)];
    return frames.find((frame) => frame.length > OVERHEAD_BYTES && crc16(frame) === 0)?.subarray(0, -2);
  }

  protected override tolerableFaultIn(bytes: Uint8Array): string | undefined {
    if (!this.sawBadChecksum || !hasSwappedCrc(bytes)) return undefined;
    return `The device sends the CRC's high byte first. ${ifItAlwaysDoes("checkCrcOrder")}`;
  }
}

function hasSwappedCrc(frame: Uint8Array): boolean {
  return crc16(frame.subarray(0, -2)) === wordAt(frame, frame.length - 2);
}
