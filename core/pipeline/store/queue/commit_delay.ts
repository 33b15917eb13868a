import { TokenBucket } from "../../../base/token_bucket.ts";

/**
 * When a message is committed. "grouped" waits for others to share the flush. "soon" is for events that come singly,
 * and means "now" for as long as they cause no more flushes, on average, than grouping would. Only "now" is for a
 * publisher that passes the answer on.
 */
export type CommitTime = "now" | "soon" | "grouped";

export interface CommitDelays {
  /** How long a reading may wait for others to share its flush. */
  groupCommitMs: number;
  /** How long a polled reading that has been sent may wait for its confirmation before it is written. */
  confirmationWaitMs: number;
}

const EARLY_COMMIT_BURST = 20;
const DEFAULT_DELAYS: CommitDelays = { groupCommitMs: 20, confirmationWaitMs: 1000 };

/** A `groupCommitMs` that the user has given bounds both delays. */
export function commitDelaysOf({ groupCommitMs }: { groupCommitMs?: number }): CommitDelays {
  return groupCommitMs === undefined ? DEFAULT_DELAYS : { groupCommitMs, confirmationWaitMs: groupCommitMs };
}

/** Decides how long a message may wait for its flush. */
export class CommitDelay {
  readonly #earlyCommits: TokenBucket;

  readonly groupCommitMs: number;
  readonly confirmationWaitMs: number;

  constructor(settings: { groupCommitMs?: number }) {
    ({ groupCommitMs: this.groupCommitMs, confirmationWaitMs: this.confirmationWaitMs } = commitDelaysOf(settings));
    const limit = { perSecond: 1000 / this.groupCommitMs, burst: EARLY_COMMIT_BURST };
    this.#earlyCommits = new TokenBucket(limit, performance.now());
  }

  nextMs(when: CommitTime): number {
    if (when === "now" || this.groupCommitMs === 0) return 0;
    if (when === "grouped" || this.#earlyCommits.waitMs(performance.now()) > 0) return this.groupCommitMs;
    this.#earlyCommits.spend();
    return 0;
  }
}
