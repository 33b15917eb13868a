import type { RingBuffer } from "../ring_buffer.ts";
import { hex } from "../text.ts";
import { exceptionFailure } from "./failure.ts";
import { agreesSoFar, type Framing, type Verdict } from "./framing.ts";
import { EXCEPTION_FLAG, type Request } from "./request.ts";

// | transaction id (2) | protocol 0 (2) | length of the rest (2) | unit id (1) | PDU
const PROTOCOL_OFFSET = 2;
const LENGTH_OFFSET = 4;
const UNIT_OFFSET = 6;
const HEADER_BYTES = 7;
const MAX_PDU_BYTES = 253;
const SHOWN_BYTES = 14;

/** Modbus TCP framing. Each attempt has its own transaction id, so a late reply is recognised and discarded. */
export class MbapFraming implements Framing {
  readonly hasTransactionIds = true;
  readonly overheadBytes = HEADER_BYTES;
  discardedBytes = 0;
  #transactionId = 0;
  #sawOtherId = false;

  wrap({ unitId, pdu }: Request): Uint8Array<ArrayBuffer> {
    return Uint8Array.of(0, 0, 0, 0, 0, pdu.length + 1, unitId, ...pdu);
  }

  begin(frame: Uint8Array): void {
    this.#transactionId = (this.#transactionId + 1) & 0xffff;
    frame[0] = this.#transactionId >> 8;
    frame[1] = this.#transactionId & 0xff;
    this.#sawOtherId = false;
  }

  parse(ring: RingBuffer, request: Request | undefined): Verdict {
    while (ring.length >= HEADER_BYTES) {
      const pduBytes = ring.uint16At(LENGTH_OFFSET) - 1;
      if (ring.uint16At(PROTOCOL_OFFSET) !== 0 || pduBytes < 1 || pduBytes > MAX_PDU_BYTES) {
        const reason = `not Modbus TCP (received ${show(ring, HEADER_BYTES)}). Check the port number and the framing.`;
        return { kind: "outOfStep", reason };
      }
      const frameBytes = HEADER_BYTES + pduBytes;
      if (ring.length < frameBytes) break;
      if (request !== undefined && ring.uint16At(0) === this.#transactionId) {
        const verdict = judge(ring, request, pduBytes);
        ring.skip(frameBytes);
        return verdict;
      }
      this.#sawOtherId = true;
      this.discardedBytes += frameBytes;
      ring.skip(frameBytes);
    }
    return "needMore";
  }

  diagnose(ring: RingBuffer): string | undefined {
    if (ring.length > 0) return `incomplete reply (received ${show(ring, ring.length)})`;
    return this.#sawOtherId
      ? "only a reply to another request came. If the device is slow, raise timeoutMs."
      : undefined;
  }
}

function judge(ring: RingBuffer, request: Request, pduBytes: number): Verdict {
  if (ring.at(UNIT_OFFSET) === request.unitId) {
    if (pduBytes === 2 && ring.at(HEADER_BYTES) === (request.pdu[0] | EXCEPTION_FLAG)) {
      return exceptionFailure(ring.at(HEADER_BYTES + 1));
    }
    if (pduBytes === request.reply.length && agreesSoFar(ring, HEADER_BYTES, request.replyPrefix)) {
      ring.copyTo(request.reply, HEADER_BYTES);
      return "reply";
    }
  }
  const received = show(ring, 1 + pduBytes, UNIT_OFFSET);
  return { kind: "badReply", reason: `the reply does not match the request (received ${received})` };
}

function show(ring: RingBuffer, count: number, offset = 0): string {
  return hex(ring.copyTo(new Uint8Array(Math.min(count, SHOWN_BYTES)), offset)) + (count > SHOWN_BYTES ? " ..." : "");
}
