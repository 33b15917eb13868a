// A ping is sent after this many bytes that bring no answer of their own, so that a slow link shows its progress.
const BYTES_BETWEEN_PINGS = 8 * 1024;
// Sending waits while this much has no answer, which bounds what a cut link can lose at QoS 0.
const MAX_UNANSWERED_BYTES = 128 * 1024;
// Two thirds of 9,600 bit/s, which leaves room for the headers and the repeats of TCP.
const SLOWEST_BYTES_PER_MS = 0.8;
// A link may get this many times slower than it has been.
const SLOWDOWN = 16;
// The keep-alive's own margin covers a packet of this size.
const SMALL_PACKET_BYTES = 1024;
// An answer that takes longer shows a queue on the link. Pings then follow each other at this interval, to measure it.
const LAG_MS = 2000;

/** The packets that were written between two pings. */
interface PingInterval {
  /** The bytes of the packets that bring no answer of their own. */
  silentBytes: number;
  silentPackets: number;
  largestBytes: number;
  startMs: number;
  answered?: () => void;
}

/** The pings under way on one connection, and how long the link may rightly be silent for what is ahead of them. */
export class Pings {
  /** How long the latest answer has taken. */
  latestAnswerMs = 0;
  readonly #awaited: PingInterval[] = [];
  #open: PingInterval = { silentBytes: 0, silentPackets: 0, largestBytes: 0, startMs: 0 };
  #unansweredBytes = 0;
  #bytesPerMs = SLOWEST_BYTES_PER_MS;

  get isAwaiting(): boolean {
    return this.#awaited.length > 0;
  }

  /** When the oldest ping that has no answer was sent. */
  get askedMs(): number {
    return this.#awaited[0]?.startMs ?? Infinity;
  }

  get isBacklogged(): boolean {
    return this.#unansweredBytes > MAX_UNANSWERED_BYTES;
  }

  /** How long the bytes before the next answer may take to get through. */
  get allowanceMs(): number {
    const { silentBytes, largestBytes } = this.#awaited[0] ?? this.#open;
    return Math.max(0, silentBytes + largestBytes - SMALL_PACKET_BYTES) / this.#bytesPerMs;
  }

  /** How many packets that bring no answer of their own are queueing on a link that lags. */
  queuedPackets(nowMs: number): number {
    if (!this.#isLagging(nowMs)) return 0;
    return this.#awaited.reduce((sum, { silentPackets }) => sum + silentPackets, this.#open.silentPackets);
  }

  /** Whether a ping should follow the packets that are queueing, to show how fast they get through. */
  isProbeDue(nowMs: number): boolean {
    return this.#open.silentPackets > 0 && this.#isLagging(nowMs) && nowMs - this.#awaited.at(-1)!.startMs >= LAG_MS;
  }

  /** Counts a packet. Returns whether a ping must follow it. */
  wrote(bytes: number, isAnswered: boolean): boolean {
    const open = this.#open;
    if (isAnswered) open.largestBytes = Math.max(open.largestBytes, bytes);
    else {
      open.silentBytes += bytes;
      open.silentPackets++;
      this.#unansweredBytes += bytes;
    }
    return open.silentBytes >= BYTES_BETWEEN_PINGS || bytes >= BYTES_BETWEEN_PINGS;
  }

  sent(nowMs: number, answered?: () => void): void {
    this.#awaited.push({ ...this.#open, startMs: nowMs, answered });
    this.#open = { silentBytes: 0, silentPackets: 0, largestBytes: 0, startMs: 0 };
  }

  answer(nowMs: number): void {
    const interval = this.#awaited.shift();
    if (interval === undefined) return;
    this.#unansweredBytes -= interval.silentBytes;
    this.latestAnswerMs = nowMs - interval.startMs;
    if (interval.largestBytes >= BYTES_BETWEEN_PINGS) {
      const seenBytesPerMs = interval.largestBytes / Math.max(1, nowMs - interval.startMs);
      this.#bytesPerMs = Math.max(SLOWEST_BYTES_PER_MS, seenBytesPerMs / SLOWDOWN);
    }
    interval.answered?.();
  }

  #isLagging(nowMs: number): boolean {
    return nowMs - this.askedMs > LAG_MS;
  }
}
