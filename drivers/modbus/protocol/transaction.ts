import type { ModbusFailure } from "./failure.ts";
import type { Request } from "./request.ts";

/** One device's attempts, counted singly. */
export class AttemptCounts {
  retries = 0;
  crcErrors = 0;
  skippedBytes = 0;
  answers = 0;
  lastResponseMs = 0;
  maxResponseMs = 0;
  totalResponseMs = 0;

  recordAnswer(responseMs: number): void {
    this.answers++;
    this.lastResponseMs = responseMs;
    this.totalResponseMs += responseMs;
    if (responseMs > this.maxResponseMs) this.maxResponseMs = responseMs;
  }
}

/** A request and how to run it. It may be submitted again once `done` has been called. */
export class Transaction {
  /** "next" continues the transaction that has just finished, so that nothing comes between the two. */
  rank: "read" | "write" | "next";
  frame: Uint8Array<ArrayBuffer> | undefined;
  retriesLeft = 0;
  /** Its latest reply, if that equalled the reply to the read before it and proved to be no duplicate. */
  twinReply: Uint8Array | undefined;
  done: (failure: ModbusFailure | undefined) => void = () => {};

  /** `gapMs` is the quiet that the device needs before a request, beyond the protocol's. */
  constructor(
    readonly request: Request,
    readonly timeoutMs: number,
    readonly gapMs = 0,
    readonly counts: AttemptCounts = new AttemptCounts(),
  ) {
    this.rank = request.isWrite ? "write" : "read";
  }
}
