import type { RingBuffer } from "../../../core/pipeline/link/ring_buffer.ts";
import { type Framing, judgePdu, type ParseResult, SkippingFraming } from "./framing.ts";
import { MAX_PDU_BYTES, type Request } from "./request.ts";
import type { ReplyChecks } from "./tolerances.ts";

// | ":" | unit id, PDU and LRC, as two hex digits each | CR LF
const COLON = 0x3a;
const LINE_FEED = 0x0a;
const MAX_FRAME_BYTES = asciiFrameBytes(MAX_PDU_BYTES);

function asciiFrameBytes(pduBytes: number): number {
  return 1 + 2 * (1 + pduBytes + 1) + 2;
}

function lrc(bytes: Uint8Array): number {
  return -bytes.reduce((sum, byte) => sum + byte, 0) & 0xff;
}

export function asciiFrame(unitId: number, pdu: Uint8Array): Uint8Array<ArrayBuffer> {
  const body = Uint8Array.of(unitId, ...pdu);
  return new TextEncoder().encode(`:${Uint8Array.of(...body, lrc(body)).toHex().toUpperCase()}\r\n`);
}

export interface AsciiPiece {
  sizeBytes: number;
  /** The unit id and the PDU, if the piece is a sound frame. */
  body: Uint8Array | "noise" | "damaged";
}

/** From a line without its LF. Nothing if it is not a sound frame. */
function bodyOf(line: string): Uint8Array | undefined {
  const digits = /^:((?:[\da-f]{2}){3,})\r$/i.exec(line)?.[1];
  const bytes = digits === undefined ? undefined : Uint8Array.fromHex(digits);
  return bytes && lrc(bytes) === 0 ? bytes.subarray(0, -1) : undefined;
}

/** What lies at the front of the ring, or nothing until that can be told. It consumes nothing. */
export function peekAscii(ring: RingBuffer): AsciiPiece | undefined {
  if (ring.length > 0 && ring.at(0) !== COLON) return { sizeBytes: 1, body: "noise" };
  for (let index = 1; index < ring.length; index++) {
    if (ring.at(index) === COLON || index === MAX_FRAME_BYTES) return { sizeBytes: index, body: "noise" };
    if (ring.at(index) !== LINE_FEED) continue;
    return {
      sizeBytes: index + 1,
      body: bodyOf(String.fromCharCode(...ring.copyTo(new Uint8Array(index), 0))) ?? "damaged",
    };
  }
  return undefined;
}

export class AsciiFraming extends SkippingFraming implements Framing {
  readonly frameBytes = asciiFrameBytes;

  constructor(checks: ReplyChecks = {}) {
    super("LRC", checks);
  }

  protected override soundFrameIn(bytes: Uint8Array): Uint8Array | undefined {
    return bodyOf(/:[^:\n]*(?=\n)/.exec(String.fromCharCode(...bytes))?.[0] ?? "");
  }

  wrap({ unitId, pdu }: Request): Uint8Array<ArrayBuffer> {
    return asciiFrame(unitId, pdu);
  }

  parse(ring: RingBuffer, request: Request | undefined): ParseResult {
    if (request === undefined) {
      this.discardAll(ring);
      return "needMore";
    }
    for (let piece = peekAscii(ring); piece !== undefined; piece = peekAscii(ring)) {
      const { body, sizeBytes } = piece;
      const isFromUnit = body[0] === request.unitId || this.checks.checkUnitId === false;
      const verdict = typeof body !== "string" && isFromUnit && judgePdu(request, body.slice(1));
      if (verdict) {
        ring.skip(sizeBytes);
        return verdict;
      }
      if (body === "damaged") this.sawBadChecksum = true;
      this.skip(ring, sizeBytes);
    }
    return "needMore";
  }
}
