import { TokenBucket } from "../../../base/token_bucket.ts";

/**
 * When a message is committed. "grouped" waits for others to share the flush. "soon" is for events that come singly,
 * and means "now" for as long as they cause no more flushes, on average, than grouping would. Only "now" is for a
 * publisher that passes the answer on. "later" is for a state that is not worth a commit of its own.
 */
export type CommitTime = "now" | "soon" | "grouped" | "later";

export interface CommitDelays {
  /** How long a reading may wait for others to share its flush. */
  groupCommitMs: number;
  /** How long a polled reading may wait instead, for its confirmation or for others. The next poll makes up for its loss. */
  polledWaitMs: number;
}

const EARLY_COMMIT_BURST = 20;
const LATER_MS = 900_000;
const DEFAULT_DELAYS: CommitDelays = { groupCommitMs: 20, polledWaitMs: 1000 };

/** A `groupCommitMs` that the user has given bounds both delays. */
export function commitDelaysOf({ groupCommitMs }: { groupCommitMs?: number }): CommitDelays {
  return groupCommitMs === undefined ? DEFAULT_DELAYS : { groupCommitMs, polledWaitMs: groupCommitMs };
}

/** Decides how long a message may wait for its flush. */
export class CommitDelay {
  readonly #earlyCommits: TokenBucket;

  readonly groupCommitMs: number;
  readonly polledWaitMs: number;

  constructor(settings: { groupCommitMs?: number }) {
    ({ groupCommitMs: this.groupCommitMs, polledWaitMs: this.polledWaitMs } = commitDelaysOf(settings));
    const limit = { perSecond: 1000 / this.groupCommitMs, burst: EARLY_COMMIT_BURST };
    this.#earlyCommits = new TokenBucket(limit, performance.now());
  }

  nextMs(when: CommitTime): number {
    if (when === "later") return LATER_MS;
    if (when === "now" || this.groupCommitMs === 0) return 0;
    if (when === "grouped" || this.#earlyCommits.waitMs(performance.now()) > 0) return this.groupCommitMs;
    this.#earlyCommits.spend();
    return 0;
  }
}
