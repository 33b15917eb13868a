import type { RingBuffer } from "../ring_buffer.ts";
import type { Failure } from "./failure.ts";
import type { Request } from "./request.ts";

/** "reply" means that the request's `reply` buffer has been filled. */
export type Verdict = "reply" | "needMore" | Failure;

/** How PDUs are wrapped on the wire. It knows nothing of the transport, and one instance serves one link. */
export interface Framing {
  /** Whether a reply names its request. If not, a late one could pass for the next. */
  readonly hasTransactionIds: boolean;
  /** Bytes around each PDU. */
  readonly overheadBytes: number;
  /** Noise and stale replies so far. */
  readonly discardedBytes: number;
  wrap(request: Request): Uint8Array<ArrayBuffer>;
  /** Starts an attempt, just before the frame from `wrap` is sent. */
  begin(frame: Uint8Array, ring: RingBuffer): void;
  /** Consumes what it can of the ring. With no request, nothing is expected. */
  parse(ring: RingBuffer, request: Request | undefined): Verdict;
  /** Once time is up: what was wrong with the bytes of this attempt, if any came. */
  diagnose(ring: RingBuffer): string | undefined;
}

/** Compares as many bytes of the prefix as have arrived. */
export function agreesSoFar(ring: RingBuffer, offset: number, prefix: Uint8Array): boolean {
  const count = Math.min(prefix.length, ring.length - offset);
  for (let index = 0; index < count; index++) if (ring.at(offset + index) !== prefix[index]) return false;
  return true;
}
