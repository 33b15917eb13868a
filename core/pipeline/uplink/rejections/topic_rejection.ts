// What is known about one topic that the broker has refused. For readings, the topic is their source.

import { approximateBytes, type Message, type StoredMessage } from "../../store/message.ts";

/**
 * "doubted": nothing has been taken since, so the fault may be the broker's, and the messages keep their place in the
 * queue. "contrasted": another message has been taken. "proven": this was refused even so, and is set aside.
 */
export type HoldState = "doubted" | "contrasted" | "proven" | "restoring";
export type HoldEvent = "othersTaken" | "probeRefused" | "restore" | "restored";

const STATES: Record<HoldState, Partial<Record<HoldEvent, HoldState>>> = {
  doubted: { othersTaken: "contrasted" },
  contrasted: { probeRefused: "proven" },
  proven: { restore: "restoring" },
  restoring: { restored: "proven" },
};

export interface Refused {
  reason: string;
  /** "topic" and "message" are the broker's words, "hangUp" and "silence" are guesses, and "limit" is known without sending. */
  kind: "topic" | "message" | "hangUp" | "silence" | "limit";
}

/** Such a refusal has cost the connection, and the broker may have taken the message after all. */
export function isGuess({ kind }: Refused): boolean {
  return kind === "hangUp" || kind === "silence";
}

// A message that is nearly as large as a refused one is taken to be too large as well.
const SIMILAR_SIZE = 0.75;
const MAX_POSITIONS = 1000;
const [MIN_PROBE_MS, MAX_PROBE_MS] = [1000, 30_000];
// Such a probe costs the other messages their connection.
const [MIN_COSTLY_PROBE_MS, MAX_COSTLY_PROBE_MS] = [5000, 300_000];

export class Hold {
  /** Messages of this size and more are held without being tried. */
  minBytes = Infinity;
  /** Those that have been refused themselves. */
  readonly positions: Set<number> = new Set();
  /** While it is not proven: the oldest that was refused, and the latest that was held with it. */
  oldest: StoredMessage | undefined;
  latest: StoredMessage | undefined;
  /** The message that is let through to see whether the broker has changed its mind. */
  probe: { position: number; isOldest: boolean } | undefined;
  /** Where the next probe starts that is not of the oldest. */
  cursor = 0;
  /** Whether a refusal ends the connection, so that probes must be rare. */
  isCostly = false;
  probes = 0;
  triesAnother = false;
  dueMs = 0;
  #smallestRefusedBytes = Infinity;
  readonly #sinceMs = performance.now();

  constructor(readonly key: string, public state: HoldState, public refusal: Refused) {}

  get isProven(): boolean {
    return this.state === "proven" || this.state === "restoring";
  }

  advance(event: HoldEvent): boolean {
    const next = STATES[this.state][event];
    if (next !== undefined) this.state = next;
    return next !== undefined;
  }

  wasRefused({ position }: StoredMessage): boolean {
    return this.positions.has(position) || position === this.oldest?.position;
  }

  isSimilar(message: Omit<Message, "priority">): boolean {
    return approximateBytes(message) >= this.minBytes;
  }

  /** One refusal may be about that message's content. A second with none taken in between speaks against its like. */
  add(message: StoredMessage, refusal: Refused): void {
    this.refusal = refusal;
    this.isCostly ||= isGuess(refusal);
    if (!this.isProven && message.position <= (this.oldest?.position ?? Infinity)) this.oldest = message;
    if (this.positions.has(message.position)) return;
    if (this.positions.size < MAX_POSITIONS) this.positions.add(message.position);
    if (refusal.kind === "limit") return;
    const isSecond = this.#smallestRefusedBytes < Infinity;
    this.#smallestRefusedBytes = Math.min(this.#smallestRefusedBytes, approximateBytes(message));
    if (refusal.kind === "topic") this.minBytes = 0;
    else if (isSecond) this.minBytes = Math.min(this.minBytes, SIMILAR_SIZE * this.#smallestRefusedBytes);
  }

  /** The broker has taken one of its messages. Returns whether that frees those that were held without being tried. */
  narrow(message: StoredMessage): boolean {
    const wasWide = this.minBytes < Infinity;
    if (approximateBytes(message) < Math.min(this.minBytes, SIMILAR_SIZE * this.#smallestRefusedBytes)) return false;
    this.minBytes = this.#smallestRefusedBytes = Infinity;
    this.latest = undefined;
    return wasWide;
  }

  /** The longer a refusal has lasted, the less it is worth asking. A limit changes only with the connection. */
  schedule(): void {
    const { kind } = this.refusal;
    const ageMs = performance.now() - this.#sinceMs;
    const delayMs = this.isCostly && this.isProven
      ? Math.min(MAX_COSTLY_PROBE_MS, Math.max(MIN_COSTLY_PROBE_MS, ageMs))
      : Math.min(MAX_PROBE_MS, Math.max(MIN_PROBE_MS, ageMs / 2));
    this.dueMs = kind === "limit" && !this.triesAnother
      ? Infinity
      : performance.now() + (this.triesAnother ? 0 : delayMs);
  }
}
