import { messageOf, Refusal } from "../../base/errors.ts";
import { linkLabel } from "./address.ts";
import { StreamEchoFilter } from "./echo_filter.ts";
import { FrameTrace, type TraceFormat } from "./frame_trace.ts";
import type { Link } from "./link.ts";
import { sharedOn } from "./shared.ts";

export interface ChannelListener {
  /**
   * The bytes are valid only during the call. With `isMidStream` they are the first, and may be the tail of something.
   */
  received(bytes: Uint8Array, isMidStream: boolean): void;
  up(): void;
  /** The listener has joined a stream that is running. These are its last few bytes, which arrived `ageMs` ago. */
  joined?(tail: Uint8Array, ageMs: number): void;
  /** The stream has broken. There is no reason while it is being reopened at once. */
  broken(reason?: string): void;
}

/** What `Driver.protocol` gives for devices that read their link through a channel, and so can share it. */
export const CHANNEL_PROTOCOL = "lines of text";
const MAX_UNSENT_BYTES = 256 * 1024;
const MAX_UNSENT_WRITES = 1000;
const STEADY_MS = 1000;
// The longest delimiter, twice, since some of the bytes may be ignored ones.
const TAIL_BYTES = 32;
const TRACE_FORMAT: TraceFormat = { capacityBytes: 32 * 1024, maxFrameBytes: 256, endsAt: "lineFeed" };

/** A link as a plain stream of bytes. A link has one owner for ever, while these listeners come and go. */
export class ByteChannel {
  readonly #listeners = new Set<ChannelListener>();
  readonly #echo: StreamEchoFilter | undefined;
  #isStarted = false;
  #isFirstChunk = true;
  /** The last bytes that this connection has brought are at the end of this. */
  readonly #tail = new Uint8Array(TAIL_BYTES);
  #receivedMs = 0;
  #unsentBytes = 0;
  #unsentWrites = 0;

  static on(link: Link): ByteChannel {
    return sharedOn(link, ByteChannel, () => new ByteChannel(link));
  }

  private constructor(readonly link: Link) {
    if (link.address.kind === "port" && link.address.serial.echo) this.#echo = new StreamEchoFilter();
  }

  /** The first listener starts the link. A later one is told its state. */
  listen(listener: ChannelListener): Disposable {
    this.#listeners.add(listener);
    const { state, reason } = this.link.condition.report();
    if (!this.#isStarted) this.#start();
    else if (state === "up") listener.up();
    else if (state === "down") listener.broken(`${linkLabel(this.link.address)}: ${reason}`);
    if (!this.#isFirstChunk) listener.joined?.(this.#tail, performance.now() - this.#receivedMs);
    return { [Symbol.dispose]: () => this.#listeners.delete(listener) };
  }

  /** Listens until `signal` aborts. Rejects if the listener throws, which must not end the process. */
  async follow(signal: AbortSignal, listener: ChannelListener): Promise<void> {
    if (signal.aborted) return;
    const { promise, resolve, reject } = Promise.withResolvers<void>();
    const guarded = <Args extends unknown[]>(callback: (...args: Args) => void) => (...args: Args): void => {
      try {
        if (!signal.aborted) callback(...args);
      } catch (error) {
        reject(error);
      }
    };
    signal.addEventListener("abort", () => resolve());
    using _listening = this.listen({
      up: guarded(listener.up),
      joined: listener.joined && guarded(listener.joined),
      received: guarded(listener.received),
      broken: guarded(listener.broken),
    });
    await promise;
  }

  /** Resolves once the system has the bytes, or rejects with a Refusal. They are never kept for a later connection. */
  async send(bytes: Uint8Array<ArrayBuffer>): Promise<void> {
    const { transport, address, condition } = this.link;
    if (transport?.send === undefined) {
      throw new Refusal(
        "unavailable",
        `Not sent: ${linkLabel(address)}: ${condition.report().reason ?? "it is not open"}`,
      );
    }
    if (this.#unsentBytes > MAX_UNSENT_BYTES || this.#unsentWrites >= MAX_UNSENT_WRITES) {
      throw new Refusal("unavailable", `Not sent: too much is waiting for ${linkLabel(address)}. Send more slowly.`);
    }
    this.#echo?.sent(bytes);
    this.#unsentBytes += bytes.length;
    this.#unsentWrites++;
    try {
      await this.link.send(bytes);
    } catch (error) {
      throw new Refusal("outcomeUnknown", `Perhaps sent in part: ${messageOf(error)}`);
    } finally {
      this.#unsentBytes -= bytes.length;
      this.#unsentWrites--;
    }
  }

  #keepTail(bytes: Uint8Array): void {
    const count = Math.min(bytes.length, TAIL_BYTES);
    this.#tail.copyWithin(0, count);
    for (let back = 1; back <= count; back++) this.#tail[TAIL_BYTES - back] = bytes[bytes.length - back];
    this.#receivedMs = performance.now();
  }

  #start(): void {
    const { link } = this;
    const broken = (reason?: string): void => {
      this.#isFirstChunk = true;
      this.#echo?.clear();
      for (const listener of this.#listeners) listener.broken(reason);
    };
    let upSinceMs = 0;
    this.#isStarted = true;
    link.start({
      connecting: broken,
      down: broken,
      up: () => {
        upSinceMs = performance.now();
        for (const listener of this.#listeners) listener.up();
      },
      received: (count) => {
        const chunk = link.ring.landing.subarray(0, count);
        const bytes = this.#echo?.strip(chunk) ?? chunk;
        const isMidStream = this.#isFirstChunk && performance.now() < (link.transport?.midStreamUntilMs ?? 0);
        // A server that says one thing and hangs up has not worked, and must not be redialled in a tight loop.
        if (link.address.kind === "port" || performance.now() - upSinceMs > STEADY_MS) link.markWorking();
        this.#isFirstChunk = false;
        this.#keepTail(bytes);
        link.ring.clear();
        for (const listener of this.#listeners) listener.received(bytes, isMidStream);
      },
    }, { trace: new FrameTrace(TRACE_FORMAT) });
  }
}
