import { FrameTrace, type TraceFormat } from "../../core/pipeline/link/frame_trace.ts";
import type { Link } from "../../core/pipeline/link/link.ts";
import { RingBuffer } from "../../core/pipeline/link/ring_buffer.ts";
import { LinkTimeout } from "../../core/pipeline/link/transport.ts";
import { OutOfStep, type TakeReply } from "./protocol/protocol.ts";

const RING_BYTES = 16 * 1024;
const TRACE_FORMAT: TraceFormat = { capacityBytes: 8192, maxFrameBytes: 256, endsAt: "request" };

/**
 * Requests and replies on a counter's link. The first fault ends a connection, as nothing marks where a reply starts.
 */
export class PcnConnection {
  /** Bytes that come while this is false are stray. */
  isReplyDue = false;
  /** Hears of each fault that ends a connection or an attempt at one. */
  onFailure: (failure: Error) => void = () => {};
  /** Why the latest connection has ended. */
  #failure: Error | undefined;
  #pause: Disposable | undefined;
  #wake: () => void = () => {};

  constructor(readonly link: Link, openTimeoutMs: number) {
    link.start({
      connecting: () => this.#end(new Error("the connection has been closed")),
      up: () => this.#wake(),
      down: (_reason, cause) => {
        const failure = link.failure instanceof Error ? link.failure : new Error(cause);
        this.onFailure(failure);
        this.#end(failure);
      },
      received: () => {
        if (!this.isReplyDue) return this.fail(new OutOfStep("it sent bytes that nothing had asked for"));
        this.#wake();
        if (link.ring.length > RING_BYTES / 2) this.#pause ??= link.pause();
      },
    }, { isOnDemand: true, openTimeoutMs, ring: new RingBuffer(RING_BYTES), trace: new FrameTrace(TRACE_FORMAT) });
  }

  get isOpen(): boolean {
    return this.link.transport !== undefined;
  }

  get unreadBytes(): number {
    return this.link.ring.length;
  }

  async open(): Promise<void> {
    [this.#failure, this.isReplyDue] = [undefined, false];
    this.link.open();
    await this.#waitFor(() => this.link.transport);
  }

  /** Writes a request, whose reply shows that it was sent. */
  post(bytes: Uint8Array<ArrayBuffer>): void {
    this.link.write(bytes);
  }

  /** Resolves once the kernel has taken the bytes. */
  async send(bytes: Uint8Array<ArrayBuffer>, timeoutMs: number): Promise<void> {
    let isSent: true | undefined;
    // A failure to send also ends the connection, which ends the wait.
    this.link.send(bytes).then(() => (isSent = true, this.#wake()), () => {});
    await this.#within(timeoutMs, "nothing could be sent", this.#waitFor(() => isSent));
  }

  receive<Reply>(take: TakeReply<Reply>, timeoutMs: number): Promise<Reply> {
    const reply = this.#waitFor(() => {
      const taken = take(this.link.ring);
      if (this.unreadBytes <= RING_BYTES / 2) this.#resume();
      return taken;
    });
    return this.#within(timeoutMs, "no answer", reply);
  }

  fail(failure: Error): void {
    if (this.isOpen) this.link.fail(failure.message, failure);
  }

  /** Ends the connection. What the kernel has taken is still delivered. */
  close(): void {
    this.link.release();
  }

  #end(failure: Error): void {
    this.#failure ??= failure;
    this.#resume();
    this.#wake();
  }

  #resume(): void {
    this.#pause?.[Symbol.dispose]();
    this.#pause = undefined;
  }

  #within<Result>(timeoutMs: number, what: string, work: Promise<Result>): Promise<Result> {
    const timer = setTimeout(() => this.fail(new LinkTimeout(`${what} within ${timeoutMs} ms`)), timeoutMs);
    return work.finally(() => clearTimeout(timer));
  }

  /** Resolves once `probe` gives something. What came before the connection ended still counts. */
  #waitFor<Result>(probe: () => Result | undefined): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#wake = () => {
        let result: Result | undefined;
        try {
          result = probe();
        } catch (error) {
          if (this.isOpen) return this.fail(error as Error);
        }
        if (result === undefined && this.#failure === undefined) return;
        this.#wake = () => {};
        if (result === undefined) reject(this.#failure);
        else resolve(result);
      };
      this.#wake();
    });
  }
}
