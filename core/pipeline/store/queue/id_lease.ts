/** Ids are recorded ahead in blocks of this many. A crash skips the rest of a block. */
export const LEASED_IDS = 1_000_000;

/** Gives out ids that are already on record as used, so that a reading can have one with no write. */
export class IdLease {
  #isRenewing = false;

  /** `record` saves that no id from the given one on has been given out. */
  constructor(public next: number, public end: number, readonly record: (end: number) => Promise<unknown>) {}

  take(): number {
    if (this.next > this.end - LEASED_IDS / 2 && !this.#isRenewing) this.#renew();
    return this.next++;
  }

  /** Skips the ids that a salvage has given out from beyond the leased block. */
  skipTo(recordedEnd: number): void {
    if (recordedEnd > this.end) this.next = Math.max(this.next, recordedEnd);
  }

  /** Goes on from a higher id. Resolves to whether that is on record. */
  async jumpTo(next: number): Promise<boolean> {
    const isRecorded = await this.record(next + LEASED_IDS).catch(() => false) === true;
    [this.next, this.end] = [Math.max(next, this.next), Math.max(next + LEASED_IDS, this.end)];
    return isRecorded;
  }

  async #renew(): Promise<void> {
    this.#isRenewing = true;
    const end = this.next + LEASED_IDS;
    // If this write fails, the first commit that succeeds makes up for it.
    await this.record(end).catch(() => {});
    [this.end, this.#isRenewing] = [end, false];
  }
}
